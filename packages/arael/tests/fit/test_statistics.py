"""Intervals, bands, derived quantities and reports, against closed forms and lmfit."""

from xml.etree import ElementTree

import numpy as np
import pytest
from scipy import stats

import arael as ar

DECAY = "y = a*exp(-k*x) + c"
X = np.linspace(1, 9, 12)
SIGMA = 0.2 + 0.05 * X
Y = 1 + 0.5 * X - 0.03 * X**2 + SIGMA * np.random.default_rng(0).normal(size=12)


def model(x, a, k, c):
    return a * np.exp(-k * x) + c


def called(x, a, k, c):
    return model(np.asarray(x, float), a, k, c)


def parabola(absolute):
    """The fit, and by linear algebra its values, covariance, variance and 90% quantile."""
    design = np.vander(X, 3, increasing=True) / SIGMA[:, None]
    best, (cost,), *_ = np.linalg.lstsq(design, Y / SIGMA)
    variance, quantile = (1, stats.norm.ppf(0.95)) if absolute else (cost / 9, stats.t.ppf(0.95, 9))
    result = ar.fit("a + b*x + c*x^2", X, Y, sigma=SIGMA, absolute_sigma=absolute)
    return result, best, variance * np.linalg.inv(design.T @ design), variance, quantile


@pytest.mark.parametrize("absolute", [False, True])
def test_the_intervals_of_a_linear_model_are_students(absolute):
    result, best, covariance, _, quantile = parabola(absolute)
    half = quantile * np.sqrt(covariance.diagonal())
    found = [result.interval(name, level=0.9) for name in "abc"]
    np.testing.assert_allclose(found, np.c_[best - half, best + half], rtol=1e-7)


@pytest.mark.parametrize("absolute", [False, True])
def test_the_bands_of_a_linear_model(absolute):
    result, best, covariance, variance, quantile = parabola(absolute)
    x = np.array([1, 2.5, 8])
    rows = np.vander(x, 3, increasing=True)
    of_curve = np.einsum("ij,jk,ik->i", rows, covariance, rows)
    for options, sigma in (
        ({}, 0),
        ({"prediction": True}, 0.2 + 0.05 * x),
        ({"prediction": True, "sigma": 2}, 2),
    ):
        half = quantile * np.sqrt(of_curve + variance * np.square(sigma))
        expected = rows @ best - half, rows @ best + half
        np.testing.assert_allclose(result.band(x, level=0.9, **options), expected, rtol=1e-8)
    np.testing.assert_allclose(result.band(prediction=True), result.band(X, prediction=True))
    assert result.band(2.5) == pytest.approx([limit[1] for limit in result.band(x)])


def test_a_band_keeps_its_digits_where_the_parameters_are_nearly_dependent():
    near, far = (ar.fit("a + b*x + c*x^2 + d*x^3", X + offset, Y) for offset in (0, 2000))
    np.testing.assert_allclose(far.band(X + 2000), near.band(X), rtol=1e-5)


@pytest.mark.parametrize("function", [model, called])
def test_a_nonlinear_fit_agrees_with_lmfit(decay, function):
    lmfit = pytest.importorskip("lmfit")
    x, y = decay["x"], decay["y"] + np.random.default_rng(1).normal(0, 0.3, 50)
    peer = lmfit.Model(model).fit(y, x=x, a=2, k=1, c=0.5)
    result = ar.fit(function, x, y)
    assert (result.r_squared, result.aic, result.bic) == pytest.approx(
        (peer.rsquared, peer.aic, peer.bic)
    )
    for name, (lower, _, upper) in peer.conf_interval(sigmas=[0.95]).items():
        assert result.interval(name) == pytest.approx((lower[1], upper[1]), rel=1e-3)
    half = peer.eval_uncertainty(sigma=0.95)
    np.testing.assert_allclose(result.band(x)[1] - result.predict(x), half, rtol=1e-3)
    wide = result.band(x, prediction=True)[1] - result.predict(x)
    np.testing.assert_allclose(wide, peer.dely_predicted, rtol=1e-3)


def test_an_interval_does_not_depend_on_how_the_parameter_is_written(decay):
    rate, time = ar.fit(DECAY, decay), ar.fit("y = a*exp(-x/tau) + c", decay)
    assert time.interval("tau") == pytest.approx([1 / k for k in rate.interval("k")[::-1]])


def test_an_interval_ends_at_a_bound_or_at_infinity(decay):
    bounded = ar.fit(DECAY, decay, bounds={"k": (1.35, None)})
    assert bounded.interval("k")[0] == 1.35 < bounded.interval("k")[1] < 1.4
    assert ar.fit("a*b*x", X, Y).interval("a")[1] == np.inf
    gone = ar.fit("exp(-k*x)", [0, 1, 2, 3, 4], [1, 0.02, -0.05, 0.04, -0.03])
    assert 0 < gone.interval("k")[0] < gone.values["k"] < gone.interval("k")[1] == np.inf


def test_the_interval_of_one_parameter_and_of_an_exact_fit():
    expected = stats.t.interval(0.95, 11, Y.mean(), stats.sem(Y))
    assert ar.fit("y = m", {"y": Y}).interval("m") == pytest.approx(expected)
    assert ar.fit("y = m", {"y": Y}).band()[0] == pytest.approx(np.full(12, expected[0]))
    assert ar.fit("a*x + b", X, 2 * X + 1).interval("a") == pytest.approx((2, 2))


def test_derived_quantities(decay):
    result = ar.fit(DECAY, decay)
    direct = ar.fit("y = (top - c)*2^(-x/half) + c", decay)
    for formula, name in (("log(2)/k", "half"), ("a + c", "top")):
        assert result.derived(formula) == pytest.approx((direct.values[name], direct.stderr[name]))
    redundant = ar.fit("a*b*exp(-k*x) + c", decay)
    assert redundant.derived("a*b") == pytest.approx(result.derived("a"), rel=0.02)
    assert redundant.derived("a/b")[1] is None
    assert ar.fit(DECAY, decay, fixed={"c": 0.5}).derived("2*c") == (1, 0)
    assert ar.fit(DECAY, decay, bounds={"k": (2, 3)}).derived("1/k") == (0.5, None)
    both = ar.fit(DECAY, [decay, decay | {"y": 2 * decay["y"]}], shared=["k"])
    assert both.derived("a[1]/a[0]")[0] == pytest.approx(2)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda fit: fit.interval("kk"), "did you mean 'k'"),
        (lambda fit: fit.interval("c"), "'c' is fixed"),
        (lambda fit: fit.interval("k", 95), "between 0 and 1"),
        (lambda fit: fit.derived("x/k"), "no parameter 'x'"),
        (lambda fit: fit.band(t=1), "band: give the predictors 'x'"),
        (lambda fit: fit.band([1, 2], prediction=True, sigma=[1, 2, 3]), "shape"),
        (lambda _: ar.fit("a*x + b", [1, 2], [3, 5]).band(1), "more points than parameters"),
    ],
)
def test_bad_questions(decay, ask, message):
    with pytest.raises(ar.FitError, match=message):
        ask(ar.fit(DECAY, decay, fixed={"c": 0.5}))


def test_the_frame_and_the_report(decay):
    pytest.importorskip("pandas")
    result = ar.fit(DECAY, decay, fixed={"c": 0.5})
    frame = result.to_frame(level=0.9)
    expected = [result.values["k"], result.stderr["k"], False, *result.interval("k", 0.9)]
    assert list(frame.loc["k"]) == expected
    assert frame.loc["c"].isna().tolist() == [False, True, False, True, True]
    assert f"R-squared {result.r_squared:.6g}, AIC {result.aic:.6g}, BIC" in str(result)
    assert f"{expected[-1]:.10g}" in result.report(level=0.9)


def test_names_stay_text_in_a_notebook():
    page = ar.fit("y = `<b>$a$&`*x", X, Y)._repr_html_()
    cells = [cell.text for cell in ElementTree.fromstring(page.replace("<br>", "")).iter("td")]
    assert cells[0] == "<b>$a$&"
