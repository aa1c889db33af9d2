"""What marginalised items leave behind. It is plain data, and part of the pickled model."""

from __future__ import annotations

from typing import NamedTuple

from arael_lm.arrays import Doubles, Indices


class Prior(NamedTuple):
    """The residuals `matrix @ y + residuals`, where `y` says how far its items have moved.

    For each item `y` has `projection @ (features - point)`, up to the model's symmetries, by table
    and then by item. The dictionaries go by the path of a table.
    """

    keys: dict[str, Indices]
    """The items that it bears on."""
    points: dict[str, Doubles]
    """Their features when it was made, a row for each. Those begin with the stored scalars."""
    projections: dict[str, Doubles]
    """For each item, a matrix from its features to as many numbers as it has freedom."""
    fields: dict[str, list[str]]
    """The names of their parameters, in the order of those scalars."""
    matrix: Doubles
    residuals: Doubles
    generators: dict[str, Doubles]
    """The symmetries, as `Symmetries.generators` gives them."""
