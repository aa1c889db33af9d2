"""Certified values, and everyday fits that start at 1."""

import numpy as np
import pytest

import arael as ar
from benchmarks.problems.nist import digits, problems

line = np.linspace


@pytest.mark.parametrize("route", ["compiled", "differences"])
def test_nist(data_dir, route):
    scores = []
    for problem in problems(data_dir / "nist"):
        for start in problem.starts[route == "differences" :]:
            if route == "compiled":
                result = ar.fit(problem.equation, problem.data, start=start)
                assert not result.warnings, problem.name
                values, stderr = result.values, result.stderr
            else:
                result = called(problem, start)
                values = dict(zip(start, result.values.values(), strict=True))
                stderr = dict(zip(start, result.stderr.values(), strict=True))
            scores.append(digits(values, problem.values))
            assert result.converged, problem.name
            assert scores[-1] >= 6, problem.name
            if problem.name != "Lanczos1":  # its residuals are rounding noise
                assert digits(stderr, problem.stderr) >= 4, problem.name
    assert len(scores) == (40 if route == "compiled" else 20)
    assert np.mean(scores) >= (9 if route == "compiled" else 8)


def called(problem, start):
    left, right = ar.sym.parse_equation(problem.equation)

    def model(_, *b):
        return right.eval(problem.data | dict(zip(start, b, strict=True)))

    y = left.eval(problem.data)
    return ar.fit(model, np.arange(len(y)), y, start=list(start.values()))


EVERYDAY = [
    ("a*exp(-k*x)", line(0, 5000, 60), [3e9, 1e-3]),
    ("a*exp(-k*x) + c", line(0, 1e-6, 60), [3e-9, 4e6, 1e-9]),
    ("a*exp(k*x)", line(1950, 2020, 71), [1e-20, 0.03]),
    ("a*exp(-k*(x - 1.7e9)) + c", 1.7e9 + line(0, 86400, 100), [20, 5e-5, 3]),
    ("a + b*x", 1.7e9 + line(0, 3600, 100), [-1.7e6, 1e-3]),
    ("a*exp(-(x - m)^2/(2*s^2)) + c", line(400, 700, 150), [1e-9, 632, 12, 2e-10]),
    ("a*exp(-(x - m)^2/(2*s^2)) + c", 1.7e9 + line(0, 600, 150), [5, 1.7e9 + 200, 22, 2]),
    ("K/(1 + exp(-r*(x - x0)))", line(1900, 2020, 61), [3e8, 0.06, 1965]),
    ("a*x^b", line(0, 1000, 51), [2e-9, 2.5]),
    ("a*sin(2*pi*f*x + p)", line(0, 0.1, 300), [325, 50, 2]),
    ("a*sin(2*pi*x/T + p) + c", line(0, 1500, 300), [10, 365, -1, 12]),
    ("lo + (hi - lo)/(1 + (E/x)^n)", np.r_[0, np.logspace(-9, -4, 20)], [5, 100, 2e-7, 1.3]),
    ("A*exp(-E/(8.314*x))", line(300, 400, 20), [1e13, 8e4]),
    ("a*log(x - b)", line(1, 20, 30), [2, 0.3]),
]


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(("formula", "x", "truth"), EVERYDAY, ids=[case[0] for case in EVERYDAY])
def test_badly_scaled_fits_from_a_start_of_one(formula, x, truth, noise):
    names = sorted({s.name for s in ar.parse(formula).free_symbols} - {"x"}, key=first_use(formula))
    truth = dict(zip(names, truth, strict=True))
    y = ar.parse(formula).eval(truth, x=x)
    y = y + noise * np.ptp(y) * np.random.default_rng(1).normal(size=len(x))
    result = ar.fit(formula, {"x": x, "y": y})
    assert result.converged
    for name, value in truth.items():
        assert abs(result.values[name] - value) <= 4 * result.stderr[name] + 1e-7 * abs(value)


def first_use(formula):
    words = "".join(c if c.isalnum() else " " for c in formula).split()
    return words.index


def test_an_ill_conditioned_fit_of_many_slabs_matches_a_dense_solve():
    x = line(1950, 2020, 10_000)
    y = np.sin(x / 20) + np.random.default_rng(0).normal(0, 0.01, len(x))
    result = ar.fit("a + b*x + c*x^2 + d*x^3", {"x": x, "y": y})
    expected = np.polynomial.Polynomial.fit(x, y, 3).convert().coef
    np.testing.assert_allclose(list(result.values.values()), expected, rtol=1e-7)


def test_a_plateau_is_reported():
    x = line(0, 10, 40)
    result = ar.fit("c + exp(-(x - m)^2)", x, np.exp(-((x - 5) ** 2)), start={"m": 1000})
    assert (result.converged, result.stderr["m"]) == (False, None)
    assert "plateau" in result.warnings[0]


def test_redundant_parameters_have_no_errors_and_the_others_keep_theirs(decay):
    result, plain = ar.fit("a*b*exp(-k*x) + c", decay), ar.fit("a*exp(-k*x) + c", decay)
    assert result.converged
    assert result.stderr["a"] is result.stderr["b"] is None
    assert result.stderr["k"] == pytest.approx(plain.stderr["k"], rel=0.02)
    assert "'a', 'b' cannot be determined separately" in result.warnings[0]


def test_constant_data_determine_no_rate():
    result = ar.fit("a*exp(-k*x) + c", line(400, 700, 120), np.full(120, 3))
    assert (result.values["c"], result.stderr["k"]) == (pytest.approx(3), None)
