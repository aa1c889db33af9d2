"""Derivatives of functions that can only be called, by steps that suit their precision."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["relative_noise", "slope", "slopes", "typical_noise"]

_EPSILON = sys.float_info.epsilon
_PROBE_STEPS = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6, 1e-4, 1e-2)  # relative to the argument
_COARSEST = 1e-3  # the rounding of float16; anything rougher is a jump of the function itself
_MOST_BEND = 1e-3  # of the change; the truncation error is about its square
_ATTEMPTS = 5
_ASIDE = 0.03  # relative to the argument


def relative_noise(
    function: Callable[[float], ArrayLike], at: float, centre: ArrayLike | None = None
) -> float:
    """The rounding error of `function` near `at`, relative to the largest value that it returns.

    It is measured, because a float64 result may have passed through float32 or a text file. Over
    the shortest step that changes the result, a fourth difference holds nothing but noise
    (Moré and Wild, "Estimating computational noise", 2011). Give `centre = function(at)` if it is
    known, to save a call.
    """
    centre = np.asarray(function(at) if centre is None else centre)
    least = float(np.finfo(centre.dtype).eps) if centre.dtype.kind in "fc" else _EPSILON
    for relative in _PROBE_STEPS:
        step = _exact_step(at, relative * (abs(at) or 1.0))
        first = np.asarray(function(at + step))
        if ((first != centre) & ((first == first) | (centre == centre))).any():  # NaN is no change
            table = _widened([centre, first, *(function(at + k * step) for k in (2, 3, 4))])
            with np.errstate(all="ignore"):
                noise = _largest(np.diff(table, 4, axis=0)) / 4  # a lone error counts 4 to 6 times
                if relative > _PROBE_STEPS[0]:  # what a hundredth of this step changed was lost
                    noise = max(noise, _largest(table[1] - table[0]) / 100)
            if 0 < noise <= _COARSEST * (size := _largest(table)):
                least = max(least, noise / size)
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
    taken = _exact_step(at, _first_step(at, noise))
    return _adapted_slope(function, at, middle, noise, (function(at + taken), function(at - taken)))


def slopes(
    functions: Sequence[Callable[[float], ArrayLike]],
    ats: Sequence[float],
    centre: ArrayLike,
    noise: float,
) -> NDArray[Any]:
    """The `slope` of each of several functions that share a flat `centre`, as rows.

    Their first steps are judged together, which takes a fraction of the time.
    """
    middle = _widened(centre)
    steps = [_exact_step(at, _first_step(at, noise)) for at in ats]
    pairs = [(f(at + h), f(at - h)) for f, at, h in zip(functions, ats, steps, strict=True)]
    error = noise * _largest(middle)
    with np.errstate(all="ignore"):
        rises = _widened(np.array(pairs)).reshape(len(pairs), 2, len(middle)) - middle
        above, below = rises[:, 0], rises[:, 1]
        found = above - below
        changes, bends = np.abs([found, above + below]).max(axis=2).tolist()
        found /= 2 * np.array(steps)[:, None]
    for k, (change, bend) in enumerate(zip(changes, bends, strict=True)):
        is_finite = change / steps[k] < np.inf if steps[k] else False
        if not is_finite or _is_bent(change, bend, error, noise) or _is_faint(change, error, noise):
            found[k] = _adapted_slope(functions[k], ats[k], middle, noise, pairs[k])
    return np.asarray(found)


def _first_step(at: float, noise: float) -> float:
    """The cube root balances noise against truncation (Nocedal and Wright, section 8.1).

    The size of `at` is only a first guess at the scale on which the function changes.
    """
    return float(noise ** (1 / 3) * (abs(at) or 1.0))


def _is_bent(change: float, bend: float, error: float, noise: float) -> bool:
    return bool(bend > max(_MOST_BEND, 10 * noise ** (1 / 3)) * change + 100 * error)


def _is_faint(change: float, error: float, noise: float) -> bool:
    """Whether fewer than half of the digits are left."""
    return bool(change < error / noise**0.5)


def _adapted_slope(
    function: Callable[[float], ArrayLike],
    at: float,
    middle: NDArray[Any],
    noise: float,
    first: tuple[ArrayLike, ArrayLike],
) -> NDArray[Any]:
    """`first` holds the values one `_first_step` above and below."""
    step, shrunk = _first_step(at, noise), False
    error = noise * _largest(middle)
    factor = min(1000.0, noise ** (-1 / 5))
    for attempt in range(_ATTEMPTS):
        taken = _exact_step(at, step)
        above, below = (function(at + taken), function(at - taken)) if attempt else first
        with np.errstate(all="ignore"):
            ahead, behind = _widened(above) - middle, middle - _widened(below)
            ahead = np.where(np.isfinite(ahead), ahead, behind)
            behind = np.where(np.isfinite(behind), behind, ahead)
            change, bend = _largest(ahead + behind), _largest(ahead - behind)
        outside = not np.isfinite(ahead).any()  # the domain is narrower than the step
        if (outside or _is_bent(change, bend, error, noise)) and step > 1e-12 * abs(at):
            step, shrunk = step / min(factor, 100), True
        elif _is_faint(change, error, noise) and not shrunk:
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
    sizes = np.abs(values)
    largest = float(sizes.max(initial=0.0))
    return largest if largest < np.inf else float(sizes.max(initial=0.0, where=sizes < np.inf))
