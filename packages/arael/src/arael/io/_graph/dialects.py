"""Tags that different programs write with different meanings, and how the numbers tell which."""

from dataclasses import replace

import numpy as np

from arael.io._text.source import Source
from arael_lm.arrays import Doubles

from . import codings
from .information import cholesky
from .tags import G2O_ORDER, TORO_ORDER, Tag

_ENOUGH_EDGES = 10  # so many full matrices are not all valid in the wrong order by chance
_LARGEST_HEADING_VARIANCE = 1.0  # in square radians; odometry that is worse says nothing


def with_true_order(source: Source, line: int, tag: Tag, numbers: Doubles) -> Tag:
    """`tag`, or the same with the other order of a 2D edge's matrix, if only that one is valid."""
    if (tag.field, tag.space) != ("edges", "SE2"):
        return tag
    matrices = tag.matrices(numbers[:_ENOUGH_EDGES])
    if cholesky(matrices)[1].any():
        return tag
    other = replace(tag, entries=G2O_ORDER if tag.entries else TORO_ORDER, dialect=True)
    matrices = other.matrices(numbers)
    is_diagonal = not np.triu(matrices, 1).any()
    if not (cholesky(matrices)[1].all() and (is_diagonal or len(numbers) >= _ENOUGH_EDGES)):
        return tag
    order = " ".join(f"{i + 1}{j + 1}" for i, j in zip(*other.entries or (), strict=True))
    source.warn(
        line,
        f"the {tag.name} lines mix up the orders of g2o and TORO; "
        f"their matrices were read in the only valid order, {order}",
    )
    return other


def has_square_roots(odometry: Doubles) -> bool:
    """Whether the numbers of ODOMETRY lines are those of iSAM, and not those of GTSAM.

    iSAM writes square roots of information where GTSAM writes covariances.
    """
    return bool((odometry[:, -1] > _LARGEST_HEADING_VARIANCE).mean() > 0.5)


def as_gtsam_reads(tag: Tag, numbers: Doubles) -> Tag:
    """GTSAM takes LANDMARK lines with round covariances for bearings and ranges."""
    xx, xy, yy = numbers[:, 2:].T
    if (xx == yy).all() and not xy.any() and numbers[:, :2].any(axis=1).all():
        return replace(tag, field="bearing_ranges", coding=codings.GTSAM_SIGHTING)
    return tag
