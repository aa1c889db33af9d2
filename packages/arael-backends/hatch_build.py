"""Compiles the C library into the wheel. `python hatch_build.py FOLDER` builds it on its own.

For a release, `CC` names a cross-compiler and `ARAEL_WHEEL_PLATFORM` the platform tag to match.
"""

from __future__ import annotations

import os
import shlex
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from runpy import run_path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

SOURCES = Path(__file__).resolve().parent / "csrc"
LIBRARY = "libarael.so"
FAILURE_NOTE = "libarael.failed"

FLAGS = [
    *("-std=c11", "-D_POSIX_C_SOURCE=200809L", "-O2", "-fPIC", "-pthread", "-fvisibility=hidden"),
    *("-ffp-contract=fast", "-fno-math-errno", f"-I{SOURCES}"),
]
PRECISIONS = {"float64": "double", "float32": "float"}
INSTRUCTION_SETS = {
    "baseline": ["-DVECTOR_BYTES=16"],
    "avx2": ["-DVECTOR_BYTES=32", "-mavx2", "-mfma"],
    "avx512": ["-DVECTOR_BYTES=64", "-mavx512f", "-mavx512vl", "-mfma"],
}


class CompileError(Exception):
    """The compiler is missing or refused the sources."""


def run_compiler(*arguments: str, extra: str = "CFLAGS") -> str:
    compiler = shlex.split(os.environ.get("CC") or "cc")
    user_flags = [flag for name in extra.split() for flag in shlex.split(os.environ.get(name, ""))]
    command = [*compiler, *FLAGS, *user_flags, *arguments]
    try:
        result = subprocess.run(command, capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise CompileError(
            f"the C compiler {compiler[0]!r} did not run: {error.strerror}"
        ) from None
    if result.returncode:
        raise CompileError(f"the C compiler {compiler[0]!r} failed: {result.stderr.strip()[:600]}")
    sys.stderr.write(result.stderr)
    return result.stdout


def compilation_units() -> list[list[str]]:
    """The arguments of each compilation: numeric sources once per variant, the others once."""
    is_x86 = "__x86_64__" in run_compiler("-dM", "-E", "-x", "c", os.devnull)
    variants = [
        [f"-DREAL={real}", f"-DVARIANT={precision}_{name}", *flags]
        for precision, real in PRECISIONS.items()
        for name, flags in INSTRUCTION_SETS.items()
        if is_x86 or name == "baseline"
        if (precision, name) != ("float32", "avx512")  # sixteen lanes are wider than a strip
    ]
    return [
        [*variant, str(source)]
        for source in sorted(SOURCES.glob("*/*.c"))
        for variant in (variants if source.parent.name == "numeric" else [[]])
    ]


def build_library(folder: Path) -> Path:
    """Build into `folder`. An old library is replaced, not rewritten: a process may be using it."""
    units = compilation_units()
    folder.mkdir(parents=True, exist_ok=True)
    with (
        tempfile.TemporaryDirectory(dir=folder) as scratch,
        ThreadPoolExecutor(os.cpu_count()) as pool,
    ):
        objects = [f"{scratch}/{index}.o" for index in range(len(units))]
        list(pool.map(lambda unit, output: run_compiler("-c", *unit, "-o", output), units, objects))
        linked = Path(scratch, LIBRARY)
        run_compiler("-shared", *objects, "-lm", "-o", str(linked), extra="CFLAGS LDFLAGS")
        return linked.replace(folder / LIBRARY)


class NativeLibraryHook(BuildHookInterface[Any]):
    """Ships the library or, where it cannot be built, a note that says why."""

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._take_siblings_from_the_checkout(version)
        release = os.environ.get("ARAEL_WHEEL_PLATFORM")
        self._staging = tempfile.TemporaryDirectory()
        editable = version == "editable"
        folder = Path(self.root, "src", "arael_backends") if editable else Path(self._staging.name)
        try:
            product = build_library(folder)
        except CompileError as error:
            if release:
                raise
            self.app.display_warning(f"arael-backends: no native solvers, because {error}")
            product = folder / FAILURE_NOTE
            product.write_text(str(error), encoding="utf-8")
        for name in {LIBRARY, FAILURE_NOTE} - {product.name}:
            (folder / name).unlink(missing_ok=True)
        platform = release or sysconfig.get_platform().replace("-", "_").replace(".", "_")
        build_data["tag"] = f"py3-none-{platform}"
        build_data["pure_python"] = False
        if not editable:
            build_data["force_include"][str(product)] = f"arael_backends/{product.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._staging.cleanup()

    def _take_siblings_from_the_checkout(self, version: str) -> None:
        packages = Path(self.root).resolve().parent
        shared = packages.parent / "tools" / "siblings.py"
        # An sdist has no siblings, and an editable package expects editable ones.
        if version == "standard" and packages.name == "packages" and shared.is_file():
            run_path(str(shared))["redirect"](self.metadata.core.dependencies)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: python hatch_build.py FOLDER")
    try:
        print(build_library(Path(sys.argv[1])))
    except CompileError as failure:
        sys.exit(str(failure))
