"""Undo and redo, as steps of journal entries."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from arael_sketch._document.document import Change, Document
from arael_sketch._errors import SketchError


class Step(NamedTuple):
    label: str
    changes: list[Change]


class History:
    def __init__(self, doc: Document) -> None:
        self._doc, self._depth = doc, 0
        self._gesture: str | None = None
        self.done: list[Step] = []
        self.undone: list[Step] = []

    @contextmanager
    def step(self, label: str, gesture: str | None = None, keep: bool = True) -> Iterator[None]:
        """All or nothing. A step within another becomes part of it."""
        doc, mark = self._doc, len(self._doc.journal)
        self._depth += 1
        try:
            yield
        except BaseException:
            keep = False
            raise
        finally:
            self._depth -= 1
            if not keep:
                doc.roll_back(mark)
        if keep and not self._depth:
            changes, doc.journal = doc.journal, []
            if gesture is not None and gesture == self._gesture:
                changes = _coalesced(self.done.pop().changes + changes)
            self.done.append(Step(label, changes))
            self.undone.clear()
            self._gesture = gesture

    def travel(self, count: int, back: bool) -> list[str]:
        verb, source, target = (
            ("undo", self.done, self.undone) if back else ("redo", self.undone, self.done)
        )
        if self._depth:
            raise SketchError(f"{verb} cannot be part of a group of edits")
        if count < 1:
            raise SketchError(f"the number of steps must be at least 1, got {count}")
        if not source:
            raise SketchError(f"there is nothing to {verb}")
        self._gesture = None
        steps = [source.pop() for _ in range(min(count, len(source)))]
        for step in steps:
            (self._doc.revert if back else self._doc.replay)(step.changes)
        target += steps
        return [step.label for step in steps]


def _coalesced(changes: list[Change]) -> list[Change]:
    """The many moves of a drag as one."""
    moves = [change for change in changes if change.table == "x"]
    if not moves:
        return changes
    where, old, new = (np.concatenate([move[k] for move in moves]) for k in (1, 2, 3))
    indices, first = np.unique(where, return_index=True)
    last = np.unique(where[::-1], return_index=True)[1]
    others = [change for change in changes if change.table != "x"]
    return [Change("x", indices, old[first], new[::-1][last]), *others]
