"""`fit`, from its arguments to its result."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence, Sized
from typing import Any

import numpy as np

from arael._fit.curves.curve import Curve
from arael._fit.curves.equation import from_equation
from arael._fit.curves.function import from_function
from arael._fit.errors import FitError
from arael._fit.inputs.data import SIGMA, Frame, is_several
from arael._fit.results.result import FitResult
from arael._fit.solving.parameters import Parameters, as_names
from arael._fit.solving.problem import DataSet, Problem
from arael._fit.solving.restarts import solve
from arael._wording import counted
from arael_model import Loss

Model = str | Callable[..., Any]


@np.errstate(all="ignore")
def fit(
    model: Model | Sequence[Model],
    data: Any,
    y: Any = None,
    *,
    start: Mapping[str, float] | Sequence[float] | None = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, float] | Iterable[str] | None = None,
    loss: Loss | None = None,
    shared: Iterable[str] | None = None,
) -> FitResult:
    """Find the parameters that minimise the sum of `((left - right) / sigma)^2` over the rows.

    Bad input raises `FitError`, or `ParseError` for the text of an equation. A fit that does not
    converge raises nothing: see the result's `converged` and `warnings`.

    Args:
        model: an equation such as `"y = a*exp(-k*x)"`, its right side alone, or a function such
            as `f(x, a, k)`. Names that are not columns are parameters. With several data sets,
            one model for all or a list with one for each.
        data: a dict of columns, a data frame, a structured array, a list of records, a table or
            its path; a list of such data sets; or the array `x`, if `y` is an array.
        y: the left side of a model that has none: a column's name (by default "y") or an array.
        start: values by name, or all of them in order. The default is 1.
        sigma: each row's standard deviation: a column's name, a formula of columns, a number or
            an array. With several data sets, it may be a list with one for each.
        absolute_sigma: take the sigmas as known, so that the standard errors are not scaled by
            the scatter of the residuals.
        bounds: `(low, high)` by name, with None for no limit.
        fixed: values by name, or the names of parameters that stay at their start.
        loss: a robust loss such as `Huber(1.5)`, whose scale is in units of sigma.
        shared: with several data sets, the parameters that they have in common; each set gets its
            own `a[0]`, `a[1]`, ... of the others. By default all are shared.
    """
    if loss is not None and not isinstance(loss, Loss):
        raise FitError(f"loss must be a loss object such as Huber(1.0), got {loss!r}")
    response = y if isinstance(y, str) else "y"
    frames, sigmas = _data_sets(model, data, y, sigma)
    if fixed is not None:
        fixed = dict(fixed.items()) if hasattr(fixed, "items") else as_names("fixed", fixed)
    declared, count = tuple(fixed or ()), None
    if start is not None and hasattr(start, "keys"):
        declared += tuple(start.keys())
    elif isinstance(start, Sized):
        count = len(start)
    curves = [
        _curve(own, frame, response, declared, count)
        for own, frame in zip(_one_each("model", model, len(frames)), frames, strict=True)
    ]
    parameters = Parameters(curves, shared, start, bounds, fixed)
    warnings: list[str] = []
    sets = []
    for curve, frame, own, places in zip(curves, frames, sigmas, parameters.places, strict=True):
        warnings += curve.warnings
        sets.append(DataSet(curve, frame.gather(curve.columns, own, warnings), places))
    problem = Problem(sets, parameters, loss)
    if problem.count < problem.size:
        raise FitError(
            f"{counted(problem.count, 'point')} cannot determine {problem.size} parameters; "
            "add data, or fix some parameters"
        )
    x = [parameters.start[k] for k in parameters.free]
    outcome, iterations, guessed = solve(problem, x)
    if outcome is None or guessed:
        fault = _fault_at_start(sets, frames, parameters)
        if outcome is None:
            raise FitError(
                f"{fault or 'the cost or its slope overflows at the start'}; "
                "give other start values, rescale the data, or remove the row"
            )
        cause = fault or "the start led to no good fit"
        warnings.append(f"{cause}, so the fit began again from values on the scale of the data")
    return FitResult(problem, outcome, iterations, absolute_sigma, warnings)


def _data_sets(model: Any, data: Any, y: Any, sigma: Any) -> tuple[list[Frame], Sequence[Any]]:
    """Each data set and its sigmas. A single one is repeated for each of several models."""
    copies = len(model) if isinstance(model, list | tuple) else 1
    if (y is None or isinstance(y, str)) and is_several(data):
        parts = data * copies if len(data) == 1 else data
        frames = [Frame(part, None, f"data set {k}, ") for k, part in enumerate(parts)]
        return frames, _one_each("sigma", sigma, len(frames))
    return [Frame(data, y) for _ in range(copies)], [sigma] * copies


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


def _fault_at_start(sets: list[DataSet], frames: list[Frame], parameters: Parameters) -> str | None:
    """Names the first row whose squared residual is not finite."""
    for data, frame in zip(sets, frames, strict=True):
        curve, values = data.curve, data.own(parameters.start)
        residuals = np.subtract(*data.sides(parameters.start)) / data.columns.get(SIGMA, 1.0)
        if (bad := ~np.isfinite(residuals**2)).any():
            row = int(bad.argmax())
            inputs = [(name, data.columns[name][row]) for name in curve.columns]
            inputs += zip(curve.parameters, values, strict=True)
            return (
                f"{frame.place(row)}: the residual is {residuals[row]:g} at the start "
                f"({', '.join(f'{name} = {value:g}' for name, value in inputs)})"
            )
    return None
