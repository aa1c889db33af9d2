"""Fitting a batch: all curves at once, and then a second look at those that it did not suit."""

from __future__ import annotations

import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from arael._fit.curves.curve import SymbolicCurve
from arael._fit.inputs.observations import SIGMA
from arael._fit.many.batch import Batch, BatchProblem, Linearizations
from arael._fit.solving.diagnosis import diagnose
from arael._fit.solving.information import UNSEEN
from arael._fit.solving.judging import MISSES_THE_DATA, NOISE_MARGIN
from arael._fit.solving.restarts import best_minimum
from arael._fit.solving.whiteness import SMOOTH, are_white_noise
from arael_lm import LmConfig, Status, minimize
from arael_lm.arrays import Doubles, Indices, Mask

_GLANCE, _FIRST_LIMIT, _LAST_LIMIT = 5, 25, 500  # iterations
_HINT, _CERTAINTY = 0.05, 1e-6  # the chances that noise earns the second and the third
_AS_THE_MEAN = 1.05  # a cost, as a multiple of the data's spread about their mean
_PRECISION = 1e-8  # of the cost, as MINPACK's default is
_NOISE_FOR_SIGNAL = 0.05  # of the curves of pure noise, more than pass for a signal
_MOST_SEARCHES = 32
_MOST_VAIN_SEARCHES = 3
# A variance this many times what it would be with the other parameters fixed has few digits left.
_MOST_INFLATION = 1e12
_RIDGE = 1e-14  # keeps a singular matrix invertible, with an inflation beyond that limit


class Fits(NamedTuple):
    """Each array has a row for each curve."""

    x: Doubles
    cost: Doubles
    status: NDArray[np.object_]
    converged: Mask
    iterations: Indices
    points: Indices
    inverse: Doubles  # of J'J, with NaN for an unknown without a standard error

    def put(self, curves: Indices, others: Fits) -> None:
        for array, rows in zip(self, others, strict=True):
            array[curves] = rows

    def only(self, curves: Indices | Mask) -> Fits:
        return Fits._make(array[curves] for array in self)


def fit_batch(batch: Batch) -> Fits:
    if batch.curve.exact and (batch.loss is None or isinstance(batch.curve, SymbolicCurve)):
        return _Fitting(batch).run()
    fits = _unfitted(batch)
    for number in np.flatnonzero(fits.points >= len(batch.free)).tolist():
        fits.put(np.array([number]), _search(batch, number))
    return fits


class _Fitting:
    """Pure noise has no minimum to speak of, so only a signal earns a curve more iterations."""

    def __init__(self, batch: Batch) -> None:
        self._batch, self._fits, deviations = batch, _unfitted(batch), _deviations(batch)
        self._spread = np.einsum("ij,ij->i", deviations, deviations)
        neighbours = np.einsum("ij,ij->i", deviations[:, 1:], deviations[:, :-1])
        rough = np.flatnonzero(neighbours < SMOOTH * self._spread)
        series = np.split(deviations[rough], batch.curve.width(batch.columns), axis=1)
        tests = [are_white_noise(part, batch.curve, batch.only(rough).columns) for part in series]
        self._white = np.zeros(len(deviations), bool)
        self._white[rough] = np.logical_and.reduce(tests)

    def run(self) -> Fits:
        fits, start = self._fits, self._batch.values[:, self._batch.free]
        able = fits.points >= len(self._batch.free)
        # The two kinds go apart, since every curve of a solve pays for the hardest step.
        for kind, limit in ((self._white, _GLANCE), (~self._white, _FIRST_LIMIT)):
            curves = np.flatnonzero(able & kind)
            fits.put(curves, self._descend(curves, start[curves], limit))
        unsettled = fits.cost > _AS_THE_MEAN * self._spread
        self._continue(self._white & (unsettled | (self._chance() < _HINT)), _FIRST_LIMIT)
        self._continue(self._chance() < _CERTAINTY, _LAST_LIMIT)
        self._mend(np.flatnonzero(able & ~self._white & (self._spread > 0)))
        return fits

    def _descend(self, curves: Indices, x: Doubles, limit: int) -> Fits:
        batch = self._batch.only(curves)
        batch.values[:, batch.free] = x
        return _descend(batch, limit)

    def _chance(self) -> Doubles:
        """That noise lets an unfinished fit beat the mean by as much as it does: the F-test."""
        from scipy.special import betainc  # slow to import

        fits, width = self._fits, len(self._batch.free)
        dof, unexplained = fits.points - width, np.minimum(fits.cost / self._spread, 1)
        chance, running = np.ones(len(dof)), ~fits.converged
        chance[running] = betainc(dof[running] / 2, max(width - 1, 1) / 2, unexplained[running])
        return chance

    def _continue(self, chosen: Mask, limit: int) -> None:
        fits, curves = self._fits, np.flatnonzero(chosen)
        curves = curves[fits.status[curves] == Status.MAX_ITERS]
        onward = self._descend(curves, fits.x[curves], limit)
        fits.put(curves, onward._replace(iterations=onward.iterations + fits.iterations[curves]))

    def _mend(self, curves: Indices) -> None:
        """Search for one of the curves that miss a signal, and start the others from its values."""
        fits, batch, vain = self._fits, self._batch, 0
        poor, false_alarms = curves[self._is_poor(curves)], _NOISE_FOR_SIGNAL * self._white.sum()
        for _ in range(_MOST_SEARCHES):
            if len(poor) <= false_alarms or vain == _MOST_VAIN_SEARCHES:
                return
            strongest = int(self._spread[poor].argmax())
            one, poor = poor[[strongest]], np.delete(poor, strongest)
            found = _search(batch, int(one[0]))
            if found.cost[0] <= np.fmin(fits.cost[one[0]], np.inf):
                fits.put(one, found)
            if self._is_poor(one)[0]:
                vain += 1
                continue
            tried = self._descend(poor, fits.x[one], _FIRST_LIMIT)
            better = tried.converged & ~(tried.cost > fits.cost[poor])
            fits.put(poor[better], tried.only(better))
            poor = poor[self._is_poor(poor)]

    def _is_poor(self, curves: Indices) -> Mask:
        fits = self._fits
        misses = fits.cost[curves] > MISSES_THE_DATA * self._spread[curves]
        return np.asarray(misses | ~fits.converged[curves])


def _unfitted(batch: Batch) -> Fits:
    count, width = len(batch.used), len(batch.free)
    points = batch.used.sum(axis=1) * batch.curve.width(batch.columns)
    return Fits(
        x=np.full((count, width), np.nan),
        cost=np.full(count, np.nan),
        status=np.where(points < width, _held(Status.SINGULAR), _held(Status.NON_FINITE)),
        converged=np.zeros(count, bool),
        iterations=np.zeros(count, np.int64),
        points=points,
        inverse=np.full((count, width, width), np.nan),
    )


def _held(status: Status) -> NDArray[np.object_]:
    """NumPy would otherwise turn it into plain text."""
    return np.array([status], object)


def _descend(batch: Batch, limit: int) -> Fits:
    fits, at, start = _unfitted(batch), Linearizations(batch), batch.values[:, batch.free]
    at.move(np.arange(len(start)), start)
    able = np.flatnonzero(np.isfinite(at.costs + np.einsum("kii->k", at.grams)))
    if not able.size:
        return fits
    if batch.loss is None:
        start[able] = _with_best_amplitudes(at, able)
    config = LmConfig.auto(max_iters=limit, rel_precision=_PRECISION, check_rank=False)
    result = minimize(BatchProblem(at, able), np.nan_to_num(start).ravel(), config)
    if (parts := result.parts) is None:
        status, converged = _held(result.status), np.array([result.converged])
        iterations = np.array([result.iterations])
    else:
        status, converged, iterations = parts.status, parts.converged, parts.iterations
    at.move(able, result.x.reshape(start.shape)[able])
    x, costs, grams = at.x[able], at.costs[able], at.grams[able]
    inverse, undetermined = _invert(batch, x, costs, grams)
    status = np.where(converged & undetermined, _held(Status.SINGULAR), status)
    converged = converged & ~undetermined
    fits.put(able, Fits(x, costs, status, converged, iterations, fits.points[able], inverse))
    return fits


def _with_best_amplitudes(at: Linearizations, curves: Indices) -> Doubles:
    """The unknowns, with the linear ones solved for if they start at 1, which says nothing."""
    x = at.x[curves]
    if not (chosen := [j for j in sorted(at.linear) if (x[:, j] == 1).all()]):
        return x
    grams = at.grams[curves]
    matrices, descent = grams[:, chosen][..., chosen], grams[:, chosen, -1:]
    diagonal = np.einsum("kii->ki", matrices)
    diagonal[:] = np.where(diagonal > sys.float_info.min, diagonal * (1 + 1 / _MOST_INFLATION), 1)
    moved = x.copy()
    moved[:, chosen] += np.linalg.solve(matrices, descent)[..., 0]
    moved = moved if at.bounds is None else np.clip(moved, *at.bounds)
    at.move(curves, moved)
    finite = np.isfinite(np.einsum("kii->k", at.grams[curves]))
    return np.where(finite[:, None], moved, x)


def _invert(batch: Batch, x: Doubles, costs: Doubles, grams: Doubles) -> tuple[Doubles, Mask]:
    """`(J'J)^-1` for each curve, as `Information` has it, and which lack part of it."""
    norms = np.sqrt(np.einsum("kii->ki", grams)[:, :-1])
    noise = sys.float_info.epsilon * np.linalg.norm(norms * x, axis=1)
    unseen = (UNSEEN * np.sqrt(costs) + noise)[:, None]
    flat = ~(norms * np.maximum(np.abs(x), 1) > unseen)
    pressed = np.zeros_like(flat)
    if (bounds := batch.parameters.bounds) is not None:
        pressed = x == np.where(grams[:, -1, :-1] > 0, bounds[1], bounds[0])
    scale = np.where(flat | pressed, 0, 1 / norms)
    scales = scale[:, None] * scale[..., None]
    normalised = np.nan_to_num(grams[:, :-1, :-1] * scales, copy=False)
    np.einsum("kii->ki", normalised)[:] = 1 + _RIDGE
    inverse = np.linalg.inv(normalised)
    tied = ~(np.abs(np.einsum("kii->ki", inverse)) < _MOST_INFLATION)
    unknown = flat | pressed | tied
    inverse = np.where(unknown[:, None] | unknown[..., None], np.nan, inverse * scales)
    inexact = costs > (NOISE_MARGIN * noise) ** 2  # an exact fit needs no more parameters
    return inverse, (((flat & inexact[:, None]) | tied) & ~pressed).any(axis=1)


def _search(batch: Batch, number: int) -> Fits:
    """One curve by all the routes of `fit`."""
    fits, problem = _unfitted(batch.only(np.array([number]))), batch.alone(number)
    if (found := best_minimum(problem)) is not None:
        status, _ = diagnose(problem, found)
        if status.converged and set(found.information.undetermined) - set(found.information.flat):
            status = Status.SINGULAR  # as in a batch, where no warning could say so
        fits.x[0], fits.cost[0], fits.iterations[0] = found.x, found.cost, found.iterations
        fits.status[0], fits.converged[0] = status, status.converged
        fits.inverse[0] = found.information.inverse()
    return fits


def _deviations(batch: Batch) -> Doubles:
    """Of each curve's weighted left side from its mean; the real parts, then the imaginary ones."""
    found = []
    for part, columns in batch.curve.components(batch.columns):
        left = np.where(batch.used, part.left(columns, list(batch.values.T[..., None])), 0)
        left -= (left.sum(axis=1) / batch.used.sum(axis=1))[:, None]
        found.append(np.where(batch.used, left / columns.get(SIGMA, 1.0), 0))
    return np.hstack(found)
