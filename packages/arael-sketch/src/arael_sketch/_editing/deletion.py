"""Deleting, and what it does to all that stays."""

from __future__ import annotations

from collections.abc import Iterable

from arael_sketch._constraints.geometric import release_tangents
from arael_sketch._document.document import Document
from arael_sketch._document.records import DATUMS, in_order
from arael_sketch._errors import SketchError
from arael_sketch._expressions.live import propagate


def delete(doc: Document, name: str) -> list[str]:
    """Remove something with all that is attached to it, and name what went."""
    if not doc.has(name):
        if name in DATUMS:
            doc.editable(name)
        raise SketchError(f"there is no {name}; `list` shows what exists")
    gone = [name, *in_order(doc.attached[name] if name in doc.entities else ())]
    for member in reversed(gone):
        for table in ("equations", "relations", "parameters", "entities"):
            if member in getattr(doc, table):
                doc.put(table, member, None)
    propagate(doc, gone)
    release_tangents(doc)
    return gone


def delete_all(doc: Document, names: Iterable[str]) -> list[str]:
    """A name that has gone with an earlier one is passed over."""
    gone: dict[str, None] = {}
    for name in names:
        if name not in gone:
            gone |= dict.fromkeys(delete(doc, name))
    return list(gone)
