"""Functions composed of the elementary ones."""

import math
from typing import Any

from arael_sym._functions.broadcast import elementwise
from arael_sym._functions.elementary import acos, asin, atan2, floor, log, log1p, sqrt, where
from arael_sym._functions.function import function

# The safe functions hold their squared denominators above this, which caps slopes at 1e6.
_LEAST_SQUARE = 1e-12
_ASINH_IS_LOG = 1e9  # beyond this, asinh(x) is log(2 x) to rounding


@elementwise
def ceil(x: Any) -> Any:
    """The smallest integer not below `x`. Its derivative is 0."""
    return -floor(-x)


@elementwise
def sign(x: Any) -> Any:
    """-1, 0 or 1; NaN for NaN. Its derivative is 0."""
    return where(x < 0, -1, where(x > 0, 1, floor(x)))  # floor keeps 0 and NaN, and is flat


def _select(a: Any, b: Any, low: Any, high: Any) -> Any:
    """`a` if `low < high`, `b` if `high < low`. In a tie a variable beats a constant."""
    # Comparisons with NaN are false, so the last alternative must be one that carries the NaN.
    if not math.isnan(b.value):
        return where(high < low, b, a)
    if not math.isnan(a.value):
        return where(low < high, a, b)
    return where(low <= high, a, where(high < low, b, a + b))


@elementwise
def minimum(a: Any, b: Any) -> Any:
    """The smaller value; NaN if either is NaN."""
    return _select(a, b, low=a, high=b)


@elementwise
def maximum(a: Any, b: Any) -> Any:
    """The larger value; NaN if either is NaN."""
    return _select(a, b, low=b, high=a)


def clamp(x: Any, low: Any, high: Any) -> Any:
    """`x` limited to [low, high]; NaN stays NaN. On a limit the derivative is still that of `x`."""
    return minimum(maximum(x, low), high)


@elementwise
def hypot(x: Any, y: Any) -> Any:
    """`sqrt(x*x + y*y)`."""
    return sqrt(x * x + y * y)


@elementwise
def log2(x: Any) -> Any:
    """The logarithm to base 2."""
    return log(x) / math.log(2)


@elementwise
def log10(x: Any) -> Any:
    """The logarithm to base 10."""
    return log(x) / math.log(10)


def radians(angle: Any) -> Any:
    return angle * (math.pi / 180)


def degrees(angle: Any) -> Any:
    return angle * (180 / math.pi)


@elementwise
def wrap_angle(angle: Any) -> Any:
    """The same direction as an angle between -pi and pi. Its derivative is 1."""
    return angle - math.tau * floor(angle * (1 / math.tau) + 0.5)


@function(derivs=lambda x: 1 / hypot(x, 1))
def asinh(x: Any) -> Any:
    """The inverse hyperbolic sine."""
    size = abs(x)
    result = where(
        size > _ASINH_IS_LOG, log(size) + math.log(2), log1p(size + x * x / (1 + hypot(x, 1)))
    )
    return where(x < 0, -result, result)


@function(derivs=lambda x: 1 / (sqrt(x - 1) * sqrt(x + 1)))
def acosh(x: Any) -> Any:
    """The inverse hyperbolic cosine."""
    return log1p(x - 1 + sqrt(x - 1) * sqrt(x + 1))


@function(derivs=lambda x: 1 / ((1 - x) * (1 + x)))
def atanh(x: Any) -> Any:
    """The inverse hyperbolic tangent."""
    return 0.5 * (log1p(x) - log1p(-x))


def _inverse_root(x: Any) -> Any:
    return where(x < 0, 0, 1 / sqrt(maximum(x, _LEAST_SQUARE)))


@function(derivs=lambda x: 0.5 * _inverse_root(x))
def safe_sqrt(x: Any) -> Any:
    """`sqrt(max(x, 0))`, with a derivative that is finite at 0 and zero below."""
    return sqrt(maximum(x, 0))


@function(derivs=lambda x: _inverse_root((1 - x) * (1 + x)))
def safe_asin(x: Any) -> Any:
    """`asin` of `x` clamped to [-1, 1], with a derivative finite at the ends and zero beyond."""
    return asin(clamp(x, -1, 1))


@function(derivs=lambda x: -_inverse_root((1 - x) * (1 + x)))
def safe_acos(x: Any) -> Any:
    """`acos` of `x` clamped to [-1, 1], with a derivative finite at the ends and zero beyond."""
    return acos(clamp(x, -1, 1))


def _safe_angle_partials(y: Any, x: Any) -> Any:
    reciprocal = 1 / maximum(x * x + y * y, _LEAST_SQUARE)
    return x * reciprocal, -y * reciprocal


@function(derivs=_safe_angle_partials)
def safe_atan2(y: Any, x: Any) -> Any:
    """`atan2`, with derivatives that fall to zero at the origin."""
    return atan2(y, x)
