"""Checking derivatives against finite differences.

What can be wrong is what users supply: the explicit derivatives of a `@function`, or the Jacobian
of a numeric constraint.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Floats, Indices
from arael_model._evaluators.term import Term
from arael_model._solving.problem import ModelProblem

_STEPS = (1e-5, 1e-3, 1e-7, 1e-9, 1e-1)  # no one size suits every scale, so the best one counts
_LEAST_SCALE = 1e-9  # smaller derivatives are compared as if they were this large


class Mismatch(NamedTuple):
    """The derivative of one constraint that agrees least with its finite difference."""

    constraint: str
    item: str
    residual: int
    parameter: str
    analytic: float
    numeric: float
    error: float
    """Relative to the largest derivative of that residual."""


@dataclass(frozen=True)
class GradientCheck:
    """The worst case of each constraint, the worst first. True if all are within tolerance."""

    worst: list[Mismatch]
    tolerance: float

    @property
    def failures(self) -> list[Mismatch]:
        """The entries of `worst` that are beyond the tolerance."""
        return [entry for entry in self.worst if not entry.error <= self.tolerance]

    def __bool__(self) -> bool:
        return not self.failures

    def __str__(self) -> str:
        lines = [
            f"{m.constraint} of {m.item}: the derivative of residual {m.residual} by {m.parameter} "
            f"is {m.analytic:.9g}, but finite differences give {m.numeric:.9g}"
            for m in self.failures
        ]
        return "\n".join(lines) or "All derivatives agree with finite differences."


def check(problem: ModelProblem, tolerance: float) -> GradientCheck:
    with np.errstate(all="ignore"):
        found = [_worst(problem, term, tolerance) for term in problem.structure.all_terms]
    return GradientCheck(sorted(filter(None, found), key=lambda m: -m.error), tolerance)


def _worst(problem: ModelProblem, term: Term, tolerance: float) -> Mismatch | None:
    residuals, partials = term.rows(problem.at(problem.x0), True)
    entries = term.step_entries()
    entries[np.append(problem.unknowns.held, True)[entries]] = -1
    if not (entries >= 0).any() or not residuals.size:
        return None
    # Two columns of an instance are one unknown where it reaches an item twice.
    partials = np.where((entries < 0)[:, None, :], 0, partials)
    analytic = partials @ (entries[:, :, None] == entries[:, None, :])
    scale = np.abs(analytic).max(axis=2, keepdims=True)
    numeric, errors = np.full(analytic.shape, np.nan), np.full(analytic.shape, np.inf)
    errors[np.broadcast_to((entries < 0)[:, None, :], errors.shape)] = -1  # fixed: never the worst
    colours = _colour(entries, problem.pattern.size)
    for size in _STEPS:
        estimate = np.zeros(analytic.shape)
        for colour in range(colours.max() + 1):
            ahead, behind = (
                term.rows(problem.at(problem.retract(problem.x0, h * (colours == colour))), False)
                for h in (size, -size)
            )
            slope = (ahead.residuals - behind.residuals) / (2 * size)
            instance, column = np.nonzero((entries >= 0) & (colours[entries] == colour))
            estimate[instance, :, column] = slope[instance]
        error = _relative(estimate, analytic, scale)
        shown = np.isnan(numeric) | (error <= tolerance)
        numeric[shown], errors = estimate[shown], np.fmin(errors, error)
        if errors.max() <= tolerance:
            break
    worst = np.unravel_index(np.argmax(errors), errors.shape)
    k, row, where = map(int, worst)
    return Mismatch(
        term.title,
        term.store.item_name(int(term.own_rows[k])) or "the root",
        row,
        problem.unknowns.name(int(entries[k, where])),
        float(analytic[worst]),
        float(numeric[worst]),
        float(errors[worst]),
    )


def _relative(estimate: Floats, analytic: Floats, scale: Floats) -> Floats:
    size: Floats = np.maximum(np.maximum(scale, np.abs(estimate)), _LEAST_SCALE)
    return np.asarray(np.abs(estimate - analytic) / size)


def _colour(entries: Indices, size: int) -> Indices:
    """Group the unknowns so that no instance sees two of a group: a group is stepped at once."""
    colours = np.full(size, -1)
    neighbours: dict[int, set[int]] = {}
    for row in np.unique(entries, axis=0).tolist():
        for entry in row:
            neighbours.setdefault(entry, set()).update(row)
    neighbours.pop(-1, None)
    chosen: dict[int, int] = {}
    for entry, others in neighbours.items():
        taken = {chosen.get(other) for other in others}
        chosen[entry] = next(c for c in range(len(taken) + 1) if c not in taken)
    colours[list(chosen)] = list(chosen.values())
    return colours
