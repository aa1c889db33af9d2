"""All the hard constraints of a model as one vector `c(x)`, and the problems made from it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from arael_lm.arrays import Doubles, Floats, Indices, Mask
from arael_model._compiler.rules import declared_rules
from arael_model._evaluators.term import Term
from arael_model._hard.terms import MetricTerm, Penalty, PenaltyTerm
from arael_model._solving.problem import ModelProblem

TOLERANCE = 1e-8
"""The largest violation of a converged solve, in the constraint's own units."""

_EPS = float(np.finfo(np.float64).eps)
_NAMED = 10
_FASTEST_FALL = 1e-2  # of a scale from one measurement to the next, so that weights stay finite


class Scales(NamedTuple):
    """What makes the method blind to the units of the rows and of the unknowns."""

    stiffness: Doubles
    """By unknown: `D`, the diagonal of the cost's `J'J`."""
    compliance: Doubles
    """By row with gradient `a`: `a' D^-1 a`. Changing the row by `c` costs about `c^2` over it."""
    rounding: Doubles
    """By row: how much it changes when the unknowns are rounded."""


class HardRows:
    """Vectors by row hold the terms in order, each by instance and then by row."""

    def __init__(self, problem: ModelProblem) -> None:
        self.problem, self._terms = problem, problem.structure.hard
        self._shapes = [(term.count, len(term.trace.traced)) for term in self._terms]
        self._starts = np.cumsum([0, *(count * height for count, height in self._shapes)])
        self.is_inequality: Mask = self._by_row(
            [np.full(term.count, term.trace.rule.hard == "inequality") for term in self._terms]
        )
        self.home_blocks: Indices = self._by_row([term.home_blocks for term in self._terms])

    def values(self, x: Floats) -> Doubles:
        at = self.problem.at(x)
        return _joined([term.rows(at, False).residuals for term in self._terms])

    def violations(self, values: Doubles) -> Doubles:
        return np.where(self.is_inequality, np.maximum(values, 0), np.abs(values))

    def gradients(self, x: Floats) -> Iterator[tuple[Indices, Floats]]:
        """For each term, its step entries and its Jacobian, which is zero for fixed unknowns."""
        fixed = np.append(self.problem.unknowns.held, True)
        for term in self._terms:
            entries, jacobian = term.step_entries(), term.rows(self.problem.at(x), True).jacobian
            yield entries, np.where(fixed[entries][:, None] | ~np.isfinite(jacobian), 0, jacobian)

    def scales(self, x: Floats, earlier: Scales | None = None) -> Scales:
        problem = self.problem
        stiffness = problem.linearized(x)[1].diagonal().astype(np.float64) / 2
        known = (stiffness > 0) & np.isfinite(stiffness) & ~problem.unknowns.held
        stiffness[~known] = np.exp(np.log(stiffness[known]).mean()) if known.any() else 1
        if earlier is not None:
            stiffness = np.maximum(stiffness, _FASTEST_FALL * earlier.stiffness)
        # The last entries serve fixed items.
        give, error = np.append(1 / stiffness, 0), np.append(_EPS * problem.magnitudes(x), 0)
        compliances, roundings = [], []
        for entries, jacobian in self.gradients(x):
            compliances.append(np.einsum("nrc,nc->nr", jacobian * jacobian, give[entries]))
            roundings.append(np.einsum("nrc,nc->nr", np.abs(jacobian), error[entries]))
        compliance = _joined(compliances)
        if earlier is not None:
            compliance = np.maximum(compliance, _FASTEST_FALL * earlier.compliance)
        if (level := ~((compliance > 0) & (compliance < np.inf))).any():
            # With no gradient to go by, removing the row's value is taken to cost 1.
            squares = np.square(self.values(x)[level])
            compliance[level] = np.where((squares > 0) & (squares < np.inf), squares, 1)
        return Scales(stiffness, compliance, _joined(roundings))

    def penalized(self, penalty: Penalty, frozen: Mask | None = None) -> ModelProblem:
        """The cost plus a penalty. The unknowns of `frozen` stay where they are."""
        return _Subproblem(self.problem, self.problem.terms + self._penalties(penalty), frozen)

    def projection(self, penalty: Penalty, frozen: Mask | None) -> ModelProblem:
        """The penalty alone, with the cost's Hessian as the measure of distance."""
        metric: list[Term] = [MetricTerm(term) for term in self.problem.terms]
        return _Subproblem(self.problem, metric + self._penalties(penalty), frozen)

    def unweighted(self) -> ModelProblem:
        """The cost plus the squared violations."""
        return self.penalized(Penalty.plain(np.ones(len(self.is_inequality)), self.is_inequality))

    def binding_everywhere(self) -> ModelProblem:
        """The cost plus every row squared: it leaves loose only what no solve can determine."""
        compliance = self.scales(self.problem.x0).compliance
        two_sided = np.zeros_like(self.is_inequality)
        return self.penalized(Penalty.plain(compliance**-0.5, two_sided))

    def worst(self, violations: Doubles, chosen: Mask) -> list[tuple[str, float]]:
        """The names and violations of the worst rows among `chosen`."""
        rows = np.flatnonzero(chosen)
        rows = rows[np.argsort(-violations[rows], kind="stable")[:_NAMED]]
        return [(self._name(int(row)), float(violations[row])) for row in rows]

    def by_label(self, vector: Doubles) -> dict[str, Doubles]:
        """For each constraint a row per item of its table, which is zero where it does not apply.

        Constraints that share a label go by their paths, as in `joints.on_circle`.
        """
        top = self.problem.structure.top
        rules = [rule for rule in declared_rules(top.node) if rule.hard]
        labels = Counter(rule.label for rule in rules)
        pieces = list(zip(self._terms, self._split(vector), strict=True))
        found = {}
        for rule in rules:
            own = [(term, values) for term, values in pieces if term.trace.rule is rule]
            store = top.find(rule.node)
            table = np.zeros((store.count, max((values.shape[1] for _, values in own), default=0)))
            for term, values in own:
                table[term.own_rows, : values.shape[1]] = values
            path = f"{rule.node.path}.{rule.prefix}{rule.body.__name__}".lstrip(".")
            found[rule.label if labels[rule.label] == 1 else path] = table[store.ordered_rows()]
        return found

    def _penalties(self, penalty: Penalty) -> list[Term]:
        pieces = zip(self._terms, *map(self._split, penalty), strict=True)
        return [PenaltyTerm(term, Penalty(*arrays)) for term, *arrays in pieces]

    def _split(self, vector: NDArray[Any]) -> list[NDArray[Any]]:
        pieces = zip(np.split(vector, self._starts[1:-1]), self._shapes, strict=True)
        return [piece.reshape(shape) for piece, shape in pieces]

    def _by_row(self, by_instance: list[NDArray[Any]]) -> NDArray[Any]:
        pieces = zip(by_instance, self._shapes, strict=True)
        return np.concatenate([np.repeat(piece, height) for piece, (_, height) in pieces])

    def _name(self, row: int) -> str:
        index = int(np.searchsorted(self._starts, row, "right")) - 1
        term, height = self._terms[index], self._shapes[index][1]
        instance, entry = divmod(row - int(self._starts[index]), height)
        name = f"{term.title}[{entry}]" if height > 1 else term.title
        item = term.store.item_name(int(term.own_rows[instance]))
        return f"{name} of {item}" if item else name


class _Subproblem(ModelProblem):
    """The unknowns and bounds of a problem under other terms, which fit its pattern."""

    def __init__(self, whole: ModelProblem, terms: list[Term], frozen: Mask | None) -> None:
        vars(self).update(vars(whole))
        self.structure = copy(whole.structure)
        self.structure.hard = []
        self.structure.terms = self.terms = terms
        self._frozen = frozen if frozen is not None and frozen.any() else None

    def step_bounds(self, x: Floats) -> tuple[Floats, Floats] | None:
        bounds = super().step_bounds(x)
        if self._frozen is None:
            return bounds
        lower, upper = bounds or (-np.inf, np.inf)
        return np.where(self._frozen, 0, lower), np.where(self._frozen, 0, upper)


def _joined(pieces: list[Any]) -> Doubles:
    return np.concatenate([piece.ravel() for piece in pieces], dtype=np.float64)
