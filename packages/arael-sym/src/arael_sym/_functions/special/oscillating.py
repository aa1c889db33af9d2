"""The cardinal sine, and Bessel's functions of orders 0 and 1.

Bessel's functions are Chebyshev series, whose coefficients come from integrals at first use.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from arael_sym._functions.elementary import cos, sin, sqrt, where
from arael_sym._functions.function import function
from arael_sym._functions.special.tools import differentiated_as_written, polynomial, sin_pi

_SINC_SERIES_BELOW = 0.25
_SINC_SERIES = [(-(math.pi**2)) ** k / math.factorial(2 * k + 1) for k in range(9)]

_HANKEL_FROM = 8.0
_DEGREE = 17  # exact to rounding on both sides of that limit
_ANGLES = 32  # the midpoint rule's error is then the size of J(64) at 8
_HANKEL_STEP = 0.25  # of the trapezoidal rule, which converges geometrically here
_HANKEL_END = 7.0  # exp(-t^2) is 5e-22 there
_FLAT = 1e-16  # below this square, the functions equal their first terms


@differentiated_as_written
def sinc(x: Any) -> Any:
    """`sin(pi x) / (pi x)`, as in NumPy and SciPy; 1 at 0."""
    series = polynomial(_SINC_SERIES, x * x)
    return where(abs(x) < _SINC_SERIES_BELOW, series, sin_pi(x) / (math.pi * x))


@cache
def _coefficients(order: int) -> list[list[float]]:
    """The series of `J(x) / x^order` in `(x / 8)^2`, and of Hankel's P and `x Q` in `(8 / x)^2`."""
    degrees = np.arange(_DEGREE + 1)
    nodes = (degrees + 0.5) * math.pi / len(degrees)
    ratio = np.cos(nodes / 2)[:, None]  # its square is cos(node), moved to [0, 1]

    # Poisson's integral: Abramowitz and Stegun 9.1.20.
    angles = (np.arange(_ANGLES) + 0.5) * math.pi / _ANGLES
    inner = np.cos(_HANKEL_FROM * ratio * np.cos(angles)) * np.sin(angles) ** (2 * order)
    # Hankel's integral for P + iQ, with t^2 as its variable.
    t = np.arange(-_HANKEL_END, _HANKEL_END, _HANKEL_STEP)
    weights = np.exp(-t * t) * t ** (2 * order)
    x = _HANKEL_FROM / ratio
    outer = (1 + 0.5j * t * t / x) ** (order - 0.5) @ (weights / weights.sum())

    transform = np.cos(np.outer(degrees, nodes)) * np.where(degrees, 2, 1)[:, None] / len(degrees)
    return [(transform @ f).tolist() for f in (inner.mean(1), outer.real, outer.imag * x[:, 0])]


def _chebyshev(coefficients: list[float], unit: Any) -> Any:
    """Clenshaw's sum, for a variable in [0, 1]."""
    twice = 4 * unit - 2
    last: Any = 0.0
    before: Any = 0.0
    for coefficient in reversed(coefficients[1:]):
        last, before = twice * last + (coefficient - before), last
    return 0.5 * twice * last + (coefficients[0] - before)


def _bessel(order: int, x: Any) -> Any:
    inner, hankel_p, hankel_q = _coefficients(order)
    size = abs(x)
    small = where(x * x < _FLAT, 0.5**order, _chebyshev(inner, (x / _HANKEL_FROM) ** 2))
    unit = (_HANKEL_FROM / x) ** 2
    p, q = _chebyshev(hankel_p, unit), _chebyshev(hankel_q, unit) / size
    # The phase x - pi / 4 is expanded, since subtracting from a large x would round.
    plus, minus = sin(size) + cos(size), sin(size) - cos(size)
    wave = p * plus - q * minus if order == 0 else where(x < 0, -1, 1) * (p * minus + q * plus)
    return where(size < _HANKEL_FROM, x**order * small, wave / sqrt(size) / math.sqrt(math.pi))


def _j0_slope(x: Any) -> Any:
    return -j1(x)


def _j1_slope(x: Any) -> Any:
    return j0(x) - where(x * x < _FLAT, 0.5 - x * x / 16, j1(x) / x)


@function(derivs=_j0_slope)
def j0(x: Any) -> Any:
    """Bessel's function of the first kind and order 0."""
    return _bessel(0, x)


@function(derivs=_j1_slope)
def j1(x: Any) -> Any:
    """Bessel's function of the first kind and order 1."""
    return _bessel(1, x)
