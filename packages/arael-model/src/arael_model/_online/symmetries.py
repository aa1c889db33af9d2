"""Finding the ways in which all items can move together without any constraint noticing.

Odometry, for one, cannot tell whether the whole map is shifted or turned. A model does not say
which of its numbers are positions and which are angles, so such symmetries are found from the
constraints' derivatives. A symmetry moves the features `u` of an item at the rate `L u`, with one
matrix `L` for each table. That the residuals stay still is a linear equation in those matrices;
written down at many random states, it leaves exactly the symmetries.

Constraints on a single item play no part: what they say about the map's place is real information.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Doubles, Floats, Indices
from arael_model._evaluators.prior_term import PriorTerm
from arael_model._evaluators.term import Point, Rows, Term
from arael_model._indexing.features import features
from arael_model._indexing.item_function import retraction_for
from arael_model._indexing.unknowns import Segment
from arael_model._solving.problem import ModelProblem

_SPREAD = 0.3  # of the random steps; any would do, but tiny ones make features look dependent
_OVERSAMPLING = 2  # equations for each unknown, from each constraint
_UNNOTICED = 1e-6  # a change in a residual, relative to the terms that cancel in it
_USES_PER_SEARCH = 50  # at the least, so that searching stays a small part of the time
_MOST_FEATURES = 40  # a table with more is taken to stay still; the work grows as the sixth power


class Sample(NamedTuple):
    """Some instances of a term, with their rows at the state `x`."""

    term: Term
    instances: Indices
    rows: Rows
    x: Floats

    def variables(self) -> Iterator[tuple[Segment, Doubles, Doubles, Doubles]]:
        """For each variable: its table, its features, their rates, and the Jacobian by its step."""
        owners, entries = np.array(self.term.columns, np.int64).reshape(-1, 2).T
        for k, (segment, all_rows) in enumerate(self.term.variables):
            rows = all_rows[self.instances if len(all_rows) > 1 else 0 * self.instances]
            jacobian = np.zeros((*self.rows.residuals.shape, segment.layout.dof))
            jacobian[:, :, entries[owners == k]] = self.rows.jacobian[:, :, owners == k]
            yield segment, *features(segment, segment.view(self.x)[rows], rows), jacobian


class Symmetries:
    """`generators` has, by the path of a table, the matrix `L` of each symmetry.

    It is empty unless some symmetry is more than a shift, which a linear prior respects anyway.
    """

    def __init__(self, problem: ModelProblem, terms: list[Term]) -> None:
        self.generators: dict[str, Doubles] = {}
        self.uses = 0
        self._of_cost_only = False
        search = _Search(problem, terms)
        if search.is_nonlinear:
            self.generators = search.generators(of_cost_only=False)
            if not self.generators:  # residuals in the world's frame turn with it; costs do not
                self._of_cost_only = True
                self.generators = search.generators(of_cost_only=True)

    def confirm(self, samples: list[Sample]) -> bool:
        """Drop those that these instances notice, and say whether all were kept.

        The instances that were searched may have had more symmetries than others, by chance.
        """
        self.uses += 1
        if not self.generators or not samples:
            return True
        changes = np.vstack([self._changes(sample) for sample in samples])
        if np.abs(changes).max(initial=0) <= _UNNOTICED:
            return True
        kept = _null_space(changes)
        remaining = {path: np.tensordot(kept, own, 1) for path, own in self.generators.items()}
        self.generators = remaining if len(kept) else {}
        return False

    def _changes(self, sample: Sample) -> Doubles:
        """The relative rate of each residual, with a column for each symmetry."""
        change, size = np.zeros(()), np.zeros(())
        for segment, values, tangents, jacobian in sample.variables():
            if self._of_cost_only:
                jacobian = sample.rows.residuals[:, None] @ jacobian
            velocities = (self.generators[segment.store.node.path] @ values.T).T
            steps = left_inverse(tangents) @ velocities
            change = change + jacobian @ steps
            size = size + np.abs(jacobian).sum(2) * np.abs(steps).max((1, 2))[:, None]
        relative = change / np.where(size > 0, size, 1)[..., None]
        return np.asarray(np.nan_to_num(np.vstack(list(relative))))


def links(term: Term) -> bool:
    """Whether a term is a measurement between items."""
    return len(term.variables) > 1 and not isinstance(term, PriorTerm)


def generators_for(problem: ModelProblem, samples: list[Sample]) -> dict[str, Doubles] | None:
    """Those of the present constraints and of `samples`; None if no constraint links items."""
    terms = list(filter(links, problem.terms))
    if not terms:
        return None
    known: dict[frozenset[str], Symmetries] = problem.structure.top.symmetries
    key = frozenset(term.title for term in terms)
    # An old search may fail only because the robot has come far from where it was made.
    if key not in known or (not known[key].confirm(samples) and known[key].uses > _USES_PER_SEARCH):
        with np.errstate(all="ignore"):
            known[key] = Symmetries(problem, terms)
        known[key].confirm(samples)
    return known[key].generators


def left_inverse(tangents: Doubles) -> Doubles:
    """For each item, the matrix that gives the step from a change of its features."""
    transposed = tangents.transpose(0, 2, 1)
    return np.asarray(np.linalg.solve(transposed @ tangents, transposed), np.float64)


class _Table:
    """The unknown matrix of one table. It acts on features that are centred and of unit spread."""

    def __init__(self, values: Doubles, dof: int, first: int) -> None:
        self.size = values.shape[1]
        self.centre = np.append(values[:, :-1].mean(0), 0)
        self.spread = np.append(np.maximum(values[:, :-1].std(0), _SPREAD), 1)
        self.unknowns = slice(first, first + (self.size - 1) * self.size)
        self.noticed = np.zeros(dof, np.bool_)  # the entries of the step that some residual reads

    def standardised(self, values: Doubles, tangents: Doubles) -> tuple[Doubles, Doubles]:
        return (values - self.centre) / self.spread, (tangents / self.spread[:, None])[:, :-1]

    def matrices(self, solutions: Doubles) -> Doubles:
        """`L` on the features as they are."""
        found = np.zeros((len(solutions), self.size, self.size))
        found[:, :-1] = solutions[:, self.unknowns].reshape(len(solutions), -1, self.size)
        found *= self.spread[:, None] / self.spread
        found[:, :, -1] -= found @ self.centre
        return found


class _Search:
    def __init__(self, problem: ModelProblem, terms: list[Term]) -> None:
        self._problem, self._random = problem, np.random.default_rng(0)
        self._tables: dict[Segment, _Table] = {}
        self._sizes: dict[str, int] = {}
        self._count = 0
        used = {segment for term in terms for segment, _ in term.variables}
        for segment in problem.unknowns.segments.values():
            values = features(segment, segment.view(problem.x0), np.arange(len(segment.blocks)))[0]
            self._sizes[segment.store.node.path] = values.shape[1]
            if segment in used and values.shape[1] <= _MOST_FEATURES:
                table = _Table(np.nan_to_num(values), segment.layout.dof, self._count)
                self._tables[segment], self._count = table, table.unknowns.stop
        self.is_nonlinear = any(len(s.flat) < len(s.layout.parameters) for s in self._tables)
        self._samples = list(self._sample(terms))

    def generators(self, of_cost_only: bool) -> dict[str, Doubles]:
        equations = [self._invariance(sample, of_cost_only) for sample in self._samples]
        equations += [self._tangency(segment, table) for segment, table in self._tables.items()]
        solutions = _null_space(np.vstack(equations))
        linear_parts = [
            solutions[:, table.unknowns].reshape(-1, table.size)[:, :-1]
            for table in self._tables.values()
        ]
        if max(np.abs(part).max(initial=0) for part in linear_parts) < _UNNOTICED**0.5:
            return {}
        found = {path: np.zeros((len(solutions), n, n)) for path, n in self._sizes.items()}
        return found | {s.store.node.path: t.matrices(solutions) for s, t in self._tables.items()}

    def _sample(self, terms: list[Term]) -> Iterator[Sample]:
        wanted = {term.title: _OVERSAMPLING * self._count for term in terms}
        # Each state has few distinct items if the model is small, so many states are needed.
        share = max(1, self._count // _MOST_FEATURES)
        jacobians: dict[Term, Doubles] = {}
        while any(count > 0 for count in wanted.values()):
            x = self._random_state()
            for term in self._random.permutation(np.array(terms, object)):
                if wanted[term.title] <= 0:
                    continue
                instances = self._random.permutation(term.count)[:share]
                wanted[term.title] -= len(instances)
                try:
                    residuals, jacobian = term.rows(Point(x, self._problem.start), True)
                except (ArithmeticError, ValueError):  # outside the domain of a user's function
                    continue
                first = jacobians.setdefault(term, jacobian[0].copy())
                self.is_nonlinear |= not _same(first, jacobian[0])
                yield Sample(term, instances, Rows(residuals[instances], jacobian[instances]), x)

    def _random_state(self) -> Doubles:
        """Every item moves, fixed or not: a symmetry belongs to the constraints."""
        x = self._problem.x0.astype(np.float64)
        for segment in self._tables:
            segment.view(x)[...] = self._stepped(segment, np.arange(len(segment.blocks)))
        return x

    def _stepped(self, segment: Segment, rows: Indices) -> Doubles:
        states = segment.view(self._problem.x0)
        steps = self._random.normal(0, _SPREAD, (len(rows), segment.layout.dof))
        if len(segment.flat) == len(segment.layout.parameters):
            return states[rows] + steps
        return retraction_for(segment.store.node, states.dtype, segment.jit)(states, rows, steps)

    def _invariance(self, sample: Sample, of_cost_only: bool) -> Doubles:
        """For each instance, that its cost, or a random sum of its residuals, does not change."""
        residuals, jacobian = sample.rows
        weights = residuals
        if not of_cost_only:
            lengths = np.linalg.norm(jacobian, axis=2)
            weights = self._random.normal(size=lengths.shape) / np.where(lengths > 0, lengths, 1)
        equations, size = np.zeros((len(weights), self._count)), np.zeros(len(weights))
        for segment, values, tangents, slopes in sample.variables():
            if table := self._tables.get(segment):
                table.noticed |= (np.abs(slopes) > 0).any((0, 1))
                values, tangents = table.standardised(values, tangents)
                gradient = weights[:, None] @ slopes @ left_inverse(tangents)
                own = (gradient.transpose(0, 2, 1) * values[:, None]).reshape(len(weights), -1)
                equations[:, table.unknowns] += own
                size += np.linalg.norm(own, axis=1)
        usable = np.isfinite(size) & (size > 0)
        return equations[usable] / size[usable, None]

    def _tangency(self, segment: Segment, table: _Table) -> Doubles:
        """That items stay on their manifold, and that what no residual reads stays still."""
        rows = self._random.integers(len(segment.blocks), size=_OVERSAMPLING * table.size)
        values, tangents = table.standardised(
            *features(segment, self._stepped(segment, rows), rows)
        )
        allowed = tangents[:, :, table.noticed] @ left_inverse(tangents)[:, table.noticed]
        own = (np.eye(table.size - 1) - allowed)[..., None] * values[:, None, None]
        equations = np.zeros((len(rows) * (table.size - 1), self._count))
        equations[:, table.unknowns] = own.reshape(len(equations), -1)
        return np.nan_to_num(equations)


def _same(first: Doubles, second: Doubles) -> bool:
    tolerance = _UNNOTICED * np.abs(first).max(initial=0)
    return first.shape == second.shape and np.allclose(first, second, 0, tolerance)


def _null_space(equations: Doubles) -> Doubles:
    """Its basis, in rows."""
    size = equations.shape[1]
    triangle = np.linalg.qr(np.vstack([equations, np.zeros((size, size))]), "r")
    _, values, directions = np.linalg.svd(triangle)
    return np.asarray(directions[values < _UNNOTICED])
