"""The error functions and the Voigt profile, all of which are parts of Faddeeva's function w.

`w(z)` is the integral of `i exp(-t^2) / (pi (z - t))`. The trapezoidal rule gives it to rounding
once a term is added for the pole at z (Chiarella and Reichel, 1968). With the real part of z kept
midway between two nodes, nothing cancels, so the far tails keep their relative accuracy.
"""

import math
from typing import Any

from arael_sym._functions.elementary import cos, exp, floor, where
from arael_sym._functions.function import function
from arael_sym._functions.special.tools import differentiated_as_written, polynomial

_STEP = 0.5  # the rule's error is exp(-(pi / step)^2), or 7e-18
_NODES = 13  # on each side; beyond them the weight exp(-t^2) is below 1e-19
_POLE_MATTERS = math.pi / _STEP  # above this height the pole's term is below the rule's error
_FAR = 1e8  # beyond this, erfcx(x) is 1 / (sqrt(pi) x) to rounding
_LORENTZIAN_FROM = 150  # widths of the Gaussian, beyond which five terms are exact to rounding
_MOMENTS = (1, 1, 3, 15, 105)  # the even moments of a standard Gaussian
_ERF_SERIES_BELOW = 0.5
_ERF_SERIES = [(-1) ** k / (math.factorial(k) * (2 * k + 1)) for k in range(13)]
_ROOT_PI = math.sqrt(math.pi)


def _pole_term(x: Any, y: Any) -> Any:
    """The size of the pole's term at `x + iy`; its phase is `-2xy`."""
    term = 2 * exp((y - x) * (y + x)) / (1 + exp(math.tau / _STEP * y))
    return where(y < _POLE_MATTERS, term, 0)


@differentiated_as_written
def erfcx(x: Any) -> Any:
    """`exp(x^2) * erfc(x)`, which neither overflows nor underflows for large positive `x`."""
    nodes = [(k + 0.5) * _STEP for k in reversed(range(_NODES))]
    total = sum(math.exp(-t * t) / (t * t + x * x) for t in nodes)
    rule = where(abs(x) > _FAR, 1 / (_ROOT_PI * x), 2 * _STEP / math.pi * x * total)
    return rule + _pole_term(0, x)


@function(derivs=lambda x: -2 / _ROOT_PI * exp(-x * x))
def erfc(x: Any) -> Any:
    """`1 - erf(x)`, accurate for large `x`."""
    tail = exp(-x * x) * erfcx(abs(x))
    return where(x < 0, 2 - tail, tail)


@function(derivs=lambda x: 2 / _ROOT_PI * exp(-x * x))
def erf(x: Any) -> Any:
    """The error function."""
    series = 2 / _ROOT_PI * x * polynomial(_ERF_SERIES, x * x)
    return where(abs(x) < _ERF_SERIES_BELOW, series, 1 - erfc(x))


def _real_part(x: Any, y: Any) -> Any:
    """The real part of `w(x + iy)`. The nodes are `shift + k step`."""
    middle = (floor(x / _STEP) + 0.5) * _STEP
    shift = x - middle
    total = 1 / (middle * middle + y * y)
    for side in (-_STEP, _STEP):
        ratio = exp(-2 * side * shift)
        branch: Any = 0.0
        for k in range(_NODES, 0, -1):
            gap = middle - k * side
            branch = ratio * (branch + math.exp(-((k * side) ** 2)) / (gap * gap + y * y))
        total += branch
    rule = _STEP / math.pi * y * exp(-shift * shift) * total
    return rule + _pole_term(x, y) * cos(2 * x * y)


def _blurred_lorentzian(x: Any, sigma: Any, gamma: Any) -> Any:
    """The real part of `(1 + s + 3 s^2 + ...) / (pi u)`: `u = gamma + ix`, `s = -(sigma / u)^2`."""
    scale = abs(x) + abs(gamma)  # keeps the squares in range
    x, sigma, gamma = x / scale, sigma / scale, gamma / scale
    squared = x * x + gamma * gamma
    real, imaginary = gamma / squared, -x / squared
    s_real = sigma * sigma * (imaginary - real) * (imaginary + real)
    s_imaginary = -2 * sigma * sigma * real * imaginary
    total: Any = 0.0
    for moment in _MOMENTS:
        total += moment * real
        real, imaginary = (
            real * s_real - imaginary * s_imaginary,
            real * s_imaginary + imaginary * s_real,
        )
    return where(scale == math.inf, 0, total / (math.pi * scale))


@differentiated_as_written
def voigt(x: Any, sigma: Any, gamma: Any) -> Any:
    """A Gaussian of deviation `sigma` convolved with a Lorentzian of half width `gamma`.

    Its area is 1, as that of SciPy's `voigt_profile`. Either width may be zero. The sign of `sigma`
    does not matter, and the profile continues smoothly to a negative `gamma`.
    """
    width = math.sqrt(2) * abs(sigma)
    near = _real_part(x / width, gamma / width) / (_ROOT_PI * width)
    distance = abs(x) + abs(gamma)
    is_far = distance > _LORENTZIAN_FROM * abs(sigma)
    profile = where(is_far, _blurred_lorentzian(x, sigma, gamma), near)
    return where(distance + width == 0, math.inf, profile)
