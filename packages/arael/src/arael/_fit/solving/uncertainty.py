"""Which unknowns the data determine, and how well."""

from __future__ import annotations

import math

import numpy as np

from arael._fit.solving.local import Local
from arael_lm.arrays import Doubles


def flat(local: Local) -> list[int]:
    """The unknowns that could double, or change by 1, with no effect on the fit."""
    unseen = 1e-7 * math.sqrt(local.cost) + local.noise
    return [
        j
        for j, norm in enumerate(local.norms)
        if norm <= unseen and norm * abs(local.x[j]) <= unseen
    ]


def undetermined(local: Local) -> list[int]:
    """The unknowns that are flat, or that others can make up for. Those at a bound are not."""
    found = flat(local)
    if local.regular and not found:
        return found
    known = np.isfinite(inverse_information(local).diagonal())
    return [j for j in range(len(known)) if not known[j] and not pressed(local, j)]


def pressed(local: Local, j: int) -> bool:
    return local.moving is not None and j not in local.moving


def inverse_information(local: Local) -> Doubles:
    """`(J'J)^-1`, with NaN for the unknowns that are undetermined or at a bound."""
    scale = list(local.norms)
    for j in flat(local):
        scale[j] = 0.0
    values, _, directions = local.decompose(scale)
    rank = local.rank(values)
    root = directions[:rank] / np.array(values[:rank])[:, None]
    inverse: Doubles = root.T @ root
    # An unknown is determined if its axis lies in the span of the directions that are.
    unknown = 1 - ((directions[:rank] * scale) ** 2).sum(axis=0) > max(1e-10, 100 * local.precision)
    inverse[unknown] = inverse[:, unknown] = np.nan
    return inverse
