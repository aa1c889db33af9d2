"""The coefficients of exp and log on rotations, as smooth functions of the squared angle.

Each closed form is 0/0 at zero, so below a threshold its Taylor series takes over.
"""

from math import factorial

from arael_sym._functions.elementary import cos, exp, expm1, quotient, sin, sqrt, where
from arael_sym._graph.expr import Scalar

_SMALL = 1e-2  # five terms are exact to rounding below this squared angle
_TERMS = range(5)
_SIMILARITY_TERMS = 12  # as exact, for a series that has the odd powers too


def _blend(squared: Scalar, coefficients: list[float], closed_form: Scalar) -> Scalar:
    series: Scalar = 0.0
    for coefficient in reversed(coefficients):
        series = coefficient + squared * series
    return where(squared < _SMALL, series, closed_form)  # type: ignore[no-any-return]


def half_cosine(squared: Scalar) -> Scalar:
    """cos(a/2)"""
    coefficients = [(-0.25) ** k / factorial(2 * k) for k in _TERMS]
    return _blend(squared, coefficients, cos(0.5 * sqrt(squared)))


def half_sine_ratio(squared: Scalar) -> Scalar:
    """sin(a/2) / a"""
    angle = sqrt(squared)
    coefficients = [0.5 * (-0.25) ** k / factorial(2 * k + 1) for k in _TERMS]
    return _blend(squared, coefficients, quotient(sin(0.5 * angle), angle))


def versine_ratio(squared: Scalar) -> Scalar:
    """(1 - cos a) / a^2"""
    ratio = half_sine_ratio(squared)
    return 2 * ratio * ratio


def sine_remainder(squared: Scalar) -> Scalar:
    """(a - sin a) / a^3"""
    sinc = 2 * half_sine_ratio(squared) * half_cosine(squared)
    coefficients = [(-1) ** k / factorial(2 * k + 3) for k in _TERMS]
    return _blend(squared, coefficients, quotient(1 - sinc, squared))


def cotangent_remainder(squared: Scalar) -> Scalar:
    """(1 - (a/2) cot(a/2)) / a^2"""
    product = 0.5 * quotient(half_cosine(squared), half_sine_ratio(squared))
    # |B(2k)| / (2k)! for the Bernoulli numbers B: Abramowitz and Stegun 4.3.70.
    coefficients = [1 / 12, 1 / 720, 1 / 30240, 1 / 1209600, 1 / 47900160]
    return _blend(squared, coefficients, quotient(1 - product, squared))


def similarity_coefficients(squared: Scalar, log_scale: Scalar) -> tuple[Scalar, Scalar, Scalar]:
    """(c, a, b) such that `c I + a W + b W^2` is the integral of `exp(u (s I + W))` over [0, 1].

    `W` is the skew matrix of a rotation vector and `s` the logarithm of the scale.
    """
    c: Scalar = 0.0
    a: Scalar = 0.0
    b: Scalar = 0.0
    for k in reversed(range(_SIMILARITY_TERMS)):  # Horner's rule, with W^3 = -squared W
        b, a = log_scale * b + a, log_scale * a + c - squared * b
        c = log_scale * c + 1 / factorial(k + 1)
    c = where(log_scale * log_scale < _SMALL, c, quotient(expm1(log_scale), log_scale))
    scale = exp(log_scale)
    versine = versine_ratio(squared)
    sinc = 2 * half_sine_ratio(squared) * half_cosine(squared)
    size = squared + log_scale * log_scale
    closed_a = quotient(scale * (log_scale * sinc + squared * versine) - expm1(log_scale), size)
    closed_b = quotient(scale * (log_scale * versine - sinc) + c, size)
    return c, where(size < _SMALL, a, closed_a), where(size < _SMALL, b, closed_b)
