"""Coordinates for a prior in which moving all its items together changes nothing else.

A prior that is linear in `s - s0` is blind to a turn of the whole map only at `s0`. Anywhere else
it resists the turn, or pushes it, with information that no measurement gave. So the current values
are first moved back by the symmetry `E` that aligns them with `s0`, and the difference is

    y = (E s - s0) + N K (E^-1 s0 - s0),    where K (E s - s0) = 0.

The columns of `N` are the symmetries' velocities at `s0`, and `K N = I`. The first part of `y` is
the change of shape, which no symmetry alters. The second lies along `N`, where the prior has only
what was really measured. To first order, `y = s - s0`.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from arael_lm.arrays import Doubles

_STILL = 1e-9  # a symmetry this much slower than the fastest leaves these items where they are
_ALIGNED = 1e-5  # in standard deviations; what remains after the last step is about its square
_NEARLY_LINEAR = 0.5  # Newton's method is trusted where its matrix is this near to the identity
_MOST_STEPS = 50


class GaugeChart:
    """Lists have an entry for each table. Items are given by their `features`, a row for each."""

    def __init__(
        self,
        origin: list[Doubles],
        projections: list[Doubles],
        generators: list[Doubles],
        weights: Doubles,
    ) -> None:
        self._projections, self._weights = projections, weights
        # Features are measured from the first item, or a far origin would cost the motions digits.
        self._centres = [np.append(own[0, :-1], 0) for own in origin]
        self._origin = origin = self._centred(origin)
        generators = [own.copy() for own in generators]
        for own, centre in zip(generators, self._centres, strict=True):
            own[:, :, -1] += own @ centre
        # In a new basis, each symmetry moves the items by one standard deviation.
        velocities = weights[:, None] * self._velocities(origin, generators)
        left, speeds, right = np.linalg.svd(velocities, full_matrices=False)
        moving = speeds > _STILL * speeds[0]
        self.count = int(moving.sum())
        basis = right[moving] / speeds[moving, None]
        self._generators = [np.tensordot(basis, own, 1) for own in generators]
        self._n = self._velocities(origin, self._generators)
        self._k = left[:, moving].T * weights

    def aligned(
        self, values: list[Doubles], tangents: list[Doubles], matrix: Doubles
    ) -> tuple[Doubles, list[Doubles], Doubles] | None:
        """`y`, the tangents of `E s`, and the derivative of `matrix @ y` along those."""
        if (found := self._align(self._centred(values))) is None:
            return None
        motions, shape, velocities, step = found
        back = [np.linalg.inv(motion) for motion in motions]
        carried_origin = (u @ b.T for u, b in zip(self._origin, back, strict=True))
        placed = displacement(carried_origin, self._origin, self._projections)
        carried = [b @ own for b, own in zip(back, self._generators, strict=True)]
        # One more step of the alignment changes y by -rates @ step.
        rates = velocities - self._n @ (self._k @ self._velocities(self._origin, carried))
        y = shape + self._n @ (self._k @ placed) - rates @ step
        slopes = matrix - matrix @ rates @ np.linalg.solve(self._k @ velocities, self._k)
        return y, [motion @ own for motion, own in zip(motions, tangents, strict=True)], slopes

    def moved_back(self, values: list[Doubles]) -> list[Doubles]:
        """`E s`, or `s` if the items cannot be aligned."""
        centred = self._centred(values)
        if (found := self._align(centred)) is None:
            return values
        moves = zip(centred, found[0], self._centres, strict=True)
        return [own @ motion.T + centre for own, motion, centre in moves]

    def _align(
        self, values: list[Doubles]
    ) -> tuple[list[Doubles], Doubles, Doubles, Doubles] | None:
        """`E`, `E s - s0`, the velocities at `E s`, and the small step that is still to take."""
        from scipy.linalg import expm

        motions: list[Doubles] = [np.eye(own.shape[1]) for own in values]
        moved, identity = values, np.eye(self.count)
        for _ in range(_MOST_STEPS):
            shape = displacement(moved, self._origin, self._projections)
            velocities = self._velocities(moved, self._generators)
            if not np.isfinite(shape).all():
                break
            newton = self._k @ velocities
            try:
                step = np.linalg.solve(newton, self._k @ shape)
            except np.linalg.LinAlgError:
                break
            if np.abs(newton - identity).max() > _NEARLY_LINEAR:
                # K (E s - s0) is zero half a turn away too, but Gauss-Newton does not head there.
                weighted = self._weights[:, None] * velocities
                descent = np.linalg.lstsq(weighted, self._weights * shape, rcond=None)[0]
                step = descent if np.abs(descent).max() > 1 else step
            if np.abs(step).max() < _ALIGNED:
                return motions, shape, velocities, step
            motions = [
                expm(own.transpose(1, 2, 0) @ -step) @ motion
                for own, motion in zip(self._generators, motions, strict=True)
            ]
            moved = [own @ motion.T for own, motion in zip(values, motions, strict=True)]
        return None

    def _centred(self, values: list[Doubles]) -> list[Doubles]:
        return [own - centre for own, centre in zip(values, self._centres, strict=True)]

    def _velocities(self, values: list[Doubles], generators: list[Doubles]) -> Doubles:
        """How fast the items move, with a column for each symmetry."""
        rates = [
            (projection @ (rules @ own.T).T).reshape(-1, len(rules))
            for own, rules, projection in zip(values, generators, self._projections, strict=True)
        ]
        return np.vstack(rates)


def displacement(
    values: Iterable[Doubles], origin: list[Doubles], projections: list[Doubles]
) -> Doubles:
    """`s - s0` for all items, as one vector."""
    moves = zip(values, origin, projections, strict=True)
    return np.concatenate([(p @ (now - then)[:, :, None]).ravel() for now, then, p in moves])
