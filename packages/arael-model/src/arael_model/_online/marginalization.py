"""Removing items from a model, and keeping what their constraints said as priors on the rest."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from arael_lm.arrays import Doubles, Floats, Indices, Mask
from arael_model._errors import ModelError, NonFiniteError
from arael_model._evaluators.prior_term import PriorTerm
from arael_model._evaluators.term import Rows, Term
from arael_model._indexing.features import features
from arael_model._indexing.unknowns import Box, Segment, Unknowns
from arael_model._online.elimination import LinearProblem
from arael_model._online.symmetries import Sample, generators_for, left_inverse, links
from arael_model._schema.members import RefField
from arael_model._solving.pivots import best_pivots
from arael_model._solving.problem import ModelProblem
from arael_model._solving.structure import structure_of
from arael_model._storage.place import place_of, present
from arael_model._storage.prior import Prior
from arael_model._storage.refs import Refs, row_in, rows_in
from arael_model._storage.store import Store

_LONG_LEVER = 1e-2  # the part of a turn's information that a lever of ten scenes leaves

Leaving = dict[Store, Mask]  # by row


def marginalize(top: Store, items: Iterable[Any]) -> None:
    """Nothing is changed until all that can fail has been done."""
    top.require_unlocked()
    problem = ModelProblem(structure_of(top, np.dtype(np.float64)))
    leaving = {store: np.zeros(store.count, np.bool_) for store in top.walk()}
    _mark(top, items, leaving)
    _mark_dependants(top, leaving)
    _require_no_hard(problem, leaving)
    ending = [added for added in top.added if _binds_any(added, top, leaving)]
    priors = _Marginal(problem, leaving, ending).priors()

    top.priors = priors
    top.added = [added for added in top.added if added not in ending]
    top.version += 1
    for store in reversed(leaving):  # a table's rows may shift when their owners are removed
        if leaving[store].any():
            store.remove(np.flatnonzero(leaving[store]))


def _mark(top: Store, items: Iterable[Any], leaving: Leaving) -> None:
    for item in items:
        place = place_of(item)
        if place is None and not isinstance(item, Refs):
            if isinstance(item, str | bytes) or not isinstance(item, Iterable):
                raise ModelError(f"marginalize takes items, Ref or Refs, got {item!r}")
            _mark(top, item, leaving)
            continue
        source = item._store if place is None else place.store
        if source.parent is None or source.node.top is not top.node:
            raise ModelError(
                f"marginalize takes items from the tables of this {top.node.title}, "
                f"got a {source.layout.cls.__name__} that is in none of them"
            )
        store, find = top.find(source.node), rows_in if place is None else row_in
        leaving[store][find(store, item, None, "marginalize")] = True


def _mark_dependants(top: Store, leaving: Leaving) -> None:
    """Add the items that lie in the tables of those marked, or refer to them, and so on."""
    needs: list[tuple[Store, Store, Indices]] = []  # for each row, the row that it needs, or -1
    for store in leaving:
        if store.parent is not None and not store.has_one_owner:
            needs.append((store, store.parent, store.parent.rows_of(store.owners)))
        for name, member in store.layout.members.items():
            if isinstance(member, RefField):
                target = store.find(store.node.targets[name].node)
                rows = target.rows_of(store.records[name])
                needs.append((store, target, np.where(present(store, member), rows, -1)))
    changed = True
    while changed:
        changed = False
        for store, target, rows in needs:
            added = np.append(leaving[target], False)[rows] & ~leaving[store]
            if not added.any():
                continue
            if store is top:
                raise ModelError(
                    f"{top.node.title} itself refers to {target.item_name(int(rows[0]))}, which "
                    "would be marginalised; give it another reference first"
                )
            leaving[store] |= added
            changed = True


def _require_no_hard(problem: ModelProblem, leaving: Leaving) -> None:
    for term in problem.structure.hard:
        if len(rows := term.own_rows[leaving[term.store][term.own_rows]]):
            raise ModelError(
                f"{term.store.item_name(int(rows[0]))} would be marginalised, but a prior cannot "
                f"hold its hard constraint {term.title}; turn that off with a guard first, or make "
                "it a @constraint with a large weight"
            )


def _binds_any(added: Any, top: Store, leaving: Leaving) -> bool:
    for ref in added._references():
        place = ref._arael_place.settle()
        store = top.find(place.store.node)
        if (row := store.row_of(place.key)) >= 0 and leaving[store][row]:
            return True
    return False


class _Marginal:
    """The constraints of the items that leave, linearised, with those items eliminated."""

    def __init__(self, problem: ModelProblem, leaving: Leaving, ending: list[Any]) -> None:
        self._problem, self._linear = problem, LinearProblem(problem.pattern)
        self._at, unknowns = problem.at(problem.x0), problem.unknowns
        blocks = frozenset(
            block
            for store, segment in unknowns.segments.items()
            for block in segment.blocks[leaving[store]].tolist()
            if block >= 0
        )
        self._constant = np.append(unknowns.held, True)
        box = Box(unknowns.moving)  # what rests on a bound as it leaves is taken to stay there
        values = problem.x0[box.in_state]
        for entry in box.in_step[(values <= box.lower) | (values >= box.upper)]:
            self._constant[entry] |= self._linear.blocks_of(entry) in blocks

        self._samples: list[Sample] = []
        self._absorbed: list[Prior] = []
        others: list[PriorTerm] = []
        for term in problem.terms:
            if not isinstance(term, PriorTerm):
                self._absorb(term, leaving[term.store][term.own_rows] | (term.added in ending))
            elif any(leaving[segment.store][rows[0]] for segment, rows in term.variables):
                self._absorb_prior(term)
            else:
                others.append(term)
        self._linear.eliminate(blocks)
        self._kept: list[Prior] = []
        for term in others:  # priors on the same items are joined, so that they do not pile up
            entries = term.step_entries()[0]
            moved = self._linear.blocks_of(entries[~self._constant[entries]])
            if self._linear.is_nested_with(frozenset(moved.tolist())):
                self._absorb_prior(term)
            else:
                self._kept.append(term.prior)

    def priors(self) -> list[Prior]:
        """All that the model has from now on."""
        factors = self._linear.merged()
        generators = self._generators() if factors else {}
        unknowns, x = self._problem.unknowns, self._problem.x0
        return self._kept + [_prior(unknowns, x, *factor, generators) for factor in factors]

    def _generators(self) -> dict[str, Doubles]:
        found = generators_for(self._problem, self._samples)
        if found is None:
            return self._absorbed[0].generators if self._absorbed else {}
        return found

    def _absorb_prior(self, term: PriorTerm) -> None:
        self._absorbed.append(term.prior)
        self._absorb(term, np.ones(1, np.bool_))

    def _absorb(self, term: Term, chosen: Mask) -> None:
        instances = np.flatnonzero(chosen)
        if not len(instances):
            return
        plain = term.rows(self._at, True)
        with np.errstate(all="ignore"):
            residuals, jacobians = term.corrected(plain)
        entries = term.step_entries()[instances]
        entries[self._constant[entries]] = -1
        for own, k in zip(entries, instances.tolist(), strict=True):
            if not np.isfinite(residuals[k].sum() + jacobians[k][:, own >= 0].sum()):
                why = self._problem.explain_non_finite(self._problem.x0)
                raise NonFiniteError(f"Nothing was marginalised. {why}")
            self._linear.add(own, jacobians[k], residuals[k])
        if links(term):
            rows = Rows(plain.residuals[instances], plain.jacobian[instances])
            self._samples.append(Sample(term, instances, rows, self._problem.x0))


def _prior(
    unknowns: Unknowns, x: Floats, entries: Indices, rows: Doubles, generators: dict[str, Doubles]
) -> Prior:
    """From rows `[J r]` over ascending entries of the step."""
    keys, points, projections, fields = {}, {}, {}, {}
    columns: list[Doubles] = []
    for segment in unknowns.moving:
        layout, path = segment.layout, segment.store.node.path
        own = np.flatnonzero((entries >= segment.step.start) & (entries < segment.step.stop))
        if not len(own):
            continue
        positions, within = np.divmod(entries[own] - segment.step.start, layout.dof)
        used = sorted(set(positions.tolist()))
        items = segment.rows[used]
        by_step = np.zeros((len(items), len(rows), layout.dof))
        by_step[np.searchsorted(used, positions), :, within] = rows[:, own].T
        keys[path] = segment.store.keys[items]
        fields[path] = [member.name for member in layout.parameters]
        points[path], tangents = features(segment, segment.view(x)[items], items)
        projections[path] = _projections(segment, items, tangents, by_step)
        columns += list(by_step @ np.linalg.inv(projections[path] @ tangents))
    matrix, residuals = np.hstack(columns), rows[:, -1].copy()
    return Prior(keys, points, projections, fields, matrix, residuals, generators)


def _projections(segment: Segment, rows: Indices, tangents: Doubles, jacobians: Doubles) -> Doubles:
    """For each item, the linear function of its features in which the prior is to be linear.

    It is the step, to first order. But a world-to-camera translation swings with the rotation on a
    lever as long as the way to the origin, so there it is the motion of a point within the scene.
    """
    layout, first = segment.layout, segment.layout.width
    found = np.zeros_like(tangents).transpose(0, 2, 1).copy()
    found[:, :, :first] = left_inverse(tangents[:, :first])
    for member in layout.parameters:
        manifold, size = member.manifold, member.manifold._translation
        matrix = slice(first, first := first + manifold._matrix_size)
        if size:
            own = jacobians[:, :, member.tangent]
            pivots, remaining = best_pivots(own.transpose(0, 2, 1) @ own, member)
            pivots[remaining > _LONG_LEVER] = 0
            if member in segment.world_axes:
                pivots[segment.world_axes[member][rows]] = 0
            shift = found[:, member.tangent][:, :size]
            shift[:, :, matrix] = shift[:, :, member.state][:, :, :size] @ manifold._turning(pivots)
    return found
