"""Finite differences against derivatives in closed form."""

import numpy as np
import pytest

from arael_sym.differences import relative_noise, slope, slopes

X = np.linspace(0, 5, 40)


def decay(k):
    return 2 * np.exp(-k * X)


@pytest.mark.parametrize(
    ("function", "noise", "tolerance"),
    [
        (decay, 2e-16, 1e-9),
        (lambda k: decay(k).astype(np.float32), 1e-7, 1e-4),
        (lambda k: decay(k).astype(np.float32) + np.float64(0.1), 3e-8, 1e-4),
        (lambda k: decay(float(np.float32(k))), 2e-8, 1e-4),
        (lambda k: decay(k).round(5), 3e-6, 1e-3),
        (lambda k: decay(k).astype(np.float16), 1e-3, 3e-2),
    ],
)
@pytest.mark.parametrize("k", [0.5, 0.713])
def test_the_step_suits_the_precision(function, noise, tolerance, k):
    assert noise / 10 < relative_noise(function, k) < noise * 10
    np.testing.assert_allclose(slope(function, k), -X * decay(k), atol=tolerance)


@pytest.mark.parametrize(("at", "scale"), [(0, 1e-9), (1e-20, 1), (1.7e9, 20), (0, 1e6)])
def test_the_scale_of_the_function_is_found(at, scale):
    found = slope(lambda t: np.sin((t - at) / scale + X), at)
    np.testing.assert_allclose(found * scale, np.cos(X), atol=1e-5)


def test_a_scalar_a_complex_function_and_the_edge_of_a_domain():
    assert slope(np.exp, 1.0) == pytest.approx(np.e)
    assert slope(lambda t: np.exp(1j * t), 1.0) == pytest.approx(1j * np.exp(1j))
    assert slope(lambda t: 3 * t if t >= 1 else np.nan, 1.0) == pytest.approx(3)


@pytest.mark.parametrize(("lower", "upper", "at"), [(0, 0.5, 0), (0, 0.5, 0.5), (1, 1 + 1e-7, 1)])
def test_at_the_edge_of_a_narrow_domain(lower, upper, at):
    def bounded(k):
        return decay(k) if lower <= k <= upper else np.full(len(X), np.nan)

    np.testing.assert_allclose(slope(bounded, at), -X * decay(at), rtol=1e-4, atol=1e-7)


@np.errstate(all="ignore")
def test_slopes_together_adapt_each_step_that_needs_it():
    shapes = [
        np.sin,
        lambda t: (np.sin(t * 1e9) + 1 - np.cos(t * 1e9)) / 1e9,
        lambda t: np.sin(t / 1e6) * 1e6,
    ]
    shapes.append(lambda t: t + 0 * np.sqrt(t))  # defined on one side only
    functions = [lambda t, shape=shape: 1e-3 + X * shape(t) for shape in shapes]
    found = slopes(functions, [0.0] * 4, functions[0](0.0), 2e-16)
    np.testing.assert_allclose(found, [X] * 4, atol=1e-4)
