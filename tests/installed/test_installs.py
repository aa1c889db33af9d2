"""Each way of installing, tried as a user would and then used outside the checkout.

`nox -s build` makes the distributions in dist/ and runs this. It needs the package index.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import venv
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DIST = ROOT / "dist"

USES = {
    "arael-sym": """
import arael_sym as sym
assert sym.parse("x^3").diff("x").eval(x=2) == 12
""",
    "arael-lm": """
import numpy as np
import arael_lm as lm

class Square(lm.LmProblem):
    pattern = lm.BlockPattern([1])
    def cost(self, x):
        return float(x[0] ** 2 - 4) ** 2
    def linearize(self, x, gradient, hessian):
        gradient[0], hessian.values[0] = 4 * x[0] * (x[0] ** 2 - 4), 8 * x[0] ** 2
        return self.cost(x)

assert np.allclose(lm.minimize(Square(), [1.0]).x, 2)
""",
    "arael-backends": """
import numpy as np
import arael_lm as lm
pattern = lm.BlockPattern([2, 1], [0], [1])
for name in ("sparse", "scipy"):
    solver = lm.prepare_backend(name, pattern).solver
    assert solver.factor(lm.BlockMatrix.from_dense(pattern, np.eye(3) + 1))
    assert np.allclose(solver.solve(np.ones(3)), 0.25)
""",
    "arael-model": """
import arael_model as am

@am.model
class Square(am.Root):
    x: am.Param[float] = 1.0

    @am.constraint
    def four(self):
        return self.x * self.x - 4

square = Square()
assert not square.solve().warnings and abs(square.x - 2) < 1e-9
assert abs(square.covariance().marginal(square)[0, 0] - 1 / 16) < 1e-9
""",
    "arael-sketch": """
import json, pathlib, subprocess, sys
pathlib.Path("part.txt").write_text("add_line 0,0 3,0; length L0 4; export part.dxf")
command = [pathlib.Path(sys.executable).with_name("arael-sketch"), "run", "part.txt", "--json"]
state = json.loads(subprocess.check_output(command))
assert (state["dof"], state["error"]) == (3, None)
""",
    "arael": """
import arael as ar
assert abs(ar.fit("y = a*x", {"x": [1, 2], "y": [2, 4]}).values["a"] - 2) < 1e-9
""",
}


def distribution(name, suffix):
    (path,) = DIST.glob(f"{name.replace('-', '_')}-[0-9]*{suffix}")
    return path


def sibling_requirements(name):
    with zipfile.ZipFile(distribution(name, ".whl")) as wheel:
        (metadata,) = (entry for entry in wheel.namelist() if entry.endswith("/METADATA"))
        return re.findall(
            r"^Requires-Dist: (arael[\w-]*)(.*)$", wheel.read(metadata).decode(), re.M
        )


def with_siblings(name):
    """A package and the project's packages that its wheel declares, all the way down."""
    return {name}.union(*(with_siblings(sibling) for sibling, _ in sibling_requirements(name)))


class Environment:
    """An empty virtual environment, and the programs that get installed in it."""

    def __init__(self, folder):
        venv.create(folder)
        self.folder, self.python = folder, folder / "bin" / "python"

    def pip(self, *arguments, **variables):
        command = [sys.executable, "-m", "pip", "--python", self.python, *arguments]
        return output(command, self.folder, **variables)

    def install(self, *requirements, **variables):
        # Optimising the C library would take longer than all the rest.
        self.pip("install", "-q", "--no-compile", *requirements, CFLAGS="-O0", **variables)

    def run(self, program, *arguments):
        command = [self.python.with_name(program), *arguments]
        return output(command, self.folder, ARAEL_CACHE_DIR=str(self.folder / "cache"))

    def use(self, name):
        assert self.run("python", "-c", USES[name] + "print('used')") == "used\n"

    def slam_demo(self):
        report = json.loads(self.run("arael", "demo", "slam", "--json"))
        assert (report["converged"], report["parameters"]) == (True, 1080)
        return report

    def sources(self):
        """Where each of the project's packages came from."""
        return dict(re.findall(r"^(arael[\w-]*) @ (.*)$", self.pip("freeze"), re.M))


def output(command, folder, **variables):
    return subprocess.check_output(command, cwd=folder, env=os.environ | variables, text=True)


@pytest.fixture
def environment(tmp_path):
    return Environment(tmp_path / "venv")


@pytest.fixture(scope="module")
def checkout(tmp_path_factory):
    """A repository of the working tree's files, so that uncommitted changes are tested too."""
    folder = tmp_path_factory.mktemp("source") / "a checkout"
    listed = output(["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"], ROOT)
    for name in listed.split("\0"):
        if (ROOT / name).is_file():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, folder / name)
    git = ["git", "-c", "user.name=test", "-c", "user.email=test@localhost"]
    for step in (["init", "-q"], ["add", "."], ["commit", "-qm", "Everything"]):
        output([*git, *step], folder)
    return folder


@pytest.fixture(scope="module")
def git_url(checkout):
    bare = checkout.with_name("arael.git")
    output(["git", "clone", "-q", "--bare", checkout, bare], checkout)
    return f"git+file://localhost{bare}"


@pytest.mark.parametrize("name", USES)
def test_a_package_installs_alone_from_a_checkout(name, environment, checkout):
    environment.install(checkout / "packages" / name)
    folders = {package: checkout / "packages" / package for package in with_siblings(name)}
    assert environment.sources() == {name: path.as_uri() for name, path in folders.items()}
    environment.use(name)
    assert not re.search("^(sympy|matplotlib)==", environment.pip("freeze"), re.M)


def test_a_release_names_its_siblings_by_version(environment):
    versions = [version for name in USES for _, version in sibling_requirements(name)]
    assert versions
    assert all(re.fullmatch(r"[<>=,.\d]+", version) for version in versions)
    environment.install(*(distribution(name, ".whl") for name in with_siblings("arael")))
    assert environment.slam_demo()["backend"] in ("sparse", "schur")


def test_a_package_installs_alone_from_git_and_again_from_its_freeze(
    environment, git_url, tmp_path
):
    environment.install(f"{git_url}#subdirectory=packages/arael-model")
    sources = environment.sources()
    assert set(sources) == with_siblings("arael-model")
    assert all(source.startswith(f"{git_url}@") for source in sources.values())
    (tmp_path / "frozen.txt").write_text(environment.pip("freeze"))
    again = Environment(tmp_path / "again")
    again.install("-r", tmp_path / "frozen.txt")
    assert again.sources() == sources
    again.use("arael-model")


def test_everything_installs_from_git_with_plots_and_sympy(environment, git_url):
    environment.install(git_url)
    sources = environment.sources()
    assert set(sources) == {"arael-all", *USES}
    assert all(source.startswith(f"{git_url}@") for source in sources.values())
    environment.run("arael", "demo", "slam", "--plot", "slam.png")
    assert (environment.folder / "slam.png").read_bytes().startswith(b"\x89PNG")
    simplify = "import arael; print(arael.parse('sin(x)^2 + cos(x)^2').simplify())"
    assert float(environment.run("python", "-c", simplify)) == 1


def test_uv_installs_both_commands_as_a_tool(git_url, tmp_path):
    folders = {"UV_TOOL_DIR": str(tmp_path / "tools"), "UV_TOOL_BIN_DIR": str(tmp_path / "bin")}
    uv = [sys.executable, "-m", "uv", "tool", "install", "-q", "--python", sys.executable]
    output([*uv, git_url], tmp_path, CFLAGS="-O0", **folders)
    assert output([tmp_path / "bin" / "arael", "--version"], tmp_path).startswith("arael ")
    assert "usage" in output([tmp_path / "bin" / "arael-sketch", "--help"], tmp_path)


def test_an_install_from_source_with_no_c_compiler(environment):
    sources = [distribution(package, ".tar.gz") for package in with_siblings("arael")]
    environment.install("--no-cache-dir", *sources, CC="no-such-compiler")
    report = environment.slam_demo()
    (warning,) = report["warnings"]
    assert report["backend"] == "scipy"
    assert "GCC or Clang" in warning
