"""The error of a fit, and the wording that its messages share."""

from __future__ import annotations

from collections.abc import Iterable
from difflib import get_close_matches

from arael import _wording
from arael_model import ModelError


class FitError(ModelError):
    """The equation, the data or a setting of a fit is wrong. The message names the remedy."""


def listed(names: Iterable[str]) -> str:
    return _wording.listed([repr(name) for name in names])


def nearest(name: str, known: Iterable[str], cutoff: float = 0.6) -> str | None:
    """The known name that `name` may be a misspelling of. Letter case counts for nothing."""
    folded = {other.strip().casefold(): other for other in known}
    close = get_close_matches(name.casefold(), folded, 1, cutoff)
    return folded[close[0]] if close else None


def suggestion(name: object, known: Iterable[str], kind: str) -> str:
    names = list(known)
    close = nearest(str(name), names)
    return f"did you mean {close!r}?" if close else f"the {kind} are {listed(names)}"
