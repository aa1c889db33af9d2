"""Run one measurement in a process of its own."""

import compileall
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

ROOT = Path(__file__).resolve().parents[2]
_LAUNCHER = Path(__file__).with_name("launcher.py")
_LIBRARY_THREADS = (
    "OMP_NUM_THREADS",
    "OMP_THREAD_LIMIT",  # CHOLMOD asks for a team of four whatever OMP_NUM_THREADS says
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "POCL_MAX_PTHREAD_COUNT",
)

Command = Sequence[object]


class Unmeasured(Exception):
    """There is no figure; the message says why."""


class Skipped(Unmeasured):
    """Something is not installed, or would take too long."""


class Failed(Unmeasured):
    """A program ended without a result."""


@dataclass(frozen=True)
class Run:
    """The JSON object that a process printed, its wall time and its peak resident memory."""

    output: dict[str, Any]
    seconds: float
    megabytes: float


def python(module: str, *arguments: object) -> Command:
    return [sys.executable, "-m", module, *arguments]


def write_bytecode() -> None:
    """Give editable packages the bytecode that installed ones have, to keep start-up fair."""
    for package in (
        "arael",
        "arael_sym",
        "arael_lm",
        "arael_model",
        "arael_backends",
        "benchmarks",
    ):
        spec = find_spec(package)
        for folder in (spec and spec.submodule_search_locations) or ():
            compileall.compile_dir(folder, quiet=2)


def run(
    command: Command,
    *,
    cache: Path,
    limit: float,
    cores: int = 1,
    library_threads: int = 1,
) -> Run:
    """Run `command` for at most `limit` seconds, with `cache` as the folder of compiled kernels.

    Its last line of output must be a JSON object. Status 1 with such a line is a solve that did not
    converge, which the caller sees from the result.
    """
    environment = os.environ | dict.fromkeys(_LIBRARY_THREADS, str(library_threads))
    environment["ARAEL_CACHE_DIR"] = str(cache)
    with tempfile.NamedTemporaryFile("r") as record:
        launch = [sys.executable, "-I", "-S", _LAUNCHER, record.name, cores, limit, *command]
        done = subprocess.run(
            list(map(str, launch)), cwd=ROOT, env=environment, capture_output=True, text=True
        )
        used = record.read().split()
    if not used:
        raise Failed(f"could not start: {_last_line(done.stderr)}")
    status, seconds, peak_bytes = map(float, used)
    if status < 0 and seconds >= limit:
        raise Skipped(f"stopped at the time limit of {limit:.3g} s")
    if status not in (0, 1) or not _last_line(done.stdout).startswith("{"):
        raise Failed(f"failed with status {status:.0f}: {_last_line(done.stderr)}")
    return Run(json.loads(_last_line(done.stdout)), seconds, peak_bytes / 1e6)


def median_of(runs: Iterable[Run], key: str) -> float:
    return float(median(run.output[key] for run in runs))


def _last_line(text: str) -> str:
    return text.strip().rpartition("\n")[2]
