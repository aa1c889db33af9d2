"""The one error that the package raises for bad input."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Literal

Reason = Literal["invalid", "redundant", "conflict", "cycle", "file", "blocked", "limit"]


class SketchError(ValueError):
    """A refusal, after which the sketch is as it was.

    `blockers` names the constraints and dimensions behind a redundancy or a conflict, or the
    members of a cycle.
    """

    def __init__(
        self, message: str, reason: Reason = "invalid", blockers: Iterable[str] = ()
    ) -> None:
        super().__init__(message)
        self.reason, self.blockers = reason, tuple(blockers)
