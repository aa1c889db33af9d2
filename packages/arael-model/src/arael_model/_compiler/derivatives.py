"""A constraint's Jacobian, formed only when needed: a cached kernel needs just its pattern."""

from __future__ import annotations

import json
from functools import cached_property
from typing import Any, NamedTuple

import arael_sym as sym
from arael_model import _cache
from arael_model._compiler.program import ZERO, fingerprint
from arael_model._compiler.standins import Slot
from arael_sym import Expr

_WORTH_CACHING = 1000  # nodes times directions; less is differentiated faster than it is read


class Direction(NamedTuple):
    """Entry `step` of the step of a slot's item, as a rate for each symbol that it moves."""

    slot: Slot
    step: int
    seeds: dict[Expr, Expr]


class ColumnPattern(NamedTuple):
    """A column of the Jacobian, and its rows that are not identically zero."""

    slot: Slot
    step: int
    rows: list[int]


class Column(NamedTuple):
    slot: Slot
    step: int
    partials: list[Expr]


class Derivatives:
    def __init__(self, residuals: list[Expr], directions: list[Direction]) -> None:
        self._residuals, self._directions = residuals, directions
        seeds = [scalar for d in directions for pair in d.seeds.items() for scalar in pair]
        given = [*residuals, *seeds]
        nodes = sym.topological(given)
        # The derivatives that a function declares are no part of the graph that calls it.
        self._given = None if any(node.function for node in nodes) else given
        # How to read `definition`: as seeds, so many for each direction, or as the Jacobian itself.
        self.form = None if self._given is None else [(d.step, len(d.seeds)) for d in directions]
        if self._given is None or len(nodes) * len(directions) < _WORTH_CACHING:
            summary = self._summarise()
        else:
            names: Any = {node: (k,) for k, node in enumerate(nodes) if node.op == "symbol"}
            description = repr((len(residuals), self.form, fingerprint(given, names)[0]))
            summary = json.loads(_cache.text(description, lambda: json.dumps(self._summarise())))
        self._rows: list[list[int]] = summary["rows"]
        self.nodes: int = summary["nodes"]  # of the residuals and the Jacobian together
        self.pattern = [
            ColumnPattern(slot, step, rows)
            for (slot, step, _), rows in zip(directions, self._rows, strict=True)
            if rows
        ]

    @cached_property
    def columns(self) -> list[Column]:
        """The columns of `pattern`."""
        return [
            Column(slot, step, partials)
            for (slot, step, _), partials, rows in zip(
                self._directions, self._partials, self._rows, strict=True
            )
            if rows
        ]

    @cached_property
    def definition(self) -> list[Expr]:
        """Expressions that determine the residuals and the Jacobian, and have all their inputs."""
        if self._given is not None:
            return self._given
        return [*sym.inline(self._residuals), *(p for c in self.columns for p in c.partials)]

    @cached_property
    def _partials(self) -> list[list[Expr]]:
        found = [sym.derivative(self._residuals, d.seeds) for d in self._directions]
        plain = iter(sym.inline([partial for column in found for partial in column]))
        return [[next(plain) for _ in column] for column in found]

    def _summarise(self) -> dict[str, Any]:
        partials = self._partials
        rows = [[k for k, partial in enumerate(c) if partial is not ZERO] for c in partials]
        everything = [*self._residuals, *(partial for column in partials for partial in column)]
        return {"rows": rows, "nodes": len(sym.topological(everything))}
