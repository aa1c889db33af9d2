"""Cutting curves into batches, and having those fitted here, on threads or on other machines."""

from __future__ import annotations

import math
import os
import sys
from collections import deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass
from time import perf_counter
from typing import Any

import numpy as np

from arael._fit.curves.data_set import DataSet
from arael._fit.errors import FitError
from arael._fit.inputs.frame import Columns, Frame
from arael._fit.inputs.observations import SIGMA, errors_of
from arael._fit.many.batch import Batch
from arael._fit.many.fitting import Fits, fit_batch
from arael._fit.solving.parameters import Parameters
from arael_lm.arrays import Doubles
from arael_model import Loss

_BATCH_POINTS = 1 << 20
_BATCH_CURVES = 1 << 15
_CALLED_BATCH_CURVES = 64  # for a function that is not compiled
_PENDING_BATCHES = 64  # on an executor; each holds its data until it is done
_FEWEST_BATCHES = 16  # so that an executor's workers all have some
_MOST_THREADS = 4  # more would wait for the interpreter's lock
_QUIET_SECONDS = 0.3


@dataclass(frozen=True, eq=False)
class Job:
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
            own[name] = array.reshape(-1, array.shape[-1])[:, kept(self.data)]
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


def kept(data: DataSet) -> Any:
    return slice(None) if data.layout is None else data.layout.kept


def fit_all(
    job: Job,
    varying: dict[str, Any],
    values: Doubles,
    executor: Executor | None,
    progress: bool | None,
) -> Fits:
    """The arrays `varying` and the parameters' `values` are cut along their first axis."""
    count, threads, most = math.prod(values.shape[:-1]), 1, _CALLED_BATCH_CURVES
    if job.data.curve.exact:
        threads = min(_usable_cores(), _MOST_THREADS)
        most = min(_BATCH_POINTS // job.data.rows + 1, _BATCH_CURVES)
    pieces, ahead = math.ceil(count / most), _PENDING_BATCHES
    with ExitStack() as stack:
        if executor is not None:
            pieces = max(pieces, _FEWEST_BATCHES)
        elif pieces > 1 and threads > 1:
            executor, ahead = stack.enter_context(ThreadPoolExecutor(threads)), 2 * threads
            pieces = threads * math.ceil(pieces / threads)
        rows = math.ceil(len(values) / pieces)
        batches = (
            ({name: array[k : k + rows] for name, array in varying.items()}, values[k : k + rows])
            for k in range(0, len(values), rows)
        )
        fitted = stack.enter_context(closing(_fitted(job, batches, executor, ahead)))
        parts = list(_counted(fitted, count, progress))
    return Fits._make(map(np.concatenate, zip(*parts, strict=True)))


def _fitted(
    job: Job,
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
