"""Run the conformance suite, the kernel tests and the SLAM demo on the wheels in dist/."""

import argparse
import json
import os
import shutil
import subprocess
import sys
import tomllib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tools.platforms import interpreters
from tools.wheels import DIST, ROOT

TESTS = [
    "packages/arael-backends/tests/test_conformance.py",
    "packages/arael-model/tests/test_kernels.py",
]


class Platform(NamedTuple):
    interpreter: Callable[[Path, Path], Path]
    python: str = "3.11"
    system: str = "x86_64-manylinux_2_28"  # as uv names it
    wheel_tag: str = "manylinux_2_17_x86_64"
    lowest_dependencies: bool = False


PLATFORMS = {
    "python3.12": Platform(partial(interpreters.native, "3.12"), "3.12"),
    "python3.13": Platform(partial(interpreters.native, "3.13"), "3.13"),
    "lowest": Platform(partial(interpreters.native, "3.11"), lowest_dependencies=True),
    "aarch64": Platform(
        interpreters.aarch64, system="aarch64-manylinux_2_28", wheel_tag="manylinux_2_17_aarch64"
    ),
    # NumPy 1.26 is also the harder case on Windows, where its default integer has 32 bits.
    "windows": Platform(
        interpreters.windows,
        system="x86_64-pc-windows-msvc",
        wheel_tag="win_amd64",
        lowest_dependencies=True,
    ),
}


def dependencies() -> list[str]:
    """What the packages declare, less each other."""
    declared = {
        requirement
        for project in ROOT.glob("packages/*/pyproject.toml")
        for requirement in tomllib.loads(project.read_text("utf-8"))["project"]["dependencies"]
    }
    return sorted(requirement for requirement in declared if not requirement.startswith("arael"))


def install(platform: Platform, site: Path) -> None:
    wheels = [*DIST.glob("*-any.whl"), *DIST.glob(f"*-{platform.wheel_tag}.whl")]
    target = "--target", site, "--python-version", platform.python, "--python-platform"
    uv = [sys.executable, "-m", "uv", "pip", "install", "-q", "--only-binary=:all:"]
    uv += ["--python", sys.executable, *map(str, target), platform.system]
    subprocess.run([*uv, "pytest", "hypothesis"], check=True)
    if platform.lowest_dependencies:
        uv += ["--resolution=lowest-direct", *dependencies()]
    subprocess.run([*uv, *map(str, wheels)], check=True)


def passes(name: str) -> bool:
    platform, folder = PLATFORMS[name], ROOT / "build" / "platforms" / name
    shutil.rmtree(folder, ignore_errors=True)
    folder.mkdir(parents=True)
    install(platform, folder / "site")
    python = platform.interpreter(folder, folder / "site")
    variables = os.environ | {"ARAEL_CACHE_DIR": str(folder / "cache")}
    # Through pipes, because Python under Wine cannot use a terminal or a file that it inherits.
    run = partial(subprocess.run, cwd=ROOT, env=variables, input="", capture_output=True, text=True)

    tests = run([python, "-m", "pytest", "-q", "-rfE", "-p", "no:cacheprovider", *TESTS])
    print(tests.stdout, tests.stderr, sep="", end="")
    demo = run([python, "-m", "arael", "demo", "slam", "--json"])
    report = json.loads(demo.stdout) if demo.returncode == 0 else {}
    outcome = {key: report.get(key) for key in ("converged", "backend", "warnings")}
    print(f"SLAM demo: {outcome}", demo.stderr)
    # Any other back end, or a warning, would mean a fall-back from the C library or the kernels.
    return tests.returncode == 0 and outcome == {
        "converged": True,
        "backend": "schur",
        "warnings": [],
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PLATFORMS, default=list(PLATFORMS))
    verdicts = {}
    for name in parser.parse_args().only:
        print(f"== {name}", flush=True)
        verdicts[name] = passes(name)
    for name, passed in verdicts.items():
        print(f"{name}: {'passed' if passed else 'FAILED'}")
    return not all(verdicts.values())


if __name__ == "__main__":
    raise SystemExit(main())
