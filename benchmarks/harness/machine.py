"""The hardware and software that a result belongs to."""

import os
import platform
import subprocess
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path

import numpy as np

from benchmarks.harness.process import ROOT

_PACKAGES = (
    *("arael", "arael-sym", "arael-lm", "arael-model", "arael-backends", "llvmlite", "numpy"),
    *("scipy", "scikit-sparse", "pypardiso", "mkl", "pyopencl", "gtsam", "g2opy", "lmfit"),
)


def describe() -> dict[str, str]:
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    blas = np.show_config(mode="dicts")["Build Dependencies"]["blas"]
    return {
        "Date": datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC"),
        "Commit": first_line("git", "describe", "--always", "--dirty"),
        "Hardware": f"{processor()}, {cores()} cores, {memory / 2**30:.0f} GiB",
        "Load average at the start": f"{os.getloadavg()[0]:.2f}",
        "System": f"{platform.platform()}, Python {platform.python_version()}",
        "Packages": ", ".join(filter(None, map(_versioned, _PACKAGES))),
        "NumPy's BLAS": f"{blas['name']} {blas.get('version', '')}",
        "C compiler": first_line("cc", "--version"),
        "arael's build": "the C library as installed (by default -O2, with AVX2 and FMA kernels "
        "chosen at run time); model kernels compiled by LLVM for this processor",
    }


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    fields = {key.strip(): value.strip() for key, _, value in (x.partition(":") for x in lines)}
    if "model name" not in fields:
        return platform.processor() or platform.machine()
    vectors = [name for name in ("avx2", "fma", "avx512f") if name in fields.get("flags", "")]
    details = [f"family {fields.get('cpu family')}", f"model {fields.get('model')}", *vectors]
    return f"{fields['model name']} ({', '.join(details)})"


def first_line(*command: str) -> str:
    try:
        text = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return "unknown"
    return text.partition("\n")[0]


def _versioned(package: str) -> str | None:
    try:
        return f"{package} {metadata.version(package)}"
    except metadata.PackageNotFoundError:
        return None
