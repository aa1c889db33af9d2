"""Lambert's W function, after Corless, Gonnet, Hare, Jeffrey and Knuth (1996)."""

import math
from typing import Any

from arael_sym._functions.elementary import exp, log1p, sqrt, where
from arael_sym._functions.function import function
from arael_sym._functions.special.tools import polynomial

# In p = sqrt(2 (e x + 1)), about the branch point at x = -1 / e.
_BRANCH_SERIES = (-1, 1, -1 / 3, 11 / 72, -43 / 540, 769 / 17280, -221 / 8505)
_SERIES_EXACT_BELOW = 0.01
_SERIES_STARTS_BELOW = 0.8
_HALLEY_STEPS = 3  # each cubes the error, which starts below 0.1


def _slope(x: Any) -> Any:
    w = lambertw(x)
    return exp(-w) / (1 + w)


@function(derivs=_slope)
def lambertw(x: Any) -> Any:
    """The `w` of at least -1 with `w * exp(w) == x`. It is NaN below `x = -1 / e`."""
    p = sqrt(2 * math.e * (x + math.exp(-1)))
    series = polynomial(_BRANCH_SERIES, p)
    logarithm = log1p(x)
    winitzki = logarithm * (1 - log1p(logarithm) / (2 + logarithm))
    w = where(p < _SERIES_STARTS_BELOW, series, winitzki)
    for _ in range(_HALLEY_STEPS):
        error = w - x * exp(-w)
        w -= error / (w + 1 - (w + 2) * error / (2 * w + 2))
    return where(p >= _SERIES_EXACT_BELOW, where(x == math.inf, x, w), series)
