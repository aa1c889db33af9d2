"""All that a solve derives from a model's shape, kept until that shape changes."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael_lm import BlockPattern, PreparedBackend, connect
from arael_lm.arrays import Doubles, Indices
from arael_lm.native import Kernels
from arael_model._compiler.trace import Trace
from arael_model._errors import ModelError
from arael_model._evaluators.compiled_term import CompiledTerm, kernels_of
from arael_model._evaluators.numeric_term import NumericTerm
from arael_model._evaluators.numpy_term import NumpyTerm
from arael_model._evaluators.prior_term import PriorTerm, without_removed
from arael_model._evaluators.term import Term
from arael_model._indexing.binding import Binding, bindings_of
from arael_model._indexing.instances import Instances
from arael_model._indexing.item_function import retraction_for
from arael_model._indexing.unknowns import Unknowns
from arael_model._native.kernel import NoJitError, jit_enabled
from arael_model._runtime import NumericConstraint
from arael_model._schema.members import IntegerField, ParamField
from arael_model._storage.store import Store


class Structure:
    """The unknowns, the terms with their kernels and positions, and the Hessian's pattern.

    Given a list of `faults`, a constraint that cannot be set up is noted there and left out.
    """

    def __init__(
        self,
        top: Store,
        dtype: np.dtype[Any],
        jit: bool,
        faults: list[ModelError] | None = None,
        pivoted: frozenset[ParamField] = frozenset(),
    ) -> None:
        self.top, self.dtype, self.jit, self._faults = top, dtype, jit, faults
        self._compiling = _Stopwatch()
        self.backend: tuple[Any, PreparedBackend] | None = None  # with what it was asked for
        self.kernels: tuple[Kernels, Doubles] | None = None  # with the buffer for their start
        self.unknowns = Unknowns(top, pivoted)
        for segment in self.unknowns.segments.values():
            segment.jit = jit
        self.terms: list[Term] = []  # of the cost
        self.hard: list[NumpyTerm] = []  # equalities and inequalities; the pattern covers them too
        self._checks: list[Callable[[], bool]] = []
        for binding in bindings_of(top):
            if binding.store.count or faults is not None:
                self._noting(self._add_terms, binding)
        for constraint in top.added:
            if isinstance(constraint, NumericConstraint):
                self._noting(self._add_numeric_term, constraint)
        top.priors = list(filter(None, (without_removed(prior, top) for prior in top.priors)))
        self.terms += [PriorTerm(prior, top, self.unknowns) for prior in top.priors]
        with self._compiling:
            for term in self.all_terms:
                term.compile(dtype)
            for term in self.hard if jit else ():  # these are evaluated row by row
                for with_jacobian in (False, True):
                    kernels_of(term.trace, dtype).rows(with_jacobian)
            for segment in self.unknowns.moving:
                segment.retraction = (
                    retraction_for(segment.store.node, dtype, jit) if segment.is_curved else None
                )
        self.warnings = tuple(dict.fromkeys(n for term in self.all_terms for n in term.notices()))
        self.pattern = self._connect()
        self.held_values, self.held_diagonal = self._held_positions()
        self.first_ids = self._number_items()
        self._versions = _versions(top)
        self.compile_seconds = self._compiling.seconds

    @property
    def all_terms(self) -> list[Term]:
        return [*self.terms, *self.hard]

    def is_current(self) -> bool:
        return self._versions == _versions(self.top) and all(check() for check in self._checks)

    def restricted(self, blocks: Indices) -> Structure:
        """For some unconnected parts alone: their blocks, and the instances that move them."""
        kept = np.zeros(self.pattern.block_count + 1, np.bool_)  # the last is for block -1
        kept[blocks] = True
        part = copy(self)
        part.kernels = None
        part.unknowns, part.terms, part.hard = self.unknowns.restricted(kept), [], []
        for term in self.terms:
            if (chosen := kept[term.home_blocks]).any():
                part.terms.append(term.restricted(chosen, part.unknowns))
                part.terms[-1].compile(self.dtype)
        part.pattern = part._connect()
        part.held_values, part.held_diagonal = part._held_positions()
        return part

    def constraint_ids(self, term: Term) -> Indices:
        """One id per item; a constraint added on the root at run time has an id of its own."""
        own_id = term.added is not None and term.store.parent is None
        return self.first_ids[term.added if own_id else term.store] + term.own_rows

    def _add_terms(self, binding: Binding) -> None:
        with self._compiling:
            traces = binding.traces()
        self._checks.append(lambda: binding.traces() is traces)
        for declared in traces:
            trace = declared.with_stepping(self.unknowns.stepping)
            candidates = binding.candidates(trace)
            passing = binding.passing(trace, candidates)
            if trace.guard is not None:
                self._watch_guard(binding, trace, candidates, passing)
            instances = candidates.where(passing)
            binding.require_traceable(trace, instances)
            if len(instances):
                with self._compiling:
                    _ = trace.slots, trace.pairs
                kind = CompiledTerm if self.jit else NumpyTerm
                term = kind(trace, instances, self.unknowns, binding.setting)
                term.added = binding.added
                (self.hard if binding.rule.hard else self.terms).append(term)

    def _add_numeric_term(self, constraint: NumericConstraint) -> None:
        self.terms.append(NumericTerm(constraint, self.top, self.unknowns))

    def _watch_guard(
        self, binding: Binding, trace: Trace, instances: Instances, passing: NDArray[Any]
    ) -> None:
        self._checks.append(lambda: np.array_equal(binding.passing(trace, instances), passing))

    def _connect(self) -> BlockPattern:
        coupled = [term.coupled_blocks() for term in self.all_terms]
        none = [np.empty(0, np.int64)]
        first, second = (
            np.concatenate(none + [pair[side] for pairs in coupled for pair in pairs])
            for side in (0, 1)
        )
        (pattern, starts), taken = connect(self.unknowns.block_sizes, first, second), 0
        for term, pairs in zip(self.all_terms, coupled, strict=True):
            positions = [starts[taken : (taken := taken + len(blocks))] for blocks, _ in pairs]
            term.attach(pattern, positions)
        return pattern

    def _held_positions(self) -> tuple[Indices, Indices]:
        held = self.unknowns.held
        if self.unknowns.free_count == len(held):
            return np.empty(0, np.int64), np.empty(0, np.int64)
        pattern = self.pattern
        partly = np.logical_or.reduceat(held, pattern.offsets[:-1].astype(np.intp))
        reached = np.flatnonzero(partly[pattern.block_rows] | partly[pattern.block_cols])
        rows, cols, positions = pattern.entries(reached)
        return positions[held[rows] | held[cols]], pattern.diagonal[held]

    def _number_items(self) -> dict[object, int]:
        first_ids: dict[object, int] = {}
        taken = 0
        for store in self.top.walk():
            first_ids[store] = taken
            for member in store.layout.members.values():
                if isinstance(member, IntegerField) and member.options.constraint_id:
                    store.records[member.name] = taken + np.arange(store.count)
            taken += store.count
        return first_ids | {added: taken + k for k, added in enumerate(self.top.added)}

    def _noting(self, add: Callable[[Any], None], constraint: object) -> None:
        try:
            add(constraint)
        except ModelError as error:
            if self._faults is None:
                raise
            self._faults.append(error)


class _Stopwatch:
    """Adds up the time spent within it."""

    seconds = 0.0

    def __enter__(self) -> None:
        self.seconds -= perf_counter()

    def __exit__(self, *_: object) -> None:
        self.seconds += perf_counter()


def structure_of(
    top: Store, dtype: np.dtype[Any] | None = None, pivoted: frozenset[ParamField] = frozenset()
) -> Structure:
    """The model's structure, built again only if something that shapes it has changed."""
    dtype = np.dtype(dtype or top.layout.declaration.dtype)
    jit = jit_enabled()
    key = dtype, jit, pivoted
    old: Structure | None = top.structures.get(key)
    if old is not None and old.is_current():
        old.compile_seconds = 0.0
        return old
    for store in top.walk():
        store.compact()
    try:
        new = Structure(top, dtype, jit, pivoted=pivoted)
    except NoJitError as error:
        new = Structure(top, dtype, jit=False, pivoted=pivoted)
        new.warnings = (
            f"Machine code cannot be generated here ({error}), so the slower NumPy evaluator runs; "
            "check the llvmlite installation.",
        )
    if old is not None and old.pattern.matches(new.pattern):
        new.pattern, new.backend = old.pattern, old.backend  # as in a sliding window
    top.structures[key] = new
    return new


def _versions(top: Store) -> list[int]:
    return [store.version for store in top.walk()]
