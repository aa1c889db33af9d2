"""What commands act on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from arael_sketch._document.records import DATUMS, owner_of
from arael_sketch._sketch import Sketch


@dataclass
class Context:
    sketch: Sketch
    selected: list[str] = field(default_factory=list)
    view: dict[str, Any] = field(default_factory=lambda: {"center": None, "zoom": None})
    save: Callable[[str], str] | None = None
    """Where files are blocked, what `save` may do instead: from the path typed to the reply."""

    @property
    def selection(self) -> list[str]:
        """The selected names, less any that no longer exist."""
        doc = self.sketch._doc
        owners = {name: doc.entities.get(owner_of(name)) for name in self.selected}
        return [n for n, e in owners.items() if doc.has(n) or n in DATUMS or (e and n in e.points)]
