"""`fit_many`, from its arguments to its result."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
from numpy.typing import NDArray

import arael_sym as sym
from arael._fit.curves.data_set import DataSet
from arael._fit.curves.equation import response_of
from arael._fit.errors import FitError
from arael._fit.inputs.frame import Columns, Frame
from arael._fit.inputs.observations import SIGMA
from arael._fit.many.result import FitManyResult
from arael._fit.many.scheduling import Job, fit_all, kept
from arael._fit.solving.diagnosis import far_offsets, shift_advice
from arael._fit.solving.parameters import Parameters
from arael._fit.solving.preparation import Model, prepare
from arael._fit.solving.problem import Problem
from arael_lm.arrays import Doubles
from arael_model import Loss


@np.errstate(all="ignore")
def fit_many(
    model: Model,
    x: Any,
    ys: Any,
    *,
    start: Mapping[str, Any] | Sequence[Any] | None = None,
    sigma: Any = None,
    absolute_sigma: bool = False,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    fixed: Mapping[str, Any] | Iterable[str] | None = None,
    loss: Loss | None = None,
    time_unit: str | None = None,
    time_origin: Any = None,
    executor: Executor | None = None,
    progress: bool | None = None,
) -> FitManyResult:
    """Fit one model to each of many curves. Each has its own values, errors and status.

    A curve that cannot be fitted raises nothing and does not disturb the others. The arguments
    that are not listed here are those of `fit`.

    Args:
        x: the predictor, or a data set of several. An array of the shape of `ys` gives each curve
            its own.
        ys: the left side, with the points of a curve along the last axis and NaN where one is
            missing. A memory map or a Dask, HDF5 or Zarr array is read one batch at a time.
        start: as for `fit`; a value may also be an array with an entry for each curve.
        sigma: a number, a formula such as "sqrt(y)", or an array that broadcasts to `ys`.
        fixed: as for `fit`; a value may also be an array with an entry for each curve.
        executor: what fits the batches: threads, processes, or Dask's `client.get_executor()`.
            By default a few threads do, if the model is compiled and the curves are many.
        progress: whether to count the curves on standard error. By default, if that is a terminal
            and the fits take a while.
    """
    ys = _sliceable(ys, "ys")
    if len(ys.shape) < 2 or not all(ys.shape):
        raise FitError(
            f"ys has the shape {ys.shape}; give a row for each curve, or use fit for one"
        )
    if isinstance(model, list | tuple):
        raise FitError("fit_many takes one model for all curves")
    shape, length = tuple(ys.shape[:-1]), ys.shape[-1]
    varying = {"y": ys}
    if tuple(getattr(x, "shape", ())) == tuple(ys.shape) and not hasattr(x, "columns"):
        varying["x"], x = x, np.arange(length)
    elif getattr(x, "ndim", None) == 1 and len(x) != length:
        raise FitError(
            f"x has {len(x)} values, but ys has {length} along the last axis, where a curve lies"
        )
    starts, start = _by_curve("start", start, shape)
    held, fixed = _by_curve("fixed", fixed, shape)
    # One made-up curve settles what the names mean, and checks the settings.
    example = np.ones(length, complex if np.dtype(ys.dtype).kind == "c" else float)
    problem, (frame,), scale, warnings = prepare(
        model,
        x,
        example,
        start,
        None,
        bounds,
        fixed,
        loss,
        time_unit=time_unit,
        time_origin=time_origin,
        response=response_of(model) if isinstance(model, str) else "y",
    )
    (data,), parameters = problem.sets, problem.parameters
    _check(problem, frame)
    varying[frame.response] = varying.pop("y")
    formula = sigma if isinstance(sigma, str) else None
    if formula is None and sigma is not None:
        varying[SIGMA] = _broadcast(_sliceable(sigma, "sigma"), tuple(ys.shape), "sigma")
    job = Job(data, _shared_columns(data, frame, formula), formula, parameters, loss)
    values = _values(parameters, starts | held, shape)
    fits = fit_all(job, varying, values, executor, progress)
    if 2 * fits.converged.sum() < len(fits.x) and (offsets := far_offsets(data)):
        warnings.append(shift_advice(*offsets.popitem(), "may hide"))
    free = list(parameters.free)
    return FitManyResult(data.curve, fits, values, free, absolute_sigma, warnings, scale)


def _check(problem: Problem, frame: Frame) -> None:
    (data,) = problem.sets
    if data.layout is not None and not data.curve.exact:
        raise FitError(
            f"{frame.place(data.layout.gaps[0])}: x is missing; remove it from all curves"
        )
    if frame.response not in data.curve.columns:
        raise FitError("the equation does not use y, which is what it calls the curves")
    if problem.count < problem.size:
        raise FitError(f"{problem.count} points cannot determine {problem.size} parameters")


def _shared_columns(data: DataSet, frame: Frame, sigma: str | None) -> Columns:
    """Those of the model, and those that the formula `sigma` reads."""
    if sigma is None:
        return data.columns
    names = [sigma] if sigma in frame else [s.name for s in sym.parse(sigma).free_symbols]
    return {name: column[kept(data)] for name, column in frame.read(names).items()} | data.columns


def _sliceable(values: Any, what: str) -> Any:
    """An array that may be too large for memory stays as it is."""
    is_array = hasattr(values, "shape") and isinstance(getattr(values, "dtype", None), np.dtype)
    return values if is_array and len(values.shape) > 1 else Frame({}).array(values, what)


def _broadcast(values: Any, shape: tuple[int, ...], what: str) -> Any:
    try:
        return values if tuple(values.shape) == shape else np.broadcast_to(values, shape)
    except ValueError:
        raise FitError(f"{what} has the shape {values.shape}, which does not fit {shape}") from None


def _by_curve(option: str, given: Any, shape: tuple[int, ...]) -> tuple[dict[Any, Doubles], Any]:
    """The settings that are arrays, by name or position; and all, with a number for each array."""
    if hasattr(given, "items"):
        entries = dict(given.items())
    elif isinstance(given, list | tuple) and option == "start":
        entries = dict(enumerate(given))
    else:
        return {}, given
    arrays = {}
    for key, value in entries.items():
        if np.ndim(value):
            what = f"{option}: {key}"
            arrays[key] = _broadcast(Frame({}).array(value, what), shape, what)
            entries[key] = next((v for v in arrays[key].flat if np.isfinite(v)), np.nan)
    return arrays, entries if hasattr(given, "items") else list(entries.values())


def _values(
    parameters: Parameters, arrays: dict[Any, Doubles], shape: tuple[int, ...]
) -> NDArray[Any]:
    """All parameters of each curve at the start, within their bounds."""
    values = np.tile(parameters.start, (*shape, 1))
    for key, array in arrays.items():
        values[..., parameters.names.index(key) if isinstance(key, str) else key] = array
    if parameters.bounds is not None:
        free = list(parameters.free)
        values[..., free] = np.clip(values[..., free], *parameters.bounds)
    return values
