"""What marginalised items leave behind. It is plain data, and part of the pickled model."""

from __future__ import annotations

from typing import NamedTuple

from arael_lm.arrays import Doubles, Indices


class Prior(NamedTuple):
    """The residuals `matrix @ (scalars - points) + residuals`, up to the model's symmetries.

    The dictionaries go by the path of a table. The matrix has a column for each stored scalar of
    the parameters, by table and then by item, so it does not depend on how a step moves them.
    """

    keys: dict[str, Indices]
    """The items that it bears on."""
    points: dict[str, Doubles]
    """Their stored scalars when it was made, a row for each."""
    fields: dict[str, list[str]]
    """The names of their parameters, in the order of those scalars."""
    matrix: Doubles
    residuals: Doubles
    generators: dict[str, Doubles]
    """The symmetries, as `Symmetries.generators` gives them."""
