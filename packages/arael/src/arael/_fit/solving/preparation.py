"""From the arguments of a fit to the problem that they describe."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Sequence, Sized
from itertools import repeat
from typing import Any, NamedTuple

import arael_sym as sym
from arael._fit.curves.curve import Curve
from arael._fit.curves.data_set import DataSet
from arael._fit.curves.equation import from_equation, reads_as_predictor
from arael._fit.curves.function import from_function
from arael._fit.curves.signature import takes_argument
from arael._fit.errors import FitError
from arael._fit.inputs.frame import Frame, is_several
from arael._fit.inputs.observations import SIGMA, observe
from arael._fit.inputs.times import TimeScale
from arael._fit.solving.parameters import as_names, read_parameters
from arael._fit.solving.problem import Problem
from arael_model import Loss

Model = str | Callable[..., Any]


class Prepared(NamedTuple):
    problem: Problem
    frames: list[Frame]  # one for each data set, to say where a row came from
    time_scale: TimeScale | None
    warnings: list[str]


def prepare(
    model: Any,
    data: Any,
    y: Any,
    start: Any,
    sigma: Any,
    bounds: Any,
    fixed: Any,
    loss: Loss | None,
    shared: Any = None,
    sigma_x: Any = None,
    time_unit: str | None = None,
    time_origin: Any = None,
    response: str = "y",
) -> Prepared:
    """The arguments are those of `fit`; `response` is what the model calls an array `y`."""
    if loss is not None and not isinstance(loss, Loss):
        raise FitError(f"loss must be a loss object such as Huber(1.0), got {loss!r}")
    if fixed is not None:
        fixed = dict(fixed.items()) if hasattr(fixed, "items") else as_names("fixed", fixed)
    declared, count = tuple(fixed or ()), None
    if start is not None and hasattr(start, "keys"):
        declared += tuple(start.keys())
    elif isinstance(start, Sized):
        count = len(start)
    frames, response, several = _frames(model, data, y, response)
    if several and shared is not None:  # each set's curve would look through every a[17]
        declared = tuple(dict.fromkeys(re.sub(r"\[\d+\]$", "", str(name)) for name in declared))
    curves = []
    for own, frame in zip(_one_each("model", model, len(frames)), frames, strict=True):
        curves.append(_curve(own, frame, response, declared, count))
    if (scale := _time_scale(frames, curves, time_unit, time_origin)) is not None:
        start, bounds = scale.setting(start), scale.setting(bounds)
        fixed = scale.setting(fixed) if isinstance(fixed, dict) else fixed
    parameters, places = read_parameters(curves, shared, start, bounds, fixed)
    errors: Iterator[tuple[Any, Any]] = repeat((sigma, sigma_x))
    if several:
        lists = _one_each("sigma", sigma, len(frames)), _one_each("sigma_x", sigma_x, len(frames))
        errors = zip(*lists, strict=True)
    warnings: list[str] = []
    sets, free = [], set(parameters.free)
    for curve, frame, at, (of_y, of_x) in zip(curves, frames, places, errors, strict=False):
        warnings += curve.warnings
        seen = observe(frame, curve.columns, curve.predictors, of_y, of_x, scale, warnings)
        made = DataSet(curve, seen.columns, at, seen.layout, seen.correlation, seen.sigma_x)
        if of_y is not None or of_x is not None:
            _check_errors(made, frame.label, loss)
        sets.append(made if curve.exact else made.measured(parameters.start, free))
    return Prepared(Problem(sets, parameters, loss), frames, scale, warnings)


def _frames(model: Any, data: Any, y: Any, response: str) -> tuple[list[Frame], str, bool]:
    """The data sets, the name of the response, and whether the data were a list of sets.

    A single set is repeated for each of several models.
    """
    models = model if isinstance(model, list | tuple) else [model]
    response = y if isinstance(y, str) else response
    if (y is None or isinstance(y, str)) and is_several(data):
        parts = data * len(models) if len(data) == 1 else data
        frames = [Frame(part, None, f"data set {k}, ") for k, part in enumerate(parts)]
        return frames, response, True
    frames = [Frame(data, y, response=response) for _ in models]
    if frames and frames[0].hides_column and any(map(_has_predictor_y, models)):
        return [Frame(data, y, response="response") for _ in models], "response", False
    return frames, response, False


def _has_predictor_y(model: Any) -> bool:
    if isinstance(model, str):
        return reads_as_predictor(model, "y")
    return callable(model) and takes_argument(model, "y")


def _curve(
    model: Any, frame: Frame, response: str, declared: tuple[str, ...], count: int | None
) -> Curve:
    if isinstance(model, str):
        return from_equation(model, frame, response, declared)
    if callable(model):
        return from_function(model, frame, response, declared, count)
    raise FitError(f"the model must be an equation or a function, got {type(model).__name__}")


def _one_each(option: str, value: Any, count: int) -> Sequence[Any]:
    if not isinstance(value, list | tuple):
        return [value] * count
    if len(value) != count or not count:
        raise FitError(f"{option}: got {len(value)} for {count} data sets; give one, or one each")
    return value


def _time_scale(
    frames: list[Frame], curves: list[Curve], unit: str | None, origin: Any
) -> TimeScale | None:
    """One for the whole fit, so that times can be subtracted, and parameters shared."""
    if not "".join([frame.kinds for frame in frames]).strip("c"):
        if unit is not None or origin is not None:
            raise FitError("time_unit and time_origin need a column of dates or durations")
        return None
    read = (frame.read(curve.columns) for frame, curve in zip(frames, curves, strict=True))
    columns = [entry for own in read for entry in own.items()]
    return TimeScale.of(columns, unit, origin, any(frame.utc for frame in frames))


def _check_errors(data: DataSet, label: str, loss: Loss | None) -> None:
    """Refuse the kinds of errors that make no sense together."""
    if data.correlation is not None and (loss is not None or data.sigma_x):
        other = "a loss" if loss is not None else "sigma_x"
        raise FitError(f"{label}{other} needs independent rows; give sigma for each, not a matrix")
    if SIGMA in data.columns and data.columns[SIGMA].dtype.kind == "c" and data.size == data.rows:
        raise FitError(f"{label}sigma is complex, but the data are real")
    for name in data.sigma_x or ():
        parts = data.curve.components(data.columns) if data.curve.exact else []
        on_left = sym.symbol(name) in set(sym.free_symbols(part.sides[0] for part, _ in parts))
        if on_left or data.columns[name].dtype.kind == "c":
            raise FitError(f"{label}sigma_x: {name!r} must be real, and only on the right side")
