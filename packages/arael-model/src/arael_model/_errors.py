"""The errors that models raise."""

from __future__ import annotations

from collections.abc import Iterable

from arael_sym.spelling import did_you_mean


class ModelError(ValueError):
    """A model is declared, filled or used wrongly. The message names the place and the remedy."""


class RefError(ModelError, IndexError):
    """A reference is out of range, points into another table, or its item has been removed."""


class NonFiniteError(ModelError):
    """A residual or a derivative is NaN or infinite, so there is nothing to descend on."""


class SingularError(ModelError):
    """The constraints leave parameters undetermined, so their covariance does not exist."""


def suggest(name: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `name`: the nearest known one, or all of them."""
    names = list(known)
    listing = f"choose from {', '.join(names)}" if names else "there are none"
    return did_you_mean(name, names, otherwise=listing)
