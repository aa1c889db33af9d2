"""The special functions against SciPy, from the smallest arguments to the largest."""

import math
import pickle

import numpy as np
import pytest
from scipy import special

import arael_sym as sym

x, sigma, gamma = sym.symbols("x sigma gamma")

POSITIVE = np.concatenate(
    [np.logspace(-300, 300, 601), np.arange(1, 8001) / 40, np.logspace(-3, 3, 2000)]
)
WHOLE_RANGE = np.concatenate([POSITIVE, -POSITIVE, [0, np.inf, np.nan]])
ROOT_PI = math.sqrt(math.pi)


def lambertw(x):
    w = special.lambertw(x, tol=1e-15)
    return np.where(w.imag == 0, w.real, np.nan)


def close(actual, expected, relative, absolute=1e-300):
    """Like `assert_allclose`, with an absolute tolerance for each element."""
    with np.errstate(invalid="ignore"):
        near = np.abs(actual - expected) <= relative * np.abs(expected) + absolute
    good = (
        (near & np.isfinite(expected))
        | (actual == expected)
        | np.isnan(actual) & np.isnan(expected)
    )
    assert good.all(), (np.argwhere(~good)[:3], actual[~good][:3], expected[~good][:3])


@pytest.mark.parametrize(
    ("ours", "theirs", "relative"),
    [
        (sym.erf, special.erf, 2e-15),
        (sym.erfc, special.erfc, 2e-13),
        (sym.erfcx, special.erfcx, 2e-13),
        (sym.lambertw, lambertw, 1e-14),
    ],
)
def test_to_relative_accuracy(ours, theirs, relative):
    close(ours(WHOLE_RANGE), theirs(WHOLE_RANGE), relative)


def test_gamma_and_its_logarithm():
    poles = (WHOLE_RANGE < 0) & (np.floor(WHOLE_RANGE) == WHOLE_RANGE)
    assert np.isnan(sym.gamma(WHOLE_RANGE[poles])).all()
    close(sym.gamma(WHOLE_RANGE[~poles]), special.gamma(WHOLE_RANGE[~poles]), 5e-13)
    close(sym.lgamma(WHOLE_RANGE), special.gammaln(WHOLE_RANGE), 1e-14, 2e-15)
    assert sym.gamma(np.arange(1, 8)).tolist() == [1, 1, 2, 6, 24, 120, 720]
    near_zeros = np.array([1, 2])[:, None] + [-1e-9, 0, 1e-12]
    close(sym.lgamma(near_zeros), special.gammaln(near_zeros), 1e-6)


def test_oscillating_functions_to_the_accuracy_of_their_envelope():
    points = WHOLE_RANGE[np.abs(WHOLE_RANGE) < 1e7]  # SciPy's own error grows with the argument
    size = np.abs(points)
    close(sym.j0(points), special.jv(0, points), 0, 2e-14 / np.sqrt(1 + size))
    j1 = np.where(size < 1, special.j1(points), special.jv(1, points))
    close(sym.j1(points), j1, 0, 2e-14 * np.minimum(size, (1 + size) ** -0.5))
    close(sym.sinc(points), np.sinc(points), 0, 5e-16)
    assert (sym.j0(0), sym.j1(0), sym.sinc(0), sym.sinc(3)) == (1, 0, 1, 0)
    assert sym.j0(1e300) ** 2 + sym.j1(1e300) ** 2 == pytest.approx(2e-300 / math.pi, abs=1e-314)


def test_lambertw_at_its_branch_point():
    w = -1 + np.logspace(-7, 0, 200)
    close(sym.lambertw(w * np.exp(w)), w, 0, 1e-15 / (1 + w))
    assert sym.lambertw(-math.exp(-1)) == -1


def test_voigt():
    places = np.concatenate([np.arange(-40, 800) / 16, np.logspace(-8, 12, 100)])[:, None, None]
    widths = np.concatenate([[0], np.logspace(-12, 6, 19), [4, 8.8, 8.9, 140]])
    sigmas = np.array([0, 1e-9, 1, 30])[:, None]
    expected = special.voigt_profile(places, sigmas, widths)
    close(sym.voigt(places, sigmas, widths), expected, 1e-12)
    close(1e-200 * sym.voigt(1e-200 * places, 1e-200, 1e-200), expected[:, 2:3, 13:14], 1e-12)
    close(sym.voigt(places, -1, -0.01), special.voigt_profile(places, 1, -0.01), 1e-10)
    assert sym.voigt(np.inf, 1, 1) == 0
    assert np.isnan(sym.voigt(*np.where(np.eye(3), np.nan, 1))).all()


@pytest.mark.parametrize(
    ("function", "slope"),
    [
        (sym.erf, lambda x: 2 / ROOT_PI * np.exp(-x * x)),
        (sym.erfc, lambda x: -2 / ROOT_PI * np.exp(-x * x)),
        (sym.erfcx, lambda x: 2 * x * special.erfcx(x) - 2 / ROOT_PI),
        (sym.gamma, lambda x: special.gamma(x) * special.digamma(x)),
        (sym.lgamma, special.digamma),
        (sym.j0, lambda x: special.jvp(0, x)),
        (sym.j1, lambda x: special.jvp(1, x)),
        (sym.sinc, lambda x: -np.pi * special.spherical_jn(1, np.pi * np.abs(x)) * np.sign(x)),
        (sym.lambertw, lambda x: np.exp(-lambertw(x)) / (1 + lambertw(x))),
    ],
)
def test_slopes(function, slope):
    points = np.concatenate([np.arange(-800, 0) / 40 + 0.01, np.arange(1, 2000) / 40, [1e-9]])
    if function not in (sym.gamma, sym.lgamma):
        points = np.append(points, 0)
    close(function(x).diff(x).eval(x=points), slope(points), 1e-11, 1e-14)


def test_the_error_functions_at_minus_infinity():
    assert (sym.erf(-np.inf), sym.erfc(-np.inf), sym.erfcx(-np.inf)) == (-1, 2, np.inf)


def test_the_slope_of_erfcx_does_not_cancel_far_out():
    points = np.logspace(7, 100, 50)
    close(sym.erfcx(x).diff(x).eval(x=points), -1 / (ROOT_PI * points**2), 1e-13)


def test_the_slopes_of_voigt():
    places, widths = np.arange(-12, 200)[:, None] / 8, np.array([0, 1e-6, 0.3, 5, 20])
    z = (places + 1j * widths) / (0.7 * math.sqrt(2))
    w = special.wofz(z)
    rate = (2j / ROOT_PI - 2 * z * w) / (0.7**2 * 2 * ROOT_PI)
    by_sigma = -(math.sqrt(2) * z * rate + w / (0.7**2 * math.sqrt(math.tau))).real
    slopes = sym.jacobian(sym.voigt(x, sigma, gamma), [x, sigma, gamma])
    found = sym.evaluate(slopes, {x: places, sigma: 0.7, gamma: widths})
    for actual, expected in zip(found, [rate.real, by_sigma, -rate.imag], strict=True):
        close(actual, expected, 1e-10, 1e-12)
    lorentzian = sym.jacobian(gamma / (math.pi * (x * x + gamma * gamma)), [x, sigma, gamma])
    at = {x: 0.4, sigma: 0, gamma: 1.5}
    np.testing.assert_allclose(slopes.eval(at), lorentzian.eval(at), rtol=1e-14)


def test_a_name_is_a_function_only_before_a_bracket():
    formula = sym.parse("gamma*gamma(gamma) + j0*voigt(x, sinc, gamma)")
    assert [s.name for s in formula.free_symbols] == ["gamma", "j0", "sinc", "x"]
    assert formula.eval(gamma=4, j0=0, sinc=1, x=0) == pytest.approx(24)
    assert sym.parse(str(formula)) is formula
    assert pickle.loads(pickle.dumps(formula)) is formula


def test_scipy_ufuncs_build_expressions():
    assert special.voigt_profile(x, sigma, 1) is sym.voigt(x, sigma, 1)
    assert special.gammaln(x) is sym.lgamma(x)
