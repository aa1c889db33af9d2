"""A model as the minimiser sees it, from one starting point."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from arael_lm import BlockMatrix, JacobianProblem, LmProblem, SeparableProblem, thread_pool
from arael_lm.arrays import Doubles, Floats, Indices
from arael_lm.native import CompiledProblem, Kernels
from arael_model._errors import ModelError
from arael_model._evaluators.term import Point, Term
from arael_model._indexing.unknowns import Box
from arael_model._solving.kernels import kernels_of
from arael_model._solving.structure import Structure

_CLEARED_ALONE = 1 << 22  # bytes


class ModelProblem(LmProblem, JacobianProblem, SeparableProblem, CompiledProblem):
    """With `solving`, bounds apply and each accepted step is written to the model."""

    def __init__(self, structure: Structure, solving: bool = False, threads: int = 1) -> None:
        self.structure, self.unknowns, self.terms = structure, structure.unknowns, structure.terms
        self.pattern = structure.pattern
        self._solving, self._threads = solving, threads
        self._box = Box(self.unknowns.moving if solving else [])
        self.x0 = self.unknowns.pack(structure.dtype)
        running = structure.top.solve_start  # a callback may be looking at the model
        self.start = self.x0 if running is None else running.astype(structure.dtype)
        for term in self.terms:
            term.refresh()

    def at(self, x: Floats) -> Point:
        return Point(self._checked(x, len(self.x0)), self.start)

    def cost(self, x: Floats) -> float:
        at = self.at(x)
        return sum((term.cost(at, self._threads) for term in self.terms), 0.0)

    def linearize(self, x: Floats, gradient: Floats, hessian: BlockMatrix) -> float:
        at, structure = self.at(x), self.structure
        values = self._checked(hessian.values, self.pattern.value_count)
        self._checked(gradient, self.pattern.size).fill(0)
        if self._threads > 1 and values.nbytes > _CLEARED_ALONE and (helpers := thread_pool()):
            helpers.clear(values, self._threads)
        else:
            values.fill(0)
        cost = sum(
            (term.linearize(at, gradient, values, self._threads) for term in self.terms), 0.0
        )
        if len(structure.held_values):
            gradient[self.unknowns.held] = values[structure.held_values] = 0
            values[structure.held_diagonal] = 1
        return cost

    def linearized(self, x: Floats) -> tuple[Floats, BlockMatrix]:
        """The gradient and the Hessian as new objects."""
        gradient = np.empty(self.pattern.size, x.dtype)
        hessian = BlockMatrix.zeros(self.pattern, x.dtype)
        self.linearize(x, gradient, hessian)
        return gradient, hessian

    def kernels(self) -> Kernels | None:
        if type(self) is not ModelProblem or not self.terms:  # a subclass has another cost
            return None
        return kernels_of(self.structure, self.start, self._box, self._threads)

    def jacobian_rows(self, x: Floats) -> Iterator[Floats]:
        at, held, size = self.at(x), self.unknowns.held, self.pattern.size
        for term in self.terms:
            for rows in term.dense_rows(at, size):
                yield np.where(held, 0, rows)
        yield np.eye(size)[held] / np.sqrt(2)  # the rows that give the identity in the Hessian

    def block_costs(self, x: Floats) -> Doubles:
        at, count = self.at(x), self.pattern.block_count + 1
        costs = np.zeros(count)
        for term in self.terms:
            homes = (term.home_blocks % count).astype(np.intp, copy=False)
            costs += np.bincount(homes, term.costs(term.rows(at, False).residuals), count)
        return costs

    def ties(self) -> Iterator[tuple[Indices, Indices]]:
        return (tie for term in self.terms for tie in term.ties())

    def restricted(self, blocks: Indices) -> ModelProblem:
        return ModelProblem(self.structure.restricted(blocks), self._solving, self._threads)

    def retract(self, x: Floats, step: Floats) -> Floats:
        return self._box.clip(self.unknowns.advanced(self._checked(x, len(self.x0)), step))

    def step_bounds(self, x: Floats) -> tuple[Floats, Floats] | None:
        return self._box.step_bounds(x, self.pattern.size)

    def accept(self, x: Floats) -> None:
        if self._solving:
            self.unknowns.save(x if x.dtype == np.float64 else self._box.clip(x.astype(np.float64)))

    def magnitudes(self, x: Floats) -> Floats:
        sizes = np.concatenate([x[:0], *(p.magnitudes(x).ravel() for p in self.unknowns.moving)])
        return np.where(self.unknowns.held, 0, sizes)

    def unknown_name(self, index: int) -> str:
        return self.unknowns.name(index)

    def explain_non_finite(self, x: Floats) -> str | None:
        return next(self.non_finite(x), None)

    def non_finite(self, x: Floats) -> Iterator[str]:
        """For each constraint with a NaN or an infinity, a sentence about its first such item."""
        at = self.at(x)
        for term in self.terms:
            residuals, jacobian = term.rows(at, True)
            entries = term.step_entries()
            free = np.append(~self.unknowns.held, False)[entries]
            with np.errstate(all="ignore"):
                slopes = ~np.isfinite(jacobian * jacobian) & free[:, None, :]
                faulty = ~np.isfinite(term.costs(residuals)) | slopes.any(axis=(1, 2))
            if faulty.any():
                k, others = int(np.argmax(faulty)), int(faulty.sum()) - 1
                item = term.store.item_name(int(term.own_rows[k])) or "the root"
                more = f" (and of {others} more)" if others else ""
                symptom = self._symptom(residuals[k], jacobian[k], slopes[k], entries[k])
                yield f"Constraint {term.title} of {item}{more}: {symptom}{_cause(term, at, k)}"

    def _symptom(self, residuals: Floats, jacobian: Floats, slopes: Any, entries: Any) -> str:
        if not np.isfinite(residuals).all():
            row = int(np.argmin(np.isfinite(residuals)))
            return f"residual {row} is {residuals[row]}"
        if slopes.any():
            row, column = np.argwhere(slopes)[0]
            name = self.unknowns.name(int(entries[column]))
            return f"the derivative of residual {row} by {name} is {jacobian[row, column]}"
        return f"the cost of residuals up to {np.abs(residuals).max()} is not finite"

    def _checked(self, array: Floats, size: int) -> Floats:
        """Kernels trust their buffers."""
        dtype = self.structure.dtype
        if array.shape != (size,) or array.dtype != dtype or not array.flags.c_contiguous:
            raise ModelError(
                f"expected a contiguous {dtype} vector of {size} entries, "
                f"got {array.dtype} of shape {array.shape}"
            )
        return array


def _cause(term: Term, at: Point, instance: int) -> str:
    if inputs := term.bad_inputs(at, instance):
        return f", because {' and '.join(inputs)}; correct the value, or guard the constraint."
    return (
        "; look for an overflow, a division by zero, or sqrt, log, asin, acos or atan2 at the edge "
        "of its domain, and start elsewhere or use safe_sqrt and its kin."
    )
