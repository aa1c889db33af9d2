"""A set of equations, ready to be linearized.

Unknowns that an equation already makes equal share one column, weighted by their number. That
takes coincidences and horizontal and vertical lines out of the algebra, and keeps them exact.
"""

from __future__ import annotations

import copy
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from arael_lm import MinimumNormSolver
from arael_lm.arrays import Doubles
from arael_sketch._document.document import Document
from arael_sketch._document.formulas import SAME, Equation, Formula, Group
from arael_sketch._document.records import AXES
from arael_sketch._errors import SketchError
from arael_sketch._solver.linear import Linearization
from arael_sketch._solver.shapes import Shapes, vectors

if TYPE_CHECKING:
    from arael_sketch._solver.compiled import CompiledEquations

Equations = Mapping[str, Sequence[Equation]]
Row = tuple[str, int, Equation]  # with its owner, and its number among that owner's equations

NEIGHBOURHOOD = 40  # unknowns: a few entities around an edit
LARGE_COMPONENT = 240  # unknowns; in a larger one an edit is first tried in its neighbourhood
_CAN_COMPILE = sys.platform != "emscripten"  # a browser has no LLVM
_MOST_CACHED = 8  # components
_TOLERANCE = 1e-11  # of the extent; a hundredth of the 1e-9 that the manual promises
_ROUNDING = 2e-15  # of the largest coordinate: about ten units in the last place
MOST_DENSE = 120  # equations; above it the matrices are sparse and the kernels compiled


class System:
    """`equations` in the unknowns `free`; any others that they mention are held.

    `merge` says whether equal unknowns share a column.
    """

    def __init__(
        self, doc: Document, free: Iterable[int], equations: Equations, merge: bool = True
    ) -> None:
        self.doc, self.free, self.equations = doc, dict.fromkeys(free), dict(equations)
        rows = [(owner, k, e) for owner, own in equations.items() for k, e in enumerate(own)]
        mentioned = {*self.free, *(i for _, _, e in rows for i in e.variables)}
        entities = list({(e := doc.entity_at[i]).name: e for i in sorted(mentioned)}.values())
        variables = [i for entity in entities for i in entity.variables]
        self.variables = np.array(variables, np.int64)
        values = dict(zip(variables, doc.x[self.variables].tolist(), strict=True))
        slack = 1e-15 * max(map(abs, values.values()))
        joined, kept = [], []
        for row in rows:
            formula, at, _ = row[2]
            if merge and formula is SAME and abs(values[at[0]] - values[at[1]]) <= slack:
                joined.append(at)
            else:
                kept.append(row)
        roots = _roots(variables, joined)
        held = {r: None for i, r in zip(variables, roots, strict=True) if i not in self.free}
        order = [r for r in dict.fromkeys(roots) if r not in held] + list(held)
        place = {r: k for k, r in enumerate(order)}
        self.column = {i: place[r] for i, r in zip(variables, roots, strict=True)}
        self.columns = np.fromiter(self.column.values(), np.int64)
        self.width = len(order) - len(held)  # the free columns come first
        self._leaders = np.array(order, np.int64)
        self.column_scale = 1 / np.sqrt(np.bincount(self.columns.astype(np.intp))[: self.width])
        self.shapes = Shapes([e for e in entities if e.name not in AXES], self.column)
        self._axis_columns = [self.column[e.first] for e in entities if e.name in AXES]
        self.groups: list[Group] = []
        self._places: dict[tuple[str, int], tuple[int, int]] = {}
        self._add(kept)

    def _add(self, rows: Iterable[Row]) -> None:
        """Put rows at the end of their groups. It changes nothing in place that a copy shares."""
        by_formula: dict[Formula, list[Row]] = defaultdict(list)
        for row in rows:
            by_formula[row[2].formula].append(row)
        groups, self._places = {group.formula: group for group in self.groups}, dict(self._places)
        for formula, members in by_formula.items():
            owners = [owner for owner, _, _ in members]
            columns = np.array([[self.column[i] for i in e.variables] for _, _, e in members])
            data = np.array([e.data for _, _, e in members], float)
            if old := groups.get(formula):
                owners = old.owners + owners
                columns, data = np.vstack([old.columns, columns]), np.vstack([old.data, data])
            groups[formula] = Group(formula, owners, columns, data)
            number = list(groups).index(formula)
            for place, (owner, k, _) in enumerate(members, len(owners) - len(members)):
                self._places[owner, k] = number, place
        self.groups = list(groups.values())
        self._number_rows()

    def _number_rows(self) -> None:
        self.owners: list[str] = []
        self._shares: dict[Formula, slice] = {}
        self._angular: list[tuple[slice, Any]] = []
        periodic: list[bool] = []
        for group in self.groups:
            formula, first = group.formula, len(self.owners)
            self.owners += group.owners
            self._shares[formula] = share = slice(first, len(self.owners))
            if formula.angular:
                arms = np.array(_spans(group))
                if self._axis_columns:  # an axis is endless, so the other arm is the shorter
                    arms = np.where(np.isin(arms[..., :1], self._axis_columns), arms[::-1], arms)
                self._angular.append((share, arms))
            periodic += [formula.periodic] * len(group.owners)
        self._periodic = np.flatnonzero(periodic)
        self.shapes = self.shapes.watching([span for g in self.groups for span in _spans(g)])
        self.is_linear = not any(group.formula.spans for group in self.groups)
        self.is_small = len(self.owners) <= MOST_DENSE
        self._places_of_slopes: tuple[Any, Any] | None = None
        self._latest: Linearization | None = None
        self._solver = MinimumNormSolver()
        self._compiled: CompiledEquations | None = None

    def rows_of(self, formula: Formula) -> slice:
        return self._shares.get(formula, slice(0))

    def rebind(self, owner: str, equations: Sequence[Equation]) -> None:
        """Take new numbers for equations whose formulas and unknowns are unchanged."""
        self._latest = None
        if owner in self.equations:
            self.equations[owner] = equations
        for k, equation in enumerate(equations):
            if place := self._places.get((owner, k)):
                self.groups[place[0]].data[place[1]] = equation.data
                if self._compiled:
                    self._compiled.rebind(*place, equation.data)

    def including(self, extra: Sequence[Equation]) -> System:
        """With more equations, which belong to no constraint. The columns stay the same."""
        wider, unowned = copy.copy(self), self.equations.get("", ())
        wider.equations = {**self.equations, "": [*unowned, *extra]}
        wider._add(("", k, equation) for k, equation in enumerate(extra, len(unowned)))
        return wider

    def start(self) -> Doubles:
        return self.doc.x[self._leaders]

    def commit(self, x: Doubles) -> None:
        """Write a solution to the document, leaving alone what has moved by rounding only."""
        if not np.isfinite(x).all():
            raise SketchError("the geometry would degenerate; try a smaller change", "conflict")
        start = self.start()
        moved = (np.abs(x - start) > 2e-16 * np.abs(x).max())[self.columns]
        if moved.any():
            self.doc.move(self.variables[moved], x[self.columns[moved]] + 0.0)

    def tolerance(self, x: Doubles) -> float:
        """The distance within which an equation counts as holding."""
        return _TOLERANCE * self.shapes.extent(x) + _ROUNDING * float(np.abs(x).max())

    def angle_error(self, at: Linearization) -> float:
        """The largest error of an angle beyond rounding; on a short arm `error` hides it."""
        beyond = np.abs(at.residuals) - 1e-14 * np.abs(at.x).max() / at.weights
        return max((float(beyond[share].max()) for share, _ in self._angular), default=0.0)

    def advanced(self, x: Doubles, step: Doubles) -> Doubles:
        moved = x.copy()
        moved[: self.width] += step * self.column_scale
        return moved

    def random_direction(self) -> Doubles:
        """Entries between -1 and 1, the same at every call, so that results can be repeated."""
        return np.random.default_rng(0).uniform(-1, 1, self.width)

    def perturbed(self, x: Doubles, motion: Doubles, strain: float) -> Doubles:
        """Moved along `motion` until some entity or span has changed by the share `strain`."""
        largest = float(np.abs(motion).max(initial=0))
        if largest < 1e-6:
            return x
        step = motion * (1e-2 * self.shapes.extent(x) / largest)
        caused = self.shapes.strain(x, self.advanced(x, step))
        return self.advanced(x, step * (strain / max(caused, strain)))

    def wrapped(self, residuals: Doubles) -> Doubles:
        turns = np.round(residuals[self._periodic] / math.tau)
        residuals[self._periodic] -= math.tau * turns
        return residuals

    def linearize(self, x: Doubles, compiled: bool = True) -> Linearization:
        """Angles are weighted by their shortest arm, which makes every row a length."""
        self.doc.check_time()
        if self._latest is not None and np.array_equal(x, self._latest.x):
            return self._latest
        compiled = compiled and _CAN_COMPILE and not self.is_small
        residuals, jacobian = self._run(x) if compiled else self._interpret(x)
        weights = np.ones(len(residuals))
        for share, spans in self._angular:
            weights[share] = np.abs(vectors(x, spans)).min(axis=0)
        residuals = self.wrapped(residuals)
        self._latest = Linearization(
            x, residuals, weights, jacobian, self.column_scale, self._solver
        )
        return self._latest

    def sparsity(self) -> Any:
        """A matrix like that of a linearization, with a 1 wherever a slope can be."""
        rows, columns = self._entries()
        ones = self._matrix(np.ones(len(rows)), rows, columns, len(self._leaders))
        return ones[:, : self.width]

    def _run(self, x: Doubles) -> tuple[Doubles, Any]:
        if self._compiled is None:
            from arael_sketch._solver.compiled import CompiledEquations

            self._compiled = CompiledEquations(self.groups, x)
        return self._compiled(x)

    def _interpret(self, x: Doubles) -> tuple[Doubles, Any]:
        tables = [g.formula.tape.table(np.hstack([x[g.columns], g.data])) for g in self.groups]
        residuals = np.concatenate([x[:0], *(table[:, 0] for table in tables)])
        slopes = np.concatenate([x[:0], *(table[:, 1:].ravel() for table in tables)])
        return residuals, self._matrix(slopes, *self._entries(), len(x))

    def _entries(self) -> tuple[Any, Any]:
        """The row and the column of each slope."""
        if self._places_of_slopes is None:
            widths = [g.formula.width for g in self.groups for _ in range(len(g.columns))]
            rows = np.repeat(np.arange(len(widths)), np.array(widths, np.intp))
            columns = np.concatenate([self.columns[:0], *(g.columns.ravel() for g in self.groups)])
            self._places_of_slopes = rows, columns.astype(np.intp)
        return self._places_of_slopes

    def _matrix(self, slopes: Doubles, rows: Any, columns: Any, width: int) -> Any:
        shape = len(self.owners), width
        if self.is_small:
            return np.bincount(rows * width + columns, slopes, math.prod(shape)).reshape(shape)
        import scipy.sparse

        return scipy.sparse.csr_array((slopes, (rows, columns)), shape=shape)


def _roots(members: list[int], pairs: list[tuple[int, ...]]) -> list[int]:
    """For each member, the least of those to which `pairs` join it."""
    parents = {i: i for i in members}

    def root(i: int) -> int:
        while parents[i] != i:
            parents[i] = parents[parents[i]]
            i = parents[i]
        return i

    for pair in pairs:
        least, other = sorted(map(root, pair))
        parents[other] = least
    return list(map(root, members))


def _spans(group: Group) -> list[Any]:
    return [group.columns[:, [a, a + 1, b, b + 1]] for a, b in group.formula.spans]


class Neighbourhood(NamedTuple):
    variables: list[int]
    equations: Equations
    is_complete: bool  # whether it is the whole connected component


def reach(doc: Document, seeds: Iterable[int], limit: float) -> Neighbourhood:
    """About `limit` unknowns nearest to `seeds`, with their equations."""
    queue = [i for i in seeds if i >= 0]
    seen = set(queue)
    equations: dict[str, Sequence[Equation]] = {}
    limit = max(limit, len(queue))
    for count, variable in enumerate(queue):
        if count >= limit:
            return Neighbourhood(queue[:count], equations, False)
        for owner in sorted(doc.equations_at[variable]):
            if owner not in equations:
                equations[owner] = doc.equations[owner]
                for equation in equations[owner]:
                    for other in equation.variables:
                        if other >= 0 and other not in seen:
                            seen.add(other)
                            queue.append(other)
    return Neighbourhood(queue, equations, True)


def is_large(doc: Document, seeds: Iterable[int]) -> bool:
    """Whether more than `LARGE_COMPONENT` unknowns are connected to `seeds`."""
    seen = front = set(seeds)
    while front and len(seen) <= LARGE_COMPONENT:
        owners = {owner for i in front if i >= 0 for owner in doc.equations_at[i]}
        front = {i for owner in owners for e in doc.equations[owner] for i in e.variables} - seen
        seen |= front
    return bool(front)


def component(doc: Document, seeds: Sequence[int]) -> System:
    """All that is connected to `seeds`. It is kept until the structure of the sketch changes."""
    for cached in doc.systems:
        if isinstance(cached, System) and all(i in cached.free or i < 0 for i in seeds):
            return cached
    system = System(doc, *reach(doc, seeds, math.inf)[:2])
    doc.systems[:] = [*doc.systems, system][-_MOST_CACHED:]
    return system
