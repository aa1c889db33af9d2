"""`fit`, from its arguments to its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from arael._fit.errors import FitError
from arael._fit.inputs.observations import SIGMA, place
from arael._fit.results.result import FitResult
from arael._fit.solving.minimizer import Callback, Minimizer
from arael._fit.solving.preparation import Model, Prepared, prepare
from arael._fit.solving.routes import solve
from arael._wording import counted
from arael_lm import LmConfig
from arael_model import Loss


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
    sigma_x: Any = None,
    time_unit: str | None = None,
    time_origin: Any = None,
    config: LmConfig | None = None,
    callback: Callback | None = None,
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
            an array; or the rows' covariance matrix. With several data sets, it may be a list
            with one for each.
        absolute_sigma: take the sigmas as known, so that the standard errors are not scaled by
            the scatter of the residuals.
        bounds: `(low, high)` by name, with None for no limit.
        fixed: values by name, or the names of parameters that stay at their start.
        loss: a robust loss such as `Huber(1.5)`, whose scale is in units of sigma.
        shared: with several data sets, the parameters that they have in common; each set gets its
            own `a[0]`, `a[1]`, ... of the others. By default all are shared.
        sigma_x: the standard deviation of the predictor, given as `sigma` is, or a dict of them by
            predictor. The fit then minimises orthogonal distances.
        time_unit: what dates and durations are counted in, such as "hours". The default suits
            their range; the result's `time_scale` has it.
        time_origin: the date from which dates are counted. The default is the earliest.
        config: how each descent steps and stops. Its `max_iters` and `time_limit` hold for the
            whole fit. The default is `LmConfig.auto()`, taken to the last digits.
        callback: sees every `Iteration`, whose `x` has the parameters that are not fixed, and
            stops the fit by returning True.
    """
    minimizer = Minimizer(config, callback)
    prepared = prepare(
        model, data, y, start, sigma, bounds, fixed, loss, shared, sigma_x, time_unit, time_origin
    )
    problem, warnings = prepared.problem, prepared.warnings
    if problem.count < problem.size:
        raise FitError(
            f"{counted(problem.count, 'point')} cannot determine {problem.size} parameters; "
            "add data, or fix some parameters"
        )
    found = solve(problem, minimizer)
    if found is None:
        raise FitError(
            f"{_fault_at_start(prepared) or 'the cost or its slope overflows at the start'}; "
            "give other start values, rescale the data, or remove the row"
        )
    if found.guessed:
        cause = _fault_at_start(prepared) or "the start led to no good fit"
        warnings.append(f"{cause}, so the fit began again from values on the scale of the data")
    _refuse_gaps(prepared, problem.parameters.values(found.x))
    return FitResult(problem, found, absolute_sigma, warnings, prepared.time_scale)


def _refuse_gaps(prepared: Prepared, values: list[float]) -> None:
    for data, frame in zip(prepared.problem.sets, prepared.frames, strict=True):
        if data.layout is not None and (row := data.harmful_gap(data.own(values))) is not None:
            raise FitError(
                f"{frame.place(row)}: a predictor is missing, but the function works across rows "
                "and needs it for the others; fill it in, or remove the row if you mean to"
            )


def _fault_at_start(prepared: Prepared) -> str | None:
    """Names the first row whose squared residual is not finite."""
    for data, frame in zip(prepared.problem.sets, prepared.frames, strict=True):
        curve, values = data.curve, data.own(prepared.problem.parameters.start)
        residuals = (data.left(values) - data.right(values)) / data.columns.get(SIGMA, 1.0)
        if (bad := ~np.isfinite(residuals**2)).any():
            row = int(bad.argmax())
            inputs = [(name, data.columns[name][row]) for name in curve.columns]
            inputs += zip(curve.parameters, values, strict=True)
            return (
                f"{place(frame, data.layout, row)}: the residual is {residuals[row]:g} "
                f"at the start ({', '.join(f'{name} = {value:g}' for name, value in inputs)})"
            )
    return None
