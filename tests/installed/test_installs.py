"""Each distribution in dist/, installed as a user would and used outside the checkout.

`nox -s build` makes the distributions and runs this. It needs the package index.
"""

import json
import os
import re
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

@am.model(root=True)
class Square:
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


def with_siblings(name):
    """A package and the project's packages that its wheel declares, all the way down."""
    with zipfile.ZipFile(distribution(name, ".whl")) as wheel:
        (metadata,) = (entry for entry in wheel.namelist() if entry.endswith("/METADATA"))
        needs = re.findall(
            r"^Requires-Dist: (arael[\w-]*)[^;\n]*$", wheel.read(metadata).decode(), re.M
        )
    return {name}.union(*map(with_siblings, needs))


@pytest.fixture
def install(tmp_path):
    def make(*requirements, **variables):
        venv.create(tmp_path / "venv")
        python = tmp_path / "venv" / "bin" / "python"
        pip = [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-compile"]
        subprocess.run([*pip, *requirements], check=True, env=os.environ | variables)

        def run(program, *arguments):
            variables = os.environ | {"ARAEL_CACHE_DIR": str(tmp_path / "cache")}
            command = [python.with_name(program), *arguments]
            return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True)

        return run

    return make


def slam_demo(run):
    report = json.loads(run("arael", "demo", "slam", "--json"))
    assert (report["converged"], report["parameters"]) == (True, 1080)
    return report


@pytest.mark.parametrize("name", USES)
def test_a_wheel_works_with_only_what_it_declares(name, install):
    run = install(*(distribution(package, ".whl") for package in with_siblings(name)))
    assert run("python", "-c", USES[name] + "print('used')") == "used\n"
    if name == "arael":
        assert slam_demo(run)["backend"] in ("sparse", "schur")


def test_an_install_from_a_git_url(install):
    assert slam_demo(install(f"git+{ROOT.as_uri()}"))["backend"] in ("sparse", "schur")


def test_an_install_from_source_with_no_c_compiler(install):
    sources = [distribution(package, ".tar.gz") for package in with_siblings("arael")]
    run = install("--no-cache-dir", *sources, CC="no-such-compiler")
    report = slam_demo(run)
    (warning,) = report["warnings"]
    assert report["backend"] == "scipy"
    assert "GCC or Clang" in warning
