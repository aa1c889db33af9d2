"""The coefficients of exp and log on rotations, as smooth functions of the squared angle.

Each closed form is 0/0 at zero, so below a threshold its Taylor series takes over.
"""

from math import factorial

from arael_sym._functions.elementary import cos, quotient, sin, sqrt, where
from arael_sym._graph.expr import Scalar

_SMALL = 1e-2  # five terms are exact to rounding below this squared angle
_TERMS = range(5)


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
    coefficients = [1 / 12, 1 / 720, 1 / 30240, 1 / 1209600, 1 / 47900160]
    return _blend(squared, coefficients, quotient(1 - product, squared))
