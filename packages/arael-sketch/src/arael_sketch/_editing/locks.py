"""Holding a point in place. A lock on any of several coincident points counts for all."""

from __future__ import annotations

from dataclasses import replace

from arael_sketch._constraints import geometric
from arael_sketch._constraints.tangency import coinciding
from arael_sketch._document.document import Document
from arael_sketch._document.records import XY, Relation
from arael_sketch._editing.deletion import delete_all
from arael_sketch._errors import SketchError
from arael_sketch._solver.settle import settle


def lock(doc: Document, point: str, place: XY | None, force: bool) -> str:
    if place is None or not (locks := _locks_on(doc, point)):
        return geometric.constrain(doc, "lock", [point], force, place)
    for old in locks:
        geometric.store(doc, replace(old, data=place))
    settle(doc, [old.name for old in locks], f"lock {point}")
    return locks[0].name


def unlock(doc: Document, point: str) -> list[str]:
    if not (locks := _locks_on(doc, point)):
        raise SketchError(f"{point} is not locked")
    return delete_all(doc, [old.name for old in locks])


def _locks_on(doc: Document, point: str) -> list[Relation]:
    doc.slot(point)
    points = coinciding(doc, point.removesuffix(".pos"))
    return [r for p in points for r in doc.relations_on(p) if r.kind == "lock"]
