"""Elementary functions on all lanes at once, to within a few units in the last place.

Each reduces its argument to a small interval and sums a Taylor series there, in double precision.
Lanes that the reduction cannot serve (huge, non-finite, out of the domain) take the C library's
answer, so special values behave exactly as they do in NumPy.
"""

from __future__ import annotations

import math
from collections.abc import Callable

from arael_model._native.ir import Lanes

Fallback = Callable[..., Lanes]  # (function name, *arguments) -> the C library's result

_ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, which lands in the low bits
# Constants split into parts short enough that a product with the quotient is exact.
_HALF_PI = (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21)
_LN2 = (0.6931471803691238, 1.9082149292705877e-10)


def sin_cos(x: Lanes, fallback: Fallback) -> tuple[Lanes, Lanes]:
    quadrant, r = _reduce(x, _HALF_PI)
    z = r * r
    sine = r + r * z * _series(z, [(-1) ** k / math.factorial(2 * k + 1) for k in range(1, 9)])
    cosine = _series(z, [(-1) ** k / math.factorial(2 * k) for k in range(1, 9)]) * z + 1.0
    odd = quadrant.binary("and", 1).compare("ne", 0)
    fast = [
        _flip(odd.select(cosine, sine), quadrant),
        _flip(odd.select(sine, cosine), quadrant.binary("add", 1)),
    ]
    hard = abs(x).compare("ugt", 1e5)
    sine, cosine = _patch(hard, fast, lambda: [fallback("sin", x), fallback("cos", x)])
    return sine, cosine


def exp(x: Lanes) -> Lanes:
    x = x.compare("olt", -746.0).select(x.like(-746.0), x)
    x = x.compare("ogt", 710.0).select(x.like(710.0), x)
    power, r = _reduce(x, _LN2)
    value = r + r * r * _series(r, [1 / math.factorial(k) for k in range(2, 14)]) + 1.0
    # Two factors, since 2^power itself may be out of range when the product is not.
    biased = power.binary("add", 2 * 1023).binary("and", 0xFFF)
    half = biased.binary("lshr", 1)
    for exponent in (half, biased.binary("sub", half)):
        value *= exponent.binary("shl", 52).cast("bitcast", "double")
    return value


def log(x: Lanes, fallback: Fallback) -> Lanes:
    # x = 2^e m with sqrt(1/2) <= m < sqrt(2), and log m = 2 atanh((m - 1) / (m + 1)).
    lowest = 0x3FE6A09E667F3BCD  # the bits of sqrt(1/2)
    shifted = x.cast("bitcast", "i64").binary("add", (1023 << 52) - lowest)
    m = shifted.binary("and", (1 << 52) - 1).binary("add", lowest).cast("bitcast", "double")
    e = shifted.binary("lshr", 52).binary("or", 1075 << 52).cast("bitcast", "double")
    e -= 2.0**52 + 1023
    s = (m - 1.0) / (m + 1.0)
    z = s * s
    tail = s * z * _series(z, [2 / (2 * k + 1) for k in range(1, 11)])
    fast = e * _LN2[0] + (s * 2.0 + (e * _LN2[1] + tail))
    hard = x.compare("ult", 2.0**-1022).binary("or", x.compare("oeq", math.inf))
    return _patch(hard, [fast], lambda: [fallback("log", x)])[0]


def log1p(x: Lanes, fallback: Fallback) -> Lanes:
    u = x.intrinsic("arithmetic.fence") + 1.0
    logarithm = log(u, fallback)
    corrected = logarithm + (x - (u - 1.0)) / u  # makes up for the rounding of u
    return abs(logarithm).compare("olt", math.inf).select(corrected, logarithm)


def atan2(y: Lanes, x: Lanes, fallback: Fallback) -> Lanes:
    width, height = abs(x), abs(y)
    steep = height.compare("ogt", width)
    low, high = steep.select(width, height), steep.select(height, width)
    # Past pi / 8, measure from the diagonal: atan t = pi / 4 + atan((t - 1) / (t + 1)).
    diagonal = low.compare("ogt", high * math.tan(math.pi / 8))
    t = diagonal.select(low - high, low) / diagonal.select(low + high, high)
    z = t * t
    angle = t + t * z * _series(z, [(-1) ** k / (2 * k + 1) for k in range(1, 20)])
    angle = diagonal.select(angle + math.pi / 4, angle)
    angle = steep.select(math.pi / 2 - angle, angle)
    angle = x.compare("olt", 0.0).select(math.pi - angle, angle)
    size = width + height
    hard = size.compare("ult", 1e-300).binary("or", size.compare("ogt", 1e300))
    return _patch(hard, [angle.intrinsic("copysign", y)], lambda: [fallback("atan2", y, x)])[0]


def _reduce(x: Lanes, period: tuple[float, ...]) -> tuple[Lanes, Lanes]:
    """The integer `k` nearest `x / period`, in the low bits of an integer, and `x - k period`."""
    rounded = x * (1 / sum(period)) + _ROUNDER
    k = rounded - _ROUNDER
    for part in period:
        x -= k * part
    return rounded.cast("bitcast", "i64"), x


def _series(z: Lanes, coefficients: list[float]) -> Lanes:
    """A polynomial by Horner's rule on its even and odd terms, which halves the latency."""
    square = z * z
    even, odd = (z.like(terms[-1]) for terms in (coefficients[::2], coefficients[1::2]))
    for coefficient in reversed(coefficients[::2][:-1]):
        even = even * square + coefficient
    for coefficient in reversed(coefficients[1::2][:-1]):
        odd = odd * square + coefficient
    return odd * z + even


def _flip(value: Lanes, quadrant: Lanes) -> Lanes:
    """Negate where bit 1 of the quadrant is set."""
    sign = quadrant.binary("and", 2).binary("shl", 62)
    return value.cast("bitcast", "i64").binary("xor", sign).cast("bitcast", "double")


def _patch(hard: Lanes, fast: list[Lanes], slow: Callable[[], list[Lanes]]) -> list[Lanes]:
    """The fast results, with the slow ones in the hard lanes; computed only if there are any."""
    builder = hard.builder
    bits = builder.value(f"bitcast {hard} to i{hard.count}")
    before = builder.block
    with builder.when(builder.value(f"icmp ne i{hard.count} {bits}, 0"), rarely=True):
        patched = [hard.select(exact, value) for exact, value in zip(slow(), fast, strict=True)]
        inside = builder.block
    return [
        value.emit(f"phi {value.type} [{value.name}, %{before}], [{other.name}, %{inside}]")
        for value, other in zip(fast, patched, strict=True)
    ]
