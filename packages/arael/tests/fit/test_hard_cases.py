"""Inputs on which a fit could be wrong and not know it, or be slow to find that out."""

import tracemalloc
from xml.etree import ElementTree

import numpy as np
import pytest
from scipy.integrate import odeint
from scipy.optimize import least_squares

import arael as ar
from arael._fit.solving import restarts, routes

DECAY = "y = a*exp(-k*x) + c"
T = np.linspace(0, 20, 30)


def values(result):
    return list(result.values.values())


def model(x, a, k, c):
    return a * np.exp(-k * x) + c


def reaction(t, a, k):
    return odeint(lambda u, _: [-k * u[0], k * u[0] - 0.2 * u[1]], [a, 0], t, rtol=1e-11)[:, 1]


def running_sum(t, a, k):
    return a * np.cumsum(np.exp(-k * t))


def convolution(t, a, k):
    return a * np.convolve(np.exp(-k * t), [0.25, 0.5, 0.25], "same")


@pytest.mark.parametrize("function", [reaction, running_sum, convolution])
def test_a_function_across_rows_sees_those_with_a_missing_value(function):
    y, sigma = function(T, 5, 0.8), np.ones(30)
    y[[0, 4]] = sigma[2] = np.nan
    result = ar.fit(function, T, y, sigma=sigma, start=[4, 0.6])
    assert (values(result), result.points) == (pytest.approx([5, 0.8], rel=1e-6), 27)
    np.testing.assert_allclose(result.predict(), np.delete(y, [0, 2, 4]), rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize(("function", "row"), [(reaction, 0), (running_sum, 3), (convolution, 3)])
def test_a_missing_predictor_that_other_rows_need_is_refused(function, row):
    t = np.where(np.arange(30) == row, np.nan, T)
    with pytest.raises(ar.FitError, match=f"row {row}: a predictor is missing"):
        ar.fit(function, t, function(T, 5, 0.8), start=[4, 0.6])


def test_a_missing_predictor_that_no_other_row_needs_is_dropped():
    t = np.where(np.arange(30) == 3, np.nan, T)
    assert values(ar.fit(reaction, t, reaction(T, 5, 0.8), start=[4, 0.6])) == pytest.approx(
        [5, 0.8]
    )


@pytest.mark.parametrize(
    ("offset", "span", "degree"),
    [(1.7e9, span, 2) for span in (10, 600, 3600, 86400, 3e7)]
    + [(1.7e9, 86400, 3), (-1.7e12, 1e6, 2)]
    + [(1990, 30, degree) for degree in (3, 5, 6, 8)],
)
@pytest.mark.parametrize("traced", [True, False])
def test_a_polynomial_far_from_zero_is_right_or_says_to_shift(offset, span, degree, traced):
    u = np.linspace(0, 1, 60)
    y = np.polyval(np.full(degree + 1, 5), 2 * u - 1) + np.random.default_rng(0).normal(0, 0.01, 60)

    def polynomial(x, *p):
        return sum(c * (x if traced else np.asarray(x, float)) ** k for k, c in enumerate(p))

    result = ar.fit(polynomial, offset + span * u, y, start=[0] * (degree + 1))
    if result.converged:
        assert result.end_cost == pytest.approx(np.polyfit(u, y, degree, full=True)[1][0], rel=1e-3)
    else:
        assert "shift it, by writing (x " in result.warnings[-1]
    assert result.converged or span < 3e7


def test_redundant_parameters_are_not_blamed_on_a_far_predictor(decay):
    result = ar.fit("a*b*x + c", 1.7e9 + 1e4 * decay["x"], decay["y"])
    assert result.converged
    assert "cannot be determined separately" in result.warnings[0]


@pytest.mark.parametrize(
    "rounded",
    [
        lambda x, a, k, c: model(x, a, k, c).astype(np.float32),
        lambda x, a, k, c: model(x, a, k, 0).astype(np.float32).astype(float) + c,
        lambda x, a, k, c: model(x, *np.float32([a, k, c]).tolist()),
        lambda x, a, k, c: model(x, a, k, c).round(5),
    ],
)
@pytest.mark.parametrize("start", [None, [1.5, 0.5, 0]])
def test_a_function_of_few_digits(decay, rounded, start):
    result, exact = ar.fit(rounded, decay, start=start), ar.fit(model, decay)
    assert result.converged
    assert result.values == pytest.approx(exact.values, rel=1e-3)
    assert result.stderr == pytest.approx(exact.stderr, rel=1e-2)


@pytest.mark.parametrize("rows", [16, 100])
@pytest.mark.parametrize("form", [DECAY, "a*exp(-(x - m)^2/s^2) + c", "a*sin(w*x + p) + c"])
def test_pure_noise_is_not_searched(form, rows, monkeypatch):
    searches = []
    monkeypatch.setattr(restarts._Search, "run", lambda *_: searches.append(1))
    for y in np.random.default_rng(0).normal(5, 2, (40, rows)):
        result = ar.fit(form, np.linspace(0, 4, rows), y)
        assert result.converged or result.warnings
    assert len(searches) <= 3


@pytest.mark.parametrize(
    ("form", "truth"),
    [("a*sin(w*x)", {"a": 1, "w": 19}), ("a*exp(-(x - m)^2/s^2)", {"a": 2, "m": 7.3, "s": 0.15})],
)
def test_a_signal_that_looks_rough_is_still_searched(form, truth):
    x = np.linspace(0, 10, 120)
    y = ar.parse(form).eval(truth, x=x) + np.random.default_rng(0).normal(0, 0.3, 120)
    assert ar.fit(form, x, y).values == pytest.approx(truth, rel=0.25)


def many_sets(count):
    x, random = np.linspace(0, 4, 20), np.random.default_rng(0)
    return [
        {"x": x, "y": random.normal(model(x, 1 + k % 7, 1.3, k % 3), 0.02)} for k in range(count)
    ]


def test_many_sets_agree_with_a_dense_solve():
    sets = many_sets(25)
    result = ar.fit(DECAY, sets, shared=["k"], fixed={"c[3]": 0}, bounds={"a[6]": (None, 6.5)})
    free = [name for name in result.names if name not in ("c[3]", "a[6]")]

    def residuals(x):
        p = dict(zip(free, x, strict=True)) | {"c[3]": 0, "a[6]": 6.5}
        own = [(p[f"a[{k}]"], p["k"], p[f"c[{k}]"]) for k in range(25)]
        return np.concatenate([model(s["x"], *q) - s["y"] for s, q in zip(sets, own, strict=True)])

    best = least_squares(residuals, np.ones(49), "cs", method="lm", xtol=1e-15, ftol=1e-15)
    covariance = np.linalg.inv(best.jac.T @ best.jac) * 2 * best.cost / result.dof
    assert (result.converged, result.stderr["a[6]"], result.values["a[6]"]) == (True, None, 6.5)
    np.testing.assert_allclose([result.values[name] for name in free], best.x, atol=1e-6)
    at = [result.names.index(name) for name in free]
    np.testing.assert_allclose(result.covariance[np.ix_(at, at)], covariance, 1e-4, 1e-12)
    gradient = np.array([{"a[0]": 1, "a[1]": -1, "k": 2}.get(name, 0) for name in free])
    expected = np.sqrt(gradient @ covariance @ gradient)
    assert result.derived("a[0] - a[1] + 2*k")[1] == pytest.approx(expected, rel=1e-4)
    assert np.ptp(result.interval("k")) == pytest.approx(2 * 1.965 * result.stderr["k"], rel=0.02)


def test_many_sets_with_redundant_parameters():
    sets = many_sets(25)
    result, plain = (
        ar.fit("a*b*exp(-k*x) + c", sets, shared=["k", "b"], start={"k": 1.2}),
        ar.fit(DECAY, sets, shared="k"),
    )
    assert result.stderr["b"] is result.stderr["a[7]"] is None
    assert result.stderr["k"] == pytest.approx(plain.stderr["k"], rel=0.01)


def test_many_sets_with_a_peak_in_a_different_place_each(monkeypatch):
    monkeypatch.setattr(routes, "_MOST_DENSE", 10)
    x, centres = np.linspace(400, 700, 60), np.linspace(450, 650, 6)
    sets = [(x, 3 * np.exp(-(((x - centre) / 15) ** 2))) for centre in centres]
    result = ar.fit("a*exp(-((x - m)/s)^2)", sets, shared=["s"])
    assert [result.values[f"m[{k}]"] for k in range(6)] == pytest.approx(centres)


def test_the_memory_of_a_global_fit_is_in_step_with_its_sets():
    peaks = []
    for sets in (many_sets(30), many_sets(100), many_sets(400)):
        tracemalloc.start()
        assert str(ar.fit(DECAY, sets, shared=["k"])).count("c[") >= len(sets)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 5 * peaks[1]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("name", "shown"),
    [("Price ($) \\frac{$", None), ("温度 °C", None), ("تاريخ", None), ("a\x07\tb", "a\\x07\\tb")],
)
def test_names_stay_text_in_a_plot(name, shown, tmp_path):
    result = ar.fit(f"`y ($)` = a*`{name}`", {name: [1, 2, 3], "y ($)": [2, 4, 7]})
    top, bottom = result.plot(tmp_path / "fit.svg").axes
    assert (bottom.get_xlabel(), top.get_ylabel()) == (shown or name, "y ($)")
    assert (shown or name) in (tmp_path / "fit.svg").read_text("utf-8")
    ElementTree.parse(tmp_path / "fit.svg")


def test_a_decay_within_the_first_few_of_few_points_is_found():
    x = np.linspace(0, 1000, 14)
    for y in np.random.default_rng(0).normal(model(x, 1, 0.008, 0.5), 0.07, (6, 14)):
        started = ar.fit(DECAY, x, y, start=[1.1, 0.008, 0.5])
        assert ar.fit(DECAY, x, y).end_cost == pytest.approx(started.end_cost)
