"""Keeping constraints and dimensions right while the curves under them are cut or lengthened."""

from __future__ import annotations

from dataclasses import replace

from arael_sketch._constraints import dimensions, geometric, tangency
from arael_sketch._document.document import Document
from arael_sketch._document.records import Entity, Relation
from arael_sketch._editing.deletion import delete
from arael_sketch._expressions.live import propagate


def restate(doc: Document, relation: Relation) -> None:
    """Store a relation whose operands or their unknowns have changed."""
    if relation.is_dimension:
        dimensions.store(doc, relation)
        propagate(doc, [relation.name])
    else:
        geometric.store(doc, relation)


def hand_over(doc: Document, relation: Relation, old: str, new: str) -> None:
    """Let `new` stand for `old` in a relation. One that then says nothing new is deleted."""
    operands = tuple(new if operand == old else operand for operand in relation.operands)
    is_void = len(set(operands)) < min(2, len(operands))
    twins = (r for r in doc.relations_on(new) if not r.is_dimension and r.kind == relation.kind)
    if is_void or any(set(twin.operands) == set(operands) for twin in twins):
        delete(doc, relation.name)
    elif relation.kind == "tangent":
        restate(doc, tangency.fitted(doc, replace(relation, operands=operands, data=(), joint=())))
    else:
        restate(doc, replace(relation, operands=operands))


def on_extent(doc: Document, curve: Entity) -> list[Relation]:
    """The relations that depend on where a curve ends, and not only on where it runs."""

    def depends(relation: Relation) -> bool:
        if relation.kind == "symmetry":
            return relation.operands[1] != curve.name
        if relation.kind == "equal":
            return not curve.is_round
        return relation.kind in ("length", "sweep", "midpoint", "rotated", "shifted")

    return list(filter(depends, doc.relations_on(curve.name)))


def as_distance(doc: Document, length: Relation) -> None:
    """Let the length of a line measure between its end points, which can be handed over."""
    ends = doc.entity(length.operands[0]).ends
    if length.offset is None:
        ends.reverse()  # a distance is drawn on the other side by default
    restate(doc, replace(length, kind="distance", operands=tuple(ends)))
