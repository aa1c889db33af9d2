"""Hard constraints on the least-squares problems of Hock and Schittkowski.

The starts and minima are those of "Test Examples for Nonlinear Programming Codes" (1981).
"""

from math import inf, sqrt
from typing import Any, NamedTuple

import numpy as np
import pytest
from scipy.optimize import minimize

import arael_model as am
import arael_sym as sym
from arael_sym import sin

ROOT2 = sqrt(2)


class Problem(NamedTuple):
    """`residuals`, `zero` and `negative` take the unknowns one by one."""

    start: list[float]
    minimum: float
    residuals: Any
    zero: Any = lambda *x: []
    negative: Any = lambda *x: []
    bounds: Any = (-inf, inf)


def linear_51(a, b, c, d, e):
    return [a + 3 * b, c + d - 2 * e, b - e]


PROBLEMS = {
    6: Problem([-1.2, 1], 0, lambda a, b: [1 - a], lambda a, b: [10 * (b - a**2)]),
    14: Problem(
        [2, 2],
        9 - 2.875 * sqrt(7),
        lambda a, b: [a - 2, b - 1],
        lambda a, b: [a - 2 * b + 1],
        lambda a, b: [a**2 / 4 + b**2 - 1],
    ),
    15: Problem(
        [-2, 1],
        306.5,
        lambda a, b: [10 * (b - a**2), 1 - a],
        negative=lambda a, b: [1 - a * b, -a - b**2],
        bounds=(-inf, (0.5, inf)),
    ),
    17: Problem(
        [-2, 1],
        1,
        lambda a, b: [10 * (b - a**2), 1 - a],
        negative=lambda a, b: [a - b**2, b - a**2],
        bounds=((-0.5, -inf), (0.5, 1)),
    ),
    18: Problem(
        [2, 2],
        5,
        lambda a, b: [0.1 * a, b],
        negative=lambda a, b: [25 - a * b, 25 - a**2 - b**2],
        bounds=((2, 0), 50),
    ),
    22: Problem(
        [2, 2], 1, lambda a, b: [a - 2, b - 1], negative=lambda a, b: [a + b - 2, a**2 - b]
    ),
    23: Problem(
        [3, 1],
        2,
        lambda a, b: [a, b],
        negative=lambda a, b: [1 - a - b, 1 - a**2 - b**2, 9 - 9 * a**2 - b**2, b - a**2, a - b**2],
        bounds=(-50, 50),
    ),
    26: Problem(
        [-2.6, 2, 2],
        0,
        lambda a, b, c: [a - b, (b - c) ** 2],
        lambda a, b, c: [(1 + b**2) * a + c**4 - 3],
    ),
    27: Problem(
        [2, 2, 2], 0.04, lambda a, b, c: [0.1 * (a - 1), b - a**2], lambda a, b, c: [a + c**2 + 1]
    ),
    28: Problem(
        [-4, 1, 1], 0, lambda a, b, c: [a + b, b + c], lambda a, b, c: [a + 2 * b + 3 * c - 1]
    ),
    30: Problem(
        [1, 1, 1],
        1,
        lambda a, b, c: [a, b, c],
        negative=lambda a, b, c: [1 - a**2 - b**2],
        bounds=((1, -10, -10), 10),
    ),
    31: Problem(
        [1, 1, 1],
        6,
        lambda a, b, c: [3 * a, b, 3 * c],
        negative=lambda a, b, c: [1 - a * b],
        bounds=((-10, 1, -10), (10, 10, 1)),
    ),
    32: Problem(
        [0.1, 0.7, 0.2],
        1,
        lambda a, b, c: [a + 3 * b + c, 2 * (a - b)],
        lambda a, b, c: [1 - a - b - c],
        lambda a, b, c: [a**3 + 3 - 6 * b - 4 * c],
        (0, inf),
    ),
    42: Problem(
        [1, 1, 1, 1],
        28 - 10 * ROOT2,
        lambda a, b, c, d: [a - 1, b - 2, c - 3, d - 4],
        lambda a, b, c, d: [a - 2, c**2 + d**2 - 2],
    ),
    46: Problem(
        [ROOT2 / 2, 1.75, 0.5, 2, 2],
        0,
        lambda a, b, c, d, e: [a - b, c - 1, (d - 1) ** 2, (e - 1) ** 3],
        lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 1, b + c**4 * d**2 - 2],
    ),
    48: Problem(
        [3, 5, -3, 2, -2],
        0,
        lambda a, b, c, d, e: [a - 1, b - c, d - e],
        lambda a, b, c, d, e: [a + b + c + d + e - 5, c - 2 * (d + e) + 3],
    ),
    49: Problem(
        [10, 7, 2, -3, 0.8],
        0,
        lambda a, b, c, d, e: [a - b, c - 1, (d - 1) ** 2, (e - 1) ** 3],
        lambda a, b, c, d, e: [a + b + c + 4 * d - 7, c + 5 * e - 6],
    ),
    52: Problem(
        [2] * 5, 1859 / 349, lambda a, b, c, d, e: [4 * a - b, b + c - 2, d - 1, e - 1], linear_51
    ),
    53: Problem(
        [2] * 5,
        176 / 43,
        lambda a, b, c, d, e: [a - b, b + c - 2, d - 1, e - 1],
        linear_51,
        bounds=(-10, 10),
    ),
    60: Problem(
        [2, 2, 2],
        0.03256820025,
        lambda a, b, c: [a - 1, a - b, (b - c) ** 2],
        lambda a, b, c: [a * (1 + b**2) + c**4 - 4 - 3 * ROOT2],
        bounds=(-10, 10),
    ),
    65: Problem(
        [-5, 5, 0],
        0.9535288567,
        lambda a, b, c: [a - b, (a + b - 10) / 3, c - 5],
        negative=lambda a, b, c: [a**2 + b**2 + c**2 - 48],
        bounds=((-4.5, -4.5, -5), (4.5, 4.5, 5)),
    ),
    77: Problem(
        [2] * 5,
        0.24150513,
        lambda a, b, c, d, e: [a - 1, a - b, c - 1, (d - 1) ** 2, (e - 1) ** 3],
        lambda a, b, c, d, e: [a**2 * d + sin(d - e) - 2 * ROOT2, b + c**4 * d**2 - 8 - ROOT2],
    ),
    79: Problem(
        [2] * 5,
        0.0787768209,
        lambda a, b, c, d, e: [a - 1, a - b, b - c, (c - d) ** 2, (d - e) ** 2],
        lambda a, b, c, d, e: [
            a + b**2 + c**3 - 2 - 3 * ROOT2,
            b - c**2 + d + 2 - 2 * ROOT2,
            a * e - 2,
        ],
    ),
}


def model_of(problem, unit=1.0, cost_unit=1.0):
    @am.model
    class Model(am.Root):
        x: am.Param[sym.Vec[len(problem.start)]] = am.field(problem.start, bounds=problem.bounds)

        @am.constraint
        def residuals(self):
            return [cost_unit * r for r in problem.residuals(*self.x)]

        @am.equality
        def zero(self):
            return [unit * c for c in problem.zero(*self.x)]

        @am.inequality
        def negative(self):
            return [unit * c for c in problem.negative(*self.x)]

    return Model()


@pytest.fixture(autouse=True)
def _without_compiling(monkeypatch):
    monkeypatch.setenv("ARAEL_JIT", "0")


@pytest.mark.parametrize("number", PROBLEMS)
def test_the_published_minimum_is_reached(number):
    problem = PROBLEMS[number]
    model = model_of(problem)
    result = model.solve()
    assert result.converged, result
    assert result.end_cost == pytest.approx(problem.minimum, rel=1e-7, abs=1e-14)
    x = np.array(model.x)
    violation = max([0, *np.abs(problem.zero(*x)), *problem.negative(*x)])
    assert violation <= 1e-8
    assert result.violation == pytest.approx(violation, abs=1e-13)


@pytest.mark.parametrize("number", [14, 23, 42, 65, 79])
@pytest.mark.parametrize(("unit", "cost_unit"), [(1e-12, 1), (1e5, 1), (1, 1e-7), (1e-3, 1e6)])
def test_units_change_nothing(number, unit, cost_unit):
    result = model_of(PROBLEMS[number], unit, cost_unit).solve()
    assert result.converged, result
    assert result.end_cost / cost_unit**2 == pytest.approx(PROBLEMS[number].minimum, rel=1e-8)
    assert result.violation <= 1e-8 * min(1, unit)


@pytest.mark.parametrize("seed", range(12))
def test_convex_problems_agree_with_slsqp(seed):
    rng = np.random.default_rng(seed)
    design, target = rng.normal(size=(8, 5)), 5 * rng.normal(size=8)
    planes, walls = rng.normal(size=(seed % 3, 5)), rng.normal(size=(6, 5))
    problem = Problem(
        list(3 * rng.normal(size=5)),
        np.nan,
        lambda *x: list(design @ np.array(x) - target),
        lambda *x: list(planes @ np.array(x)),
        lambda *x: [*(walls @ np.array(x) - 1), sum(v * v for v in x) - 2],
    )
    peer = minimize(
        lambda x: np.square(problem.residuals(*x)).sum() / 100,
        np.zeros(5),
        method="SLSQP",
        constraints=[
            {"type": "eq", "fun": lambda x: np.array(problem.zero(*x))},
            {"type": "ineq", "fun": lambda x: -np.array(problem.negative(*x))},
        ],
        tol=1e-12,
    )
    result = model_of(problem).solve()
    assert result.converged, result
    assert result.end_cost == pytest.approx(100 * peer.fun, rel=1e-7)

    x, (zero, negative) = result.x, (result.multipliers[name][0] for name in ("zero", "negative"))
    pull = 2 * design.T @ (design @ x - target)
    reaction = planes.T @ zero + np.vstack([walls, 2 * x]).T @ negative
    np.testing.assert_allclose(-reaction, pull, atol=1e-4 * np.abs(pull).max())
    assert (negative >= 0).all()
    np.testing.assert_allclose(negative * problem.negative(*x), 0, atol=1e-9)
