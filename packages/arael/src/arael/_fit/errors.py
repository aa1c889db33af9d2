"""The error of a fit, and the wording that its messages share."""

from __future__ import annotations

from collections.abc import Iterable

from arael import _wording
from arael_model import ModelError
from arael_sym.spelling import did_you_mean


class FitError(ModelError):
    """The equation, the data or a setting of a fit is wrong. The message names the remedy."""


def listed(names: Iterable[str]) -> str:
    return _wording.listed([repr(name) for name in names])


def suggestion(name: object, known: Iterable[str], kind: str) -> str:
    names = list(known)
    return did_you_mean(name, names, f"the {kind} are {listed(names)}")
