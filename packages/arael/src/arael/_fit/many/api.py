"""`fit_many`: it cuts the curves into batches, has those fitted, and joins the results."""

from __future__ import annotations

import math
import os
import sys
from collections import deque
from collections.abc import Generator, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

import arael_sym as sym
from arael._fit.curves.data_set import DataSet
from arael._fit.curves.equation import response_of
from arael._fit.errors import FitError
from arael._fit.inputs.frame import Columns, Frame
from arael._fit.inputs.observations import SIGMA, errors_of
from arael._fit.many.batch import Batch
from arael._fit.many.fitting import Fits, fit_batch
from arael._fit.many.result import FitManyResult
from arael._fit.solving.diagnosis import far_offsets, shift_advice
from arael._fit.solving.parameters import Parameters
from arael._fit.solving.preparation import Model, prepare
from arael_lm.arrays import Doubles
from arael_model import Loss

_BATCH_POINTS = 1 << 20
_BATCH_CURVES = 1 << 15
_CALLED_BATCH_CURVES = 64  # for a function that is not compiled
_PENDING_BATCHES = 64  # on an executor; each holds its data until it is done
_FEWEST_BATCHES = 16  # so that an executor's workers all have some
_MOST_THREADS = 4  # more would wait for the interpreter's lock
_QUIET_SECONDS = 0.3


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
    if data.layout is not None and not data.curve.exact:
        raise FitError(
            f"{frame.place(data.layout.gaps[0])}: x is missing; remove it from all curves"
        )
    if frame.response not in data.curve.columns:
        raise FitError("the equation does not use y, which is what it calls the curves")
    varying[frame.response] = varying.pop("y")
    if problem.count < problem.size:
        raise FitError(
            f"curves of {problem.count} points cannot determine {problem.size} parameters"
        )
    values = _values(parameters, starts | held, shape)
    shared = dict(data.columns)
    if isinstance(sigma, str):
        names = [sigma] if sigma in frame else [s.name for s in sym.parse(sigma).free_symbols]
        read = frame.read([name for name in names if name not in shared])
        shared |= {name: column[_kept(data)] for name, column in read.items()}
    elif sigma is not None:
        varying[SIGMA] = _broadcast(_sliceable(sigma, "sigma"), tuple(ys.shape), "sigma")
    job = _Job(data, shared, sigma if isinstance(sigma, str) else None, parameters, loss)

    count, threads = (
        math.prod(shape),
        min(_usable_cores(), _MOST_THREADS) if data.curve.exact else 1,
    )
    most = min(_BATCH_POINTS // length, _BATCH_CURVES) if data.curve.exact else _CALLED_BATCH_CURVES
    pieces = -(-count // max(most, 1))
    if executor is not None:
        pieces = max(pieces, _FEWEST_BATCHES)
    elif pieces > 1:
        pieces += -pieces % threads
    rows = -(-shape[0] // pieces)
    batches = (
        ({name: array[k : k + rows] for name, array in varying.items()}, values[k : k + rows])
        for k in range(0, shape[0], rows)
    )
    with ExitStack() as stack:
        pending = _PENDING_BATCHES
        if executor is None and pieces > 1 and threads > 1:
            executor, pending = stack.enter_context(ThreadPoolExecutor(threads)), 2 * threads
        fitted = stack.enter_context(closing(_fitted(job, batches, executor, pending)))
        parts = list(_counted(fitted, count, progress))
    fits = Fits(*map(np.concatenate, zip(*parts, strict=True)))
    if 2 * fits.converged.sum() < count and (offsets := far_offsets(data)):
        warnings.append(shift_advice(*offsets.popitem(), "may hide"))
    free = list(parameters.free)
    return FitManyResult(data.curve, fits, values, free, absolute_sigma, warnings, scale)


@dataclass(frozen=True, eq=False)
class _Job:
    """What all batches have in common. Calling it fits one, perhaps on another machine."""

    data: DataSet
    shared: Columns
    sigma: str | None
    parameters: Parameters
    loss: Loss | None

    @np.errstate(all="ignore")
    def __call__(self, varying: dict[str, Any], values: Doubles) -> Fits:
        own = {}
        for name, block in varying.items():
            array = Frame({}).array(block, "sigma" if name == SIGMA else "the curves")
            if array.dtype.kind in "mM":
                raise FitError("times must be the same for all curves; give x as one row")
            own[name] = array.reshape(-1, array.shape[-1])[:, _kept(self.data)]
        columns, shape = self.shared | own, next(iter(own.values())).shape
        if self.sigma is not None:
            frame = Frame({name: np.atleast_2d(column) for name, column in columns.items()})
            columns[SIGMA] = np.broadcast_to(
                errors_of(frame, self.sigma, "sigma", shape, "y"), shape
            )
        columns = {n: columns[n] for n in (*self.data.curve.columns, SIGMA) if n in columns}
        used = np.ones(shape, bool)
        for column in columns.values():
            used &= column == column
        if SIGMA in columns:  # a curve with a sigma that is not positive ends as non_finite
            columns[SIGMA] = np.where(columns[SIGMA].real > 0, columns[SIGMA], np.nan)
        values = values.reshape(len(used), -1)
        return fit_batch(Batch(self.data.curve, columns, used, values, self.parameters, self.loss))


def _usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _kept(data: DataSet) -> Any:
    return slice(None) if data.layout is None else data.layout.kept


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


def _fitted(
    job: _Job,
    batches: Iterable[tuple[dict[str, Any], Doubles]],
    executor: Executor | None,
    ahead: int,
) -> Generator[Fits, None, None]:
    """In order. Only so many batches are sent `ahead`, and closing this cancels them."""
    if executor is None:
        yield from (job(*batch) for batch in batches)
        return
    pending: deque[Any] = deque()
    try:
        for batch in batches:
            pending.append(executor.submit(job, *batch))
            if len(pending) >= ahead:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        for future in pending:
            future.cancel()


def _counted(fitted: Iterable[Fits], total: int, shown: bool | None) -> Iterator[Fits]:
    """Keeps one line on standard error up to date, and clears it at the end."""
    started, done, width = perf_counter(), 0, 0
    try:
        for fits in fitted:
            done, seconds = done + len(fits.x), perf_counter() - started
            if shown or (shown is None and seconds > _QUIET_SECONDS and sys.stderr.isatty()):
                line = f"fitted {done} of {total} curves in {seconds:.1f} s"
                print(f"\r{line}", end="", file=sys.stderr, flush=True)
                width = len(line)
            yield fits
    finally:
        if width:
            print("\r" + " " * width, end="\r", file=sys.stderr, flush=True)
