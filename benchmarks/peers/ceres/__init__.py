"""Build the Ceres programs in this folder."""

import hashlib
import os
import shlex
import shutil
import subprocess
from functools import cache
from pathlib import Path

from benchmarks.harness import machine
from benchmarks.harness.options import progress
from benchmarks.harness.process import Failed, Skipped

_SOURCES = Path(__file__).parent
_COMPILER = os.environ.get("CXX", "c++")
# The library frees matrices that the program allocates, so the two must agree on alignment.
_FLAGS = ["-std=c++17", "-O3", "-march=native", "-DNDEBUG", "-DEIGEN_MAX_ALIGN_BYTES=16"]
_PATHS = shlex.split(os.environ.get("CERES_FLAGS", "-I/usr/include/eigen3"))
_LIBRARIES = ["-lceres", "-lglog", "-pthread"]


def describe() -> str:
    compiler = machine.first_line(_COMPILER, "--version")
    return f"{_version()} as installed; residuals built by {compiler} with {' '.join(_FLAGS)}"


def program(name: str, out: Path) -> Path:
    """The executable for `name`.cc, rebuilt if the sources, the tools or the processor changed."""
    source = _SOURCES / f"{name}.cc"
    inputs = [describe(), *_PATHS, machine.processor()]
    inputs += [path.read_text() for path in (source, _SOURCES / "peer.h")]
    built = out / "ceres" / f"{name}-{hashlib.sha256(repr(inputs).encode()).hexdigest()[:12]}"
    if not built.exists():
        progress(f"  building {source.name}")
        built.parent.mkdir(exist_ok=True)
        draft = built.with_suffix(".draft")
        command = [_COMPILER, *_FLAGS, *_PATHS, str(source), *_LIBRARIES, "-o", str(draft)]
        done = subprocess.run(command, capture_output=True, text=True)
        if done.returncode:
            raise Failed(f"{source.name} did not build: {done.stderr[:2000]}")
        draft.replace(built)
    return built


@cache
def _version() -> str:
    if shutil.which(_COMPILER) is None:
        raise Skipped(f"there is no C++ compiler {_COMPILER!r}; install one or set CXX")
    done = subprocess.run(
        [_COMPILER, *_PATHS, "-E", "-P", "-x", "c++", "-"],
        input="#include <ceres/version.h>\nCERES_VERSION_STRING",
        capture_output=True,
        text=True,
    )
    if done.returncode:
        raise Skipped("Ceres is absent; apt install libceres-dev, or set CERES_FLAGS to find it")
    return "".join(shlex.split(done.stdout))
