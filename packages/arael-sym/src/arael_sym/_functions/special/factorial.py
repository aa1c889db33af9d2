"""The gamma function and its logarithm."""

import math
from functools import cache
from typing import Any

import numpy as np

from arael_sym._functions.elementary import exp, floor, log, where
from arael_sym._functions.function import function
from arael_sym._functions.special.tools import differentiated_as_written, polynomial, sin_pi

_STIRLING_FROM = 10  # from here, less a half, the series below is exact to rounding
# B(2k) / (2k (2k - 1)) for the Bernoulli numbers B: Abramowitz and Stegun 6.1.40.
_STIRLING = (1 / 12, -1 / 360, 1 / 1260, -1 / 1680, 1 / 1188, -691 / 360360, 1 / 156)
_TAYLOR_TERMS = 28  # each is a quarter of the one before it
_ZETA_TERMS = 200


def _zeta_less_one(k: int) -> float:
    """A direct sum, with Euler and Maclaurin's formula for the rest."""
    n = float(_ZETA_TERMS)
    rest = n**-k * (n / (k - 1) + 1 / 2 + k / (12 * n) - k * (k + 1) * (k + 2) / (720 * n**3))
    return math.fsum([rest, *(j**-k for j in range(2, _ZETA_TERMS))])


@cache
def _taylor() -> list[float]:
    """The series of `lgamma(2 + z)`: Abramowitz and Stegun 6.1.33."""
    later = [(-1) ** k * _zeta_less_one(k) / k for k in range(2, _TAYLOR_TERMS)]
    return [0.0, 1 - np.euler_gamma, *later]


def _reduced(x: Any) -> tuple[Any, Any]:
    """For `x >= -1/2`, a logarithm and a factor: gamma is `exp(logarithm)` times the factor.

    Below 3/2 it is divided by the factor instead.
    """
    nearest = floor(x + 0.5)
    z = x - nearest
    factor = where(nearest < 2, x, 1) * where(nearest < 1, 1 + x, 1)
    for k in range(2, _STIRLING_FROM - 1):
        factor *= where(k < nearest, k + z, 1)
    inverse = 1 / x
    correction = inverse * polynomial(_STIRLING, inverse * inverse)
    stirling = (x - 0.5) * (log(x) - 1) + (0.5 * math.log(math.tau) - 0.5 + correction)
    small = nearest < _STIRLING_FROM
    return where(small, polynomial(_taylor(), z), stirling), where(small, factor, 1)


def _mirrored(x: Any) -> Any:
    return where(x < -0.5, -x, x)


def _divides(x: Any) -> Any:
    return floor(_mirrored(x) + 0.5) < 2


def _reflection(x: Any) -> Any:
    """`gamma(x) * gamma(-x)`"""
    return -math.pi / (x * sin_pi(x))


@differentiated_as_written
def lgamma(x: Any) -> Any:
    """The logarithm of the absolute value of the gamma function, as SciPy's `gammaln`."""
    logarithm, factor = _reduced(_mirrored(x))
    direct = logarithm + where(_divides(x), -1, 1) * log(abs(factor))
    return where(x < -0.5, log(abs(_reflection(x))) - direct, direct)


def _gamma_slope(x: Any) -> Any:
    (digamma,) = lgamma._partials([x])
    return gamma(x) * digamma


@function(derivs=_gamma_slope)
def gamma(x: Any) -> Any:
    """The gamma function: `gamma(n + 1)` is n factorial. It is NaN at the negative integers."""
    logarithm, factor = _reduced(_mirrored(x))
    direct = exp(logarithm) * where(_divides(x), 1 / factor, factor)
    reflected = where(x == floor(x), math.nan, _reflection(x) / direct)
    return where(x < -0.5, reflected, direct)
