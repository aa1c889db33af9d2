"""Degrees of freedom, by sparse Gaussian elimination, which never mixes connected components."""

from __future__ import annotations

import heapq
import random
from collections import Counter
from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Doubles
from arael_sketch._document.document import Document
from arael_sketch._document.formulas import Equation
from arael_sketch._document.records import in_order
from arael_sketch._solver.system import System

Row = dict[int, float]

_NEGLIGIBLE = 1e-13  # rounding, in rows whose entries are about 1
_LEAST_PIVOT = 1e-8  # the square root of the machine epsilon, as is usual for a numerical rank
_PIVOT_THRESHOLD = 0.3  # of the row's largest entry: threshold pivoting, for less fill
_PROBE_STRAIN = 1e-5  # how far beside a dead centre the rank is taken


class Freedom(NamedTuple):
    """How a sketch can still move."""

    dof: int
    movable: dict[str, list[str]]
    """For each entity that is not fully constrained, the coordinates that can change."""


def freedom(doc: Document) -> Freedom:
    if not doc.entities:
        return Freedom(0, {})
    entities = [doc.entities[name] for name in in_order(doc.entities)]
    equations = {name: doc.equations[name] for name in in_order(doc.equations)}
    system = System(doc, (i for entity in entities for i in entity.variables), equations)
    x = system.start()
    rank, motion, dependent = _analyse(system, x)
    if dependent and rank < system.width:
        # A dead centre loses rank that a point just beside it has; a true redundancy stays one.
        rank, motion, _ = _analyse(system, system.perturbed(x, np.array(motion), _PROBE_STRAIN))
    motion += [0.0] * (len(x) - system.width)  # for what is joined to the origin
    movable = {}
    for entity in entities:
        names = [f"{point}.{axis}" for point in entity.points for axis in "xy"]
        if entity.is_round:
            names.insert(2, f"{entity.name}.radius")
        loose = [
            n for n, i in zip(names, entity.variables, strict=True) if motion[system.column[i]]
        ]
        if loose:
            movable[entity.name] = loose
    return Freedom(system.width - rank, movable)


def independent(system: System, extra: list[Equation]) -> list[bool]:
    """For equations of one formula, whether each adds to the rank of all that comes before it."""
    whole = system.including(extra)
    rows = _rows(whole, whole.start())
    # Rows are grouped by formula, so the extra ones end their group.
    end = whole.rows_of(extra[0].formula).stop
    begin = end - len(extra)
    return _eliminate(rows[:begin] + rows[end:], rows[begin:end])[1][-len(extra) :]


def _rows(system: System, x: Doubles) -> list[Row]:
    with np.errstate(all="ignore"):
        matrix = system.linearize(x, compiled=False).matrix
    rows: list[Row] = [{} for _ in system.owners]
    at = matrix.nonzero()
    values = matrix[at].tolist() if len(at[0]) else []
    for row, column, value in zip(at[0].tolist(), at[1].tolist(), values, strict=True):
        rows[row][column] = value
    return rows


def _analyse(system: System, x: Doubles) -> tuple[int, list[float], bool]:
    """The rank, a motion that moves all that can move, and whether any row depends on others."""
    rows = _rows(system, x)
    pivots, _ = _eliminate(rows, [])
    generator = random.Random(0)  # almost surely, a random solution of J v = 0 will do
    motion = [generator.uniform(1, 2) for _ in range(system.width)]
    for column, reduced in reversed(pivots):
        terms = [value * motion[other] for other, value in reduced.items()]
        total = -sum(terms)
        motion[column] = total if abs(total) > _LEAST_PIVOT * max(1, sum(map(abs, terms))) else 0
    return len(pivots), motion, len(pivots) < len(rows)


def _eliminate(rows: list[Row], last: list[Row]) -> tuple[list[tuple[int, Row]], list[bool]]:
    """The pivot columns with their reduced rows, and whether each row in turn gave one."""
    gave = []
    pivots: list[tuple[int, Row]] = []
    rank_of: dict[int, int] = {}
    pending = Counter(column for row in rows + last for column in row)
    # Columns are numbered in the order of drawing, which keeps the front of the elimination narrow.
    for row in sorted(filter(None, rows), key=max) + last:
        pending.subtract(row.keys())
        queue = [rank_of[column] for column in row if column in rank_of]
        heapq.heapify(queue)
        while queue:
            column, reduced = pivots[heapq.heappop(queue)]
            factor = row.pop(column)
            for other, value in reduced.items() if abs(factor) > _NEGLIGIBLE else ():
                if other not in row and other in rank_of:
                    heapq.heappush(queue, rank_of[other])
                row[other] = row.get(other, 0.0) - factor * value
        largest = max(map(abs, row.values()), default=0.0)
        gave.append(largest > _LEAST_PIVOT)
        if gave[-1]:
            stable = (
                column for column, value in row.items() if abs(value) >= _PIVOT_THRESHOLD * largest
            )
            column = min(stable, key=pending.__getitem__)
            pivot, rank_of[column] = row.pop(column), len(pivots)
            pivots.append((column, {c: v / pivot for c, v in row.items() if abs(v) > _NEGLIGIBLE}))
    return pivots, gave
