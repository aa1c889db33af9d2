"""The parameters of a fit: their names across data sets, starts, bounds, and which are fixed."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence, Set, Sized
from typing import Any, NamedTuple

import numpy as np

from arael._fit.curves.curve import Curve
from arael._fit.errors import FitError, listed, suggestion
from arael_lm.arrays import Floats

Bounds = tuple[list[float], list[float]]


class Parameters(NamedTuple):
    names: Sequence[str]
    start: list[float]
    free: Sequence[int]  # the positions of the unknowns
    bounds: Bounds | None  # of the unknowns
    given: Set[int]  # the positions whose start the caller chose

    def values(self, x: list[float]) -> list[float]:
        """All parameters, from the unknowns."""
        if len(x) == len(self.start):
            return x
        values = self.start.copy()
        for k, value in zip(self.free, x, strict=True):
            values[k] = value
        return values


def read_parameters(
    curves: list[Curve], shared: Iterable[str] | None, start: Any, bounds: Any, fixed: Any
) -> tuple[Parameters, list[Sequence[int]]]:
    """The parameters that these settings describe, and each curve's positions among them."""
    if len(curves) == 1 and shared is bounds is fixed is None:
        names, every = curves[0].parameters, range(len(curves[0].parameters))
        if values := _whole_start(names, start):  # the usual fit, ahead of the slower reader
            return Parameters(names, values, every, None, set(every)), [every]
    read = _Reader(curves, shared, start, bounds, fixed)
    return Parameters(read.names, read.start, read.free, read.bounds, read.given), read.places


def _whole_start(names: Sequence[str], start: Any) -> list[float] | None:
    """The values, if `start` is a dict or a list with a finite number for just these names."""
    if type(start) not in (dict, list) or len(start) != len(names):
        return None
    values = list(map(_number, map(start.get, names) if type(start) is dict else start))
    return values if math.isfinite(sum(values)) else None


def clipped(x: list[float], bounds: Bounds | None) -> list[float]:
    return x if bounds is None else list(map(min, map(max, x, bounds[0]), bounds[1]))


def stepped(x: Floats, step: Floats, bounds: Floats) -> Floats:
    """`x + step`, where a step to one of the two `bounds` ends on it in spite of rounding."""
    lower, upper = bounds
    return np.where(step <= lower - x, lower, np.where(step >= upper - x, upper, x + step))


class _Reader:
    def __init__(
        self, curves: list[Curve], shared: Iterable[str] | None, start: Any, bounds: Any, fixed: Any
    ) -> None:
        self._lay_out(curves, shared)
        self.start = [1.0] * len(self.names)
        self.given: set[int] = set()
        for curve in curves if len(curves) == 1 else dict.fromkeys(curves):
            if curve.defaults:
                self._set("start", {n: v for n, v in curve.defaults.items() if n in self._meanings})
        if start is not None:
            self._set("start", start if hasattr(start, "items") else self._in_order(start))
        self.free: Sequence[int] = range(len(self.names))
        if fixed:
            if isinstance(fixed, Mapping):
                self._set("fixed", fixed)
            held = {k for name in fixed for k in self._find("fixed", name)}
            self.free = [k for k in self.free if k not in held]
        if not self.free:
            raise FitError("there is nothing to fit: every name is a column or is fixed")
        unbounded = bounds is None or (isinstance(bounds, Sized) and not len(bounds))
        self.bounds = None if unbounded else self._bounds(bounds)

    def _lay_out(self, curves: list[Curve], shared: Iterable[str] | None) -> None:
        if len(curves) == 1 and shared is None:
            self.names: Sequence[str] = curves[0].parameters
            self.places: list[Sequence[int]] = [range(len(self.names))]
            self._meanings = {name: [k] for k, name in enumerate(self.names)}
            return
        plain = list(dict.fromkeys(name for curve in curves for name in curve.parameters))
        common = plain if shared is None else as_names("shared", shared)
        for name in common:
            if name not in plain:
                raise _no_such_parameter("shared", name, plain)
        positions: dict[str, int] = {}
        self.places, self._meanings = [], {}
        for number, curve in enumerate(curves):
            full = [n if n in common else f"{n}[{number}]" for n in curve.parameters]
            self.places.append([positions.setdefault(name, len(positions)) for name in full])
            for name, own in zip(curve.parameters, full, strict=True):
                self._meanings[own] = [positions[own]]
                if own != name:
                    self._meanings.setdefault(name, []).append(positions[own])
        self.names = list(positions)

    def _find(self, option: str, name: str) -> list[int]:
        if name not in self._meanings:
            raise _no_such_parameter(option, name, self._meanings)
        return self._meanings[name]

    def _entries(self, settings: Mapping[str, Any]) -> Iterable[tuple[str, Any]]:
        """`a[1]` comes after `a`, and so overrides it."""
        if len(self.places) == 1:
            return settings.items()
        return sorted(settings.items(), key=lambda entry: str(entry[0]).endswith("]"))

    def _in_order(self, start: Any) -> dict[str, Any]:
        if not hasattr(start, "__len__") or isinstance(start, str) or len(start) != len(self.names):
            raise FitError(f"start: give a dict, or one number for each of {listed(self.names)}")
        return dict(zip(self.names, start, strict=True))

    def _set(self, option: str, settings: Mapping[str, Any]) -> None:
        for name, value in self._entries(settings):
            positions = self._find(option, name)
            each = (
                iter(value) if len(positions) > 1 and np.shape(value) == (len(positions),) else None
            )
            for k in positions:
                self.start[k] = number = _number(next(each) if each else value)
                if not math.isfinite(number):
                    raise FitError(f"{option}: {name} must be a finite number, got {value!r}")
                self.given.add(k)

    def _bounds(self, bounds: Mapping[str, Any]) -> Bounds:
        if not isinstance(bounds, Mapping):
            raise FitError("bounds: give a dict such as {'k': (0, None)}")
        limits = [(-math.inf, math.inf)] * len(self.names)
        for name, pair in self._entries(bounds):
            positions, low, high = self._find("bounds", name), math.nan, math.nan
            if hasattr(pair, "__len__") and len(pair) == 2:
                low = -math.inf if pair[0] is None else _number(pair[0])
                high = math.inf if pair[1] is None else _number(pair[1])
            if not low < high:
                raise FitError(
                    f"bounds: {name} needs (low, high) with low < high, and None for no limit; "
                    f"got {pair!r}. To hold it at one value, fix it"
                )
            for k in positions:
                limits[k] = low, high
        for k, (low, high) in enumerate(limits):
            if k in self.given and not low <= self.start[k] <= high:
                raise FitError(
                    f"{self.names[k]} = {self.start[k]:g} is outside its bounds, "
                    f"{low:g} to {high:g}; change one or the other"
                )
            if k not in self.given and not low < 1 < high:
                self.start[k] = _inside(low, high)
        return [limits[k][0] for k in self.free], [limits[k][1] for k in self.free]


def as_names(option: str, names: Any) -> list[str]:
    if not isinstance(names, Iterable):
        raise FitError(f"{option}: give the names of parameters, such as ['k']; got {names!r}")
    return [names] if isinstance(names, str) else list(names)


def _no_such_parameter(option: str, name: str, known: Iterable[str]) -> FitError:
    hint = suggestion(name, known, "parameters")
    return FitError(f"{option}: there is no parameter {name!r}; {hint}")


def _inside(low: float, high: float) -> float:
    if math.isinf(high):
        return 2 * low
    return high - (abs(high) or 1.0) if math.isinf(low) else (low + high) / 2


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan
