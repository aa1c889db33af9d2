"""Summing an IMU's samples into one measurement per interval, for many intervals at once.

The method is that of Forster, Carlone, Dellaert and Scaramuzza (2017). Errors are taken in the
frame at the start of the interval, where a sample's effect on the end has a closed form. The
covariance is then one sum over the samples, with no recursion.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from arael_lm.arrays import Doubles, Indices
from arael_sym import Mat3

# The entries of an error. A bias, like a sample, has the accelerometer first.
BIAS = slice(0, 6)
MOTION = slice(6, 15)
ROTATION, VELOCITY, POSITION = slice(0, 3), slice(3, 6), slice(6, 9)  # within the motion
ACCELEROMETER, GYROSCOPE = slice(0, 3), slice(3, 6)

_BLOCK = 2048  # samples worked on together, so that their matrices stay in the processor's cache
_IDENTITY = np.eye(3)
# Times a vector v, this gives the entries of the matrix that takes x to x cross v.
_CROSS = -np.array([Mat3.skew(axis) for axis in _IDENTITY]).reshape(3, 9).T


class Noise(NamedTuple):
    """Densities, for each of the six axes."""

    samples: Doubles
    walk: Doubles
    position: float


class Sums(NamedTuple):
    """An entry for each interval."""

    duration: Doubles
    rotation: Doubles
    velocity: Doubles
    position: Doubles
    bias_jacobian: Doubles
    covariance: Doubles


def padded_blocks(counts: Indices) -> Iterator[tuple[Indices, Indices]]:
    """Groups of intervals of like length, each with a row of sample numbers; -1 pads a row."""
    starts = np.cumsum(counts) - counts
    order = np.argsort(-counts, kind="stable")
    while len(order):
        longest = counts[order[0]]
        group = order[: max(1, _BLOCK // longest)]
        order = order[len(group) :]
        steps = np.arange(longest)
        yield group, np.where(steps < counts[group, None], starts[group, None] + steps, -1)


def _product(a: Doubles, b: Doubles) -> Doubles:
    """The products of matrices that lie along the last axis."""
    product: Doubles = np.einsum("...ijk,...jlk->...ilk", a, b)
    return product


def _running_products(turns: Doubles) -> Doubles:
    """The identity, then the product of the first 1, 2, ... matrices, by doubling."""
    count, _, _, length = turns.shape
    products = np.empty((count, 3, 3, length + 1))
    products[..., 0] = _IDENTITY
    products[..., 1:] = turns
    reach = 1
    while reach < length:
        products[..., reach + 1 :] = _product(products[..., 1:-reach], products[..., reach + 1 :])
        reach *= 2
    return products


def integrate(samples: Doubles, dt: Doubles, noise: Noise) -> Sums:
    """Sum (intervals, length, 6) samples, free of bias, that each hold for `dt` seconds.

    Here the samples lie along the last axis of each array, where NumPy's loops are fastest.
    """
    count, length = dt.shape
    half_turns = np.asarray(Mat3.exp(0.5 * dt[..., None] * samples[..., GYROSCOPE]))
    half_turns = half_turns.transpose(0, 2, 3, 1).copy()
    rotations = _running_products(_product(half_turns, half_turns))
    before, after = rotations[..., :-1], rotations[..., 1:]
    step = dt[:, None]
    gains = np.einsum("nijk,nkj->nik", before, samples[..., ACCELEROMETER]) * step
    velocity = gains.cumsum(-1)
    position = ((velocity - 0.5 * gains) * step).cumsum(-1)
    elapsed = step.cumsum(-1)
    remaining = elapsed[..., -1:] - elapsed

    # How the end moves per unit of a sample's error and per second that the error lasts.
    # The rotation's mean over the sample, by Simpson's rule, carries the gyroscope's error.
    turning = (before + 4 * _product(before, half_turns) + after) / 6
    effects, scratch = np.empty((2, count, 9, 6, length))
    effects[:, ROTATION, ACCELEROMETER] = 0
    effects[:, VELOCITY, ACCELEROMETER] = before
    effects[:, POSITION, ACCELEROMETER] = before * (remaining + 0.5 * step)[:, None]
    effects[:, ROTATION, GYROSCOPE] = turning
    later_velocity = velocity[..., -1:] - velocity
    later_position = position[..., -1:] - position - velocity * remaining
    for rows, later in ((VELOCITY, later_velocity), (POSITION, later_position)):
        effects[:, rows, GYROSCOPE] = _product((_CROSS @ later).reshape(before.shape), turning)

    step = step[:, None]
    variances = noise.samples[:, None] ** 2 * step
    motion = _sum_of_products(np.multiply(effects, variances, out=scratch), effects)
    # White noise also varies within a sample, which moves the position but not the velocity.
    within = before * (variances[:, :, ACCELEROMETER] * (step * step / 12))
    duration = elapsed[:, 0, -1]
    allowance = _IDENTITY * (noise.position**2 * duration)[:, None, None]
    motion[:, POSITION, POSITION] += _sum_of_products(within, before) + allowance

    # A step of the bias's walk is an error in all later samples, and in half of its own.
    walked = effects  # these two arrays are large, so they are used again
    walked *= step
    so_far = walked.cumsum(-1, out=scratch)
    total = so_far[..., -1:].copy()
    walked *= 0.5
    walked -= so_far
    walked += total
    weighted = np.multiply(walked, noise.walk[:, None] ** 2 * step, out=scratch)

    covariance = np.empty((count, 15, 15))
    covariance[:, BIAS, BIAS] = np.diag(noise.walk**2) * duration[:, None, None]
    # The motion's error is truth less measurement, so it falls as the bias grows.
    covariance[:, MOTION, BIAS] = -weighted.sum(-1)
    covariance[:, BIAS, MOTION] = covariance[:, MOTION, BIAS].swapaxes(1, 2)
    covariance[:, MOTION, MOTION] = motion + _sum_of_products(weighted, walked)
    ends = rotations[..., -1], velocity[..., -1], position[..., -1]
    return Sums(duration, *ends, -total[..., 0], covariance)


def _sum_of_products(a: Doubles, b: Doubles) -> Doubles:
    """For each interval, the sum of `A B'` over its samples."""
    wide = (*a.shape[:2], -1)
    return a.reshape(wide) @ b.reshape(wide).swapaxes(1, 2)
