"""The project's tasks. `nox -l` lists them; arguments after `--` go to the tool that one runs."""

import shutil
import subprocess
from pathlib import Path

import nox

nox.options.sessions = ["tests", "lint", "types"]
nox.options.reuse_venv = "yes"

PACKAGES = sorted(Path("packages").iterdir())
BIOME = "@biomejs/biome@2.6.11"  # checks the sketch editor's JavaScript and CSS
MEASUREMENTS = [
    *("targets", "sketch", "editor", "nist", "mgh", "plaza", "fits", "small", "imu", "window"),
    *("arm", "colmap", "false_closures", "kernels", "entry_points", "ranks", "incremental"),
]
GROUPS = nox.project.load_toml("pyproject.toml")


def install_group(session: nox.Session, group: str) -> None:
    requirements = nox.project.dependency_groups(GROUPS, group)
    session.run_install("python", "-m", "pip", "install", "-q", *requirements)


def install_project(session: nox.Session, extras: str = "") -> None:
    """Unless the session runs, as in CI, in an environment that has it already."""
    if session.venv_backend != "none":
        session.install("-q", "--no-cache-dir", f".[{extras}]" if extras else ".")


@nox.session
def tests(session: nox.Session) -> None:
    """Run the tests of every package, the examples and the manual's code."""
    install_project(session, "test")
    session.run("pytest", "-n", "auto", *session.posargs)


@nox.session
def lint(session: nox.Session) -> None:
    """Check style, formatting and that imports go one way. Needs Node.js."""
    install_project(session)
    install_group(session, "lint")
    session.run("ruff", "check", ".")
    session.run("ruff", "format", "--check", ".")
    session.run("lint-imports", "--no-cache")
    session.run("npx", "--yes", BIOME, "ci", "--error-on-warnings", external=True)


@nox.session
def types(session: nox.Session) -> None:
    """Check the source with mypy."""
    install_project(session, "test")
    install_group(session, "types")
    sources = [str(package / "src") for package in PACKAGES]
    session.run(
        "mypy",
        *sources,
        "packages/arael-backends/hatch_build.py",
        "benchmarks",
        "tools",
        "noxfile.py",
    )


@nox.session
def docs(session: nox.Session) -> None:
    """Build the manual into site/."""
    install_project(session)
    install_group(session, "docs")
    session.run("mkdocs", "build", "--strict", "--quiet", *session.posargs)


@nox.session
def build(session: nox.Session) -> None:
    """Make an sdist and a wheel of each package in dist/, and try each in a clean environment."""
    install_group(session, "build")
    shutil.rmtree("dist", ignore_errors=True)
    for package in PACKAGES:
        session.run("python", "-m", "build", "--outdir", "dist", str(package), silent=True)
    session.run("pytest", "--noconftest", "tests/installed", *session.posargs)


@nox.session
def wheels(session: nox.Session) -> None:
    """Make a release in dist/, with the C library built for Linux, macOS and Windows."""
    install_group(session, "wheels")
    session.run("python", "-m", "tools.wheels")


@nox.session(requires=["wheels"])
def platforms(session: nox.Session) -> None:
    """Try the release on ARM, Windows and other Pythons. Needs qemu-user-static and wine64."""
    install_group(session, "platforms")
    session.run("python", "-m", "tools.platforms", *session.posargs)


@nox.session
def sanitize(session: nox.Session) -> None:
    """Run the C library's tests under AddressSanitizer and UBSan. Needs GCC."""
    flags = "-O1 -g1 -fsanitize=address,undefined -fno-sanitize-recover=all"
    runtime = subprocess.check_output(["cc", "-print-file-name=libasan.so"], text=True).strip()
    environment = {
        "ASAN_OPTIONS": "detect_leaks=0",  # Python itself never frees everything
        "LD_PRELOAD": runtime,
    }
    test_library(session, {"CFLAGS": flags}, environment)


@nox.session
def clang(session: nox.Session) -> None:
    """Build the C library with Clang, with warnings as errors, and run its tests."""
    test_library(session, {"CC": "clang", "CFLAGS": "-Wall -Werror"}, {})


def test_library(session: nox.Session, building: dict[str, str], running: dict[str, str]) -> None:
    """Build the C library apart and test it, each step with its own environment variables."""
    install_project(session)
    install_group(session, "library")
    folder, backends = f"build/{session.name}", "packages/arael-backends"
    session.run("python", f"{backends}/hatch_build.py", folder, env=building)
    parts = "numerics", "analysis", "interface", "threads", "thin"
    files = [f"{backends}/tests/test_native_{part}.py" for part in parts]
    updates = "packages/arael-model/tests/test_update.py"  # for the smoother
    files.append(f"{updates}::test_random_edits_of_a_large_graph_need_no_whole_solve")
    files.append(f"{updates}::test_a_spatial_graph_with_a_shared_parameter_and_its_covariance")
    environment = {"ARAEL_NATIVE_DIR": folder, "ARAEL_REQUIRE_BACKENDS": "1", **running}
    session.run("pytest", "-q", "--capture=sys", *files, env=environment)


@nox.session
@nox.parametrize("program", [nox.param(name, id=name) for name in MEASUREMENTS])
def measure(session: nox.Session, program: str) -> None:
    """Measure the figures that need no matrix and no C++ peer."""
    run_benchmark(session, program)


@nox.session
def bench(session: nox.Session) -> None:
    """Measure back end x problem x size x precision."""
    run_benchmark(session, "matrix")


@nox.session
def peers(session: nox.Session) -> None:
    """Measure beside Ceres, GTSAM, g2o, SciPy and lmfit. Needs libceres-dev."""
    run_benchmark(session, "peers")


def run_benchmark(session: nox.Session, program: str) -> None:
    install_project(session, "test")
    session.install("-q", "-r", "benchmarks/requirements.txt")
    session.run("python", "-m", f"benchmarks.{program}", *session.posargs)
