"""Published problems with known answers."""

import re

import numpy as np
import pytest

from arael_lm import LmConfig, minimize

MODELS = {
    "Bennett5": lambda b, x: b[0] * (b[1] + x) ** (-1 / b[2]),
    "Chwirut1": lambda b, x: np.exp(-b[0] * x) / (b[1] + b[2] * x),
    "Eckerle4": lambda b, x: b[0] / b[1] * np.exp(-0.5 * ((x - b[2]) / b[1]) ** 2),
    "Hahn1": lambda b, x: np.polyval(b[3::-1], x) / np.polyval([*b[:3:-1], 1], x),
    "Lanczos1": lambda b, x: np.exp(-np.outer(x, b[1::2])) @ b[::2],
    "MGH09": lambda b, x: b[0] * (x**2 + x * b[1]) / (x**2 + x * b[2] + b[3]),
    "MGH10": lambda b, x: b[0] * np.exp(b[1] / (x + b[2])),
    "Misra1a": lambda b, x: b[0] * (1 - np.exp(-b[1] * x)),
    "Rat42": lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)),
}


@pytest.mark.parametrize("start", [0, 1])
@pytest.mark.parametrize("name", MODELS)
def test_high_precision_reaches_the_certified_values(data_dir, residuals, name, start):
    lines = (data_dir / "nist" / f"{name}.dat").read_text().splitlines()
    table = np.loadtxt([line.split("=")[1] for line in lines if re.match(r"\s*b\d+ =", line)])
    y, x = np.loadtxt(lines[60:]).T
    problem = residuals(lambda b: MODELS[name](b, x) - y, len(table))
    result = minimize(problem, table[:, start], LmConfig.high_precision())
    assert (result.converged, result.loose) == (True, ())
    np.testing.assert_allclose(result.x, table[:, 2], rtol=1e-6)


def test_well_initialised_wastes_no_factorisation(data_dir, pose_graph, superlu):
    problem, start = pose_graph.read(data_dir / "g2o" / "M3500.g2o")
    result = minimize(problem, start, LmConfig.well_initialised(), backend=superlu)
    assert (result.converged, result.loose) == (True, ())
    assert result.end_cost == pytest.approx(137.91295, rel=1e-6)
    assert superlu.factorisations < result.accepted_steps == result.iterations
    assert superlu.solves <= result.iterations + 2


@pytest.mark.parametrize("method", ["lm", "dogleg"])
def test_well_initialised_gets_through_a_bad_start(data_dir, pose_graph, superlu, method):
    problem, start = pose_graph.read(data_dir / "g2o" / "MIT.g2o")
    result = minimize(problem, start, LmConfig.well_initialised(method=method), backend=superlu)
    assert (result.converged, result.loose) == (True, ())
    assert result.end_cost < 770.7
