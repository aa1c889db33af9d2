"""Turning each pose about what it acts on, so that a far origin costs no digits.

A step turns a pose about the origin of its own frame. For a world-to-camera pose in map
coordinates that origin is thousands of kilometres from the scene, where a turn and a shift look
alike, and `J'J` cannot tell them apart. A solve then steps by `T exp(v + p x w, w)`, which is the
same turn about a pivot `p` within the scene.
"""

from __future__ import annotations

import numpy as np

from arael_lm import BlockMatrix
from arael_lm.arrays import Doubles
from arael_model._indexing.unknowns import Segment
from arael_model._schema.layout import LOWER, STATE, UPPER
from arael_model._schema.members import ParamField
from arael_model._solving.problem import ModelProblem
from arael_model._solving.structure import Structure, structure_of
from arael_model._storage.place import stored
from arael_model._storage.store import Store

_FAR = 5e3  # above pixels, below the Earth's radius in kilometres; smaller models are not examined
# A lever a thousand times the scene leaves a turn this part of its diagonal: six digits are lost.
_LEAST_INDEPENDENT = 1e-6
_RIDGE = 1e-13  # above rounding, so that a direction with no information gets no pivot
_INDISTINGUISHABLE = 1e-10  # of the eigenvalues of a diagonal block that is scaled to unit diagonal


def with_pivots(structure: Structure) -> Structure:
    """The structure to solve with: this one, or one in which far poses turn about pivots."""
    moving = [(s, pose) for s in structure.unknowns.moving for pose in s.layout.pivots]
    if not moving or not any(map(_has_far_coordinates, structure.top.walk())):
        return structure
    hessian = _hessian(structure)
    found = {(segment, pose): _pivots(segment, pose, hessian) for segment, pose in moving}
    poses = frozenset(pose for (_, pose), pivots in found.items() if pivots.any())
    if not poses:
        return structure
    for segment in structure.unknowns.segments.values():
        for pose, field in segment.layout.pivots.items():
            segment.store.records[field.name] = found.get((segment, pose), 0)
    return structure_of(structure.top, structure.dtype, pivoted=poses)


def far_origin_warning(structure: Structure) -> str | None:
    """Advice if most items of some table have large parameters whose effects look alike."""
    far = [s for s in structure.unknowns.moving if np.abs(s.store.records[STATE]).max() > _FAR]
    if not far:
        return None
    hessian = _hessian(structure)
    for segment in far:
        blocks = _diagonal_blocks(segment, hessian)
        lengths = np.sqrt(np.einsum("nii->ni", blocks))
        usable = (lengths > 0).all(1)
        scaled = blocks[usable] / (lengths[usable, :, None] * lengths[usable, None])
        if 2 * np.count_nonzero(np.linalg.eigvalsh(scaled)[:, 0] < _INDISTINGUISHABLE) > len(
            blocks
        ):
            size = np.abs(segment.store.records[STATE]).max()
            return (
                f"The parameters of {segment.store.node.title} reach {size:.1e}, and their "
                "effects cannot be told apart, so this may not be the minimum. If coordinates are "
                "far from their origin, subtract a local origin, or store each pose as one SE3."
            )
    return None


def _has_far_coordinates(store: Store) -> bool:
    for member in store.layout.located if store.count else ():
        values = stored(store, member, slice(None))
        if store.count == 1:
            largest = max(map(abs, values[0].tolist()))
        else:
            largest = np.maximum.reduce(np.abs(values), None)
        if largest > _FAR:
            return True
    return False


def _hessian(structure: Structure) -> BlockMatrix:
    problem = ModelProblem(structure)
    return problem.linearized(problem.x0)[1]


def _diagonal_blocks(segment: Segment, hessian: BlockMatrix) -> Doubles:
    """Of the items that move. One that is not finite is given as zero."""
    pattern, dof = hessian.pattern, segment.layout.dof
    starts = pattern.value_ptr[pattern.col_ptr[segment.blocks[segment.rows]]]
    blocks = hessian.values[starts[:, None] + np.arange(dof * dof)].astype(np.float64)
    return np.where(np.isfinite(blocks).all(1, keepdims=True), blocks, 0).reshape(-1, dof, dof)


def best_pivots(blocks: Doubles, pose: ParamField) -> tuple[Doubles, Doubles]:
    """The points about which turning changes the residuals least, and what part of that remains.

    With a pose's diagonal block `[[A, B], [B', C]]` and `v = L w`, a turn has the block
    `C + L'B + B'L + L'AL`. Its trace is a quadratic in the pivot, because `L` is linear in it.
    """
    size, levers = pose.coordinates, pose.manifold._levers
    shift, mixed, turn = blocks[:, :size, :size], blocks[:, :size, size:], blocks[:, size:, size:]
    curvature = np.einsum("iak,njak->nij", levers, shift[:, None] @ levers)
    slope = np.einsum("iak,nak->ni", levers, mixed)
    ridge = _RIDGE * np.einsum("nii->n", curvature) + np.finfo(float).tiny
    curvature += ridge[:, None, None] * np.eye(size)
    best = -np.linalg.solve(curvature, slope[:, :, None])[:, :, 0].astype(np.float64)
    whole = np.einsum("nii->n", turn)
    return best, 1 + np.einsum("ni,ni->n", best, slope) / np.where(whole > 0, whole, 1)


def _pivots(segment: Segment, pose: ParamField, hessian: BlockMatrix) -> Doubles:
    """By row; zero where the origin is near enough."""
    size, rows = pose.coordinates, segment.rows
    blocks = _diagonal_blocks(segment, hessian)[:, pose.tangent, pose.tangent]
    best, remaining = best_pivots(blocks, pose)
    # A pivot would move a coordinate that is fixed or bounded.
    axes, records = slice(pose.tangent.start, pose.tangent.start + size), segment.store.records
    limited = np.isfinite(records[LOWER][rows, axes]) | np.isfinite(records[UPPER][rows, axes])
    chosen = (remaining < _LEAST_INDEPENDENT) & ~(limited | segment.fixed[rows, axes]).any(1)
    pivots = np.zeros((segment.store.count, size))
    pivots[rows[chosen]] = best[chosen]
    return pivots
