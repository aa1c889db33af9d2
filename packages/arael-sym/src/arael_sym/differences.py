"""Derivatives of functions that can only be called, by steps that suit their precision."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["relative_noise", "slope", "typical_noise"]

_EPSILON = sys.float_info.epsilon
_PROBE_STEPS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)  # relative to the argument
_COARSEST = 1e-3  # the rounding of float16; anything rougher is a jump of the function itself
_MOST_BEND = 1e-3  # of the change; the truncation error is about its square
_ATTEMPTS = 5
_ASIDE = 0.03  # relative to the argument


def relative_noise(function: Callable[[float], ArrayLike], at: float) -> float:
    """The rounding error of `function` near `at`, relative to the largest value that it returns.

    It is measured, because a float64 result may have passed through float32 or a text file. Over
    the shortest step that changes the result, a fourth difference holds nothing but noise
    (Moré and Wild, "Estimating computational noise", 2011).
    """
    centre = np.asarray(function(at))
    least = float(np.finfo(centre.dtype).eps) if centre.dtype.kind in "fc" else _EPSILON
    for relative in _PROBE_STEPS:
        step = _exact_step(at, relative * (abs(at) or 1.0))
        first = function(at + step)
        if not np.array_equal(first, centre, equal_nan=True):
            table = _widened([centre, first, *(function(at + k * step) for k in (2, 3, 4))])
            with np.errstate(all="ignore"):
                noise = _largest(np.diff(table, 4, axis=0)) / 4  # a lone error counts 4 to 6 times
                if relative > _PROBE_STEPS[0]:  # what a hundredth of this step changed was lost
                    noise = max(noise, _largest(table[1] - table[0]) / 100)
            if 0 < noise <= _COARSEST * _largest(table):
                least = max(least, noise / _largest(table))
            break
    return max(least, _EPSILON)


def typical_noise(function: Callable[[float], ArrayLike], at: float) -> float:
    """`relative_noise` for a function that may be near a root, as a residual is at its solution.

    There its rounding is large only relative to its value, so it is measured a little to one side.
    """
    aside = _ASIDE * (abs(at) or 1.0)
    points = (at + aside, at - aside, at)
    return relative_noise(function, max(points, key=lambda x: _largest(_widened(function(x)))))


def slope(
    function: Callable[[float], ArrayLike],
    at: float,
    centre: ArrayLike | None = None,
    noise: float | None = None,
) -> NDArray[Any]:
    """The derivative of `function` at `at` by central differences, in double precision.

    Give `centre = function(at)` and the `relative_noise` if they are known, to save calls. Where
    one side is NaN, as at the edge of a domain, the other is used; where both are, the result is 0.
    """
    middle = _widened(function(at) if centre is None else centre)
    noise = relative_noise(function, at) if noise is None else noise
    # The cube root balances noise against truncation (Nocedal and Wright, section 8.1). The size
    # of `at` is only a first guess at the scale on which the function changes.
    step, shrunk = noise ** (1 / 3) * (abs(at) or 1.0), False
    error = noise * _largest(middle)
    most_bend = max(_MOST_BEND, 10 * noise ** (1 / 3))
    factor = min(1000.0, noise ** (-1 / 5))
    for _ in range(_ATTEMPTS):
        taken = _exact_step(at, step)
        above, below = function(at + taken), function(at - taken)
        with np.errstate(all="ignore"):
            ahead, behind = _widened(above) - middle, middle - _widened(below)
            ahead = np.where(np.isfinite(ahead), ahead, behind)
            behind = np.where(np.isfinite(behind), behind, ahead)
            change, bend = _largest(ahead + behind), _largest(ahead - behind)
        outside = not np.isfinite(ahead).any()  # the domain is narrower than the step
        if (outside or bend > most_bend * change + 100 * error) and step > 1e-12 * abs(at):
            step, shrunk = step / min(factor, 100), True
        elif change < error / noise**0.5 and not shrunk:  # fewer than half of the digits are left
            step = max(step * factor, noise ** (1 / 3) if change <= error else 0.0)
        else:
            break
    with np.errstate(all="ignore"):
        return np.asarray(np.nan_to_num((ahead + behind) / (2 * taken), nan=0, posinf=0, neginf=0))


def _exact_step(at: float, step: float) -> float:
    """Nearly `step`, such that adding it to `at` rounds nothing."""
    return (at + step) - at


def _widened(values: Any) -> NDArray[Any]:
    return np.asarray(values, np.complex128 if np.iscomplexobj(values) else np.float64)


def _largest(values: NDArray[Any]) -> float:
    """The largest finite magnitude."""
    return float(np.abs(values).max(initial=0.0, where=np.isfinite(values)))
