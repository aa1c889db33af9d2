"""A back end from another distribution, installed by pip and found through its entry point."""

import json
import subprocess
import sys

import pytest

PYPROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"

[project]
name = "outside"
version = "1.0"

[project.entry-points."arael.solvers"]
outside = "outside.solver:EigenSolver"
shattered = "outside.shattered:Solver"
"""

SOLVER = """
import numpy as np
from arael_lm import LmSolver

class EigenSolver(LmSolver):
    solves = 0

    def __init__(self, threads=1):
        pass

    @classmethod
    def suitability(cls, pattern):
        return 99 if pattern.size == 2 else None

    def analyze(self, pattern, dtype=np.float64):
        pass

    def factor(self, matrix, damping=None):
        dense = matrix.to_dense() + (0 if damping is None else np.diag(damping))
        self.values, self.vectors = np.linalg.eigh(dense)
        return bool((self.values > 0).all())

    def solve(self, rhs):
        EigenSolver.solves += 1
        return self.vectors @ (rhs @ self.vectors / self.values)
"""

USER = """
import json
import numpy as np
import arael_lm as lm

class Rosenbrock(lm.LmProblem):
    pattern = lm.BlockPattern([2])

    def residuals(self, x):
        return np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]])

    def cost(self, x):
        return float(np.sum(self.residuals(x) ** 2))

    def linearize(self, x, gradient, hessian):
        jacobian = np.array([[-20 * x[0], 10], [-1, 0]])
        gradient[:] = 2 * jacobian.T @ self.residuals(x)
        hessian.values[:] = (2 * jacobian.T @ jacobian).ravel()
        return self.cost(x)

report = {"reasons": {name: info.reason for name, info in lm.backends().items()}}
for name in ("outside", "auto", "scipy", "shattered"):
    try:
        result = lm.minimize(Rosenbrock(), [-1.2, 1.0], backend=name)
        report[name] = [result.backend, result.x.tolist()]
    except lm.BackendError as error:
        report[name] = str(error)
report["solves"] = lm.create_backend("outside").solves
print(json.dumps(report))
"""


def test_solving_through_an_installed_entry_point(tmp_path, fresh_python):
    pytest.importorskip("hatchling")
    pytest.importorskip("pip")
    project, site = tmp_path / "project", tmp_path / "site"
    (project / "outside").mkdir(parents=True)
    (project / "pyproject.toml").write_text(PYPROJECT)
    (project / "outside/__init__.py").touch()
    (project / "outside/solver.py").write_text(SOLVER)
    (project / "outside/shattered.py").write_text("raise OSError('libshard.so is missing')")
    offline = ["--no-index", "--no-build-isolation", "--no-deps", "--disable-pip-version-check"]
    subprocess.run(
        [sys.executable, "-m", "pip", "install", *offline, "--target", site, project], check=True
    )

    report = json.loads(fresh_python(USER, PYTHONPATH=str(site)))

    for asked, used in {"outside": "outside", "auto": "outside", "scipy": "scipy"}.items():
        assert report[asked] == [used, pytest.approx([1, 1], abs=1e-5)]
    assert report["solves"] > 2
    assert report["reasons"]["outside"] is None
    assert "libshard.so is missing" in report["reasons"]["shattered"]
    assert "libshard.so is missing" in report["shattered"]
