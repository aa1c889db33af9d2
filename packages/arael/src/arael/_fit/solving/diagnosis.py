"""Whether a fit deserves to be called converged, and what its caller should know."""

from __future__ import annotations

import math

import numpy as np

from arael._fit.curves.data_set import DataSet
from arael._fit.errors import listed
from arael._fit.solving.information import DenseInformation
from arael._fit.solving.judging import NOISE_MARGIN
from arael._fit.solving.minimum import Minimum
from arael._fit.solving.problem import Problem
from arael._fit.solving.restarts import is_noise
from arael_lm import Status

_CAUSES = {
    Status.MAX_ITERS: "it was still moving when its iterations ran out",
    Status.STALLED: "no step lowers the cost, although its slope is not zero",
    Status.DIVERGED: "a parameter ran off towards infinity",
    Status.SINGULAR: "it ended on a plateau",
}
# Rounding the parameters spoils a fit if it changes the residuals by these fractions of their
# norm and of the data's spread.
_ROUNDING_OF_RESIDUALS = 1e-3
_ROUNDING_OF_DATA = 1e-6
_FAR = 3  # a predictor's distance from zero, as a multiple of its range
_MOST_SETS_PROBED = 4


def diagnose(problem: Problem, found: Minimum) -> tuple[Status, list[str]]:
    """The status, which may be worse than that of the descent, and the warnings."""
    information, status = found.information, found.status
    unknown = information.undetermined
    is_rounded = information.noise > _ROUNDING_OF_RESIDUALS * math.sqrt(found.cost)
    if status.converged and not (unknown or information.pressed or is_rounded):
        return status, []
    names = [problem.parameters.names[k] for k in problem.parameters.free]
    flat = sorted(set(information.flat).intersection(unknown))
    tied = sorted(set(unknown).difference(flat))
    if (tied or is_rounded) and (advice := _advice_to_shift(problem, found, tied)):
        return Status.SINGULAR, [f"the fit did not converge: {advice}"]
    inexact = found.cost > (NOISE_MARGIN * information.noise) ** 2
    if status.converged and inexact and set(flat).difference(problem.linear):
        status = Status.SINGULAR
    warnings = []
    if not status.converged:
        cause = _CAUSES.get(status, status.sentence.rstrip(".").lower())
        remedy = "the data look like noise" if is_noise(problem, found.x) else "try another start"
        warnings.append(f"the fit did not converge: {cause}; {remedy}")
    if flat:
        warnings.append(
            f"{listed(names[j] for j in flat)} cannot be determined: "
            "no effect on the curve near these values"
        )
    if tied:
        warnings.append(
            f"{listed(names[j] for j in tied)} cannot be determined separately: a change in one is "
            "undone by the others; fix one, or check for a mistyped column name"
        )
    if pressed := [names[j] for j in information.pressed]:
        warnings.append(f"{listed(pressed)} ended at a bound, where there is no standard error")
    return status, warnings


def _advice_to_shift(problem: Problem, found: Minimum, tied: list[int]) -> str | None:
    """Far from zero, the terms of a curve such as a polynomial cancel until no digit is left.

    Parameters that are truly redundant stay so wherever the predictor lies.
    """
    information, among = found.information, set(tied)
    blocks = zip(problem.sets, problem.blocks, strict=True)
    sets = [data for data, (_, at) in blocks if not tied or among.intersection(at)]
    sets = sets[:_MOST_SETS_PROBED]
    offsets = [far_offsets(data) for data in sets]
    if not any(offsets):
        return None
    rounding = information.noise / _ROUNDING_OF_DATA
    spoiled = 0 < math.sqrt(problem.spread(found.x)) < rounding and (
        information.noise > _ROUNDING_OF_RESIDUALS * math.sqrt(found.cost)
    )
    if tied:
        nearer = [
            data.shifted({name: np.ptp(data.columns[name]) - by for name, by in own.items()})
            for data, own in zip(sets, offsets, strict=True)
        ]
        spoiled = _nullity(problem, found, nearer) < _nullity(problem, found, sets)
    if not spoiled:
        return None
    name, offset = next(entry for own in offsets for entry in own.items())
    return shift_advice(name, offset, "hides")


def shift_advice(name: str, offset: float, hides: str) -> str:
    shifted = f"({name} {'-' if offset > 0 else '+'} {abs(offset):.15g})"
    return (
        f"{name!r} is so far from zero that rounding {hides} the shape of the curve; "
        f"shift it, by writing {shifted} in its place"
    )


def far_offsets(data: DataSet) -> dict[str, float]:
    """The least value of each predictor that is far from zero."""
    columns = {name: data.columns[name].real for name in data.curve.predictors}
    return {n: c.min() for n, c in columns.items() if np.abs(c).min() > _FAR * np.ptp(c) > 0}


def _nullity(problem: Problem, found: Minimum, sets: list[DataSet]) -> float:
    """Of the Jacobian of `sets`, at the precision that the fit had."""
    part, _ = problem.part(sets, problem.parameters.values(found.x))
    part = Problem(part.sets, part.parameters._replace(bounds=None), None)
    part.precision = found.information.precision
    _, gram = part.gram(part.start)
    if not math.isfinite(gram.trace()):
        return math.inf
    return DenseInformation.at(part, part.start, 0.0, gram).nullity
