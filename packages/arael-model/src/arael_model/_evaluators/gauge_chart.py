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
        self, origin: list[Doubles], generators: list[Doubles], widths: list[int], weights: Doubles
    ) -> None:
        self._origin, self._generators, self._widths = origin, generators, widths
        self._weights = weights
        self._points = self._scalars(origin)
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
        try:
            found = self._align(values)
        except np.linalg.LinAlgError:
            return None
        if found is None:
            return None
        motions, shape, velocities, step = found
        back = [np.linalg.inv(motion) for motion in motions]
        placed = self._scalars(u @ b.T for u, b in zip(self._origin, back, strict=True))
        carried = [b @ own for b, own in zip(back, self._generators, strict=True)]
        # One more step of the alignment changes y by -rates @ step.
        rates = velocities - self._n @ (self._k @ self._velocities(self._origin, carried))
        y = shape + self._n @ (self._k @ (placed - self._points)) - rates @ step
        slopes = matrix - matrix @ rates @ np.linalg.solve(self._k @ velocities, self._k)
        return y, [motion @ own for motion, own in zip(motions, tangents, strict=True)], slopes

    def _align(
        self, values: list[Doubles]
    ) -> tuple[list[Doubles], Doubles, Doubles, Doubles] | None:
        """`E`, `E s - s0`, the velocities at `E s`, and the small step that is still to take."""
        from scipy.linalg import expm

        motions: list[Doubles] = [np.eye(own.shape[1]) for own in values]
        moved, identity = values, np.eye(self.count)
        for _ in range(_MOST_STEPS):
            shape = self._scalars(moved) - self._points
            velocities = self._velocities(moved, self._generators)
            if not np.isfinite(shape).all():
                break
            newton = self._k @ velocities
            step = np.linalg.solve(newton, self._k @ shape)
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

    def _scalars(self, values: Iterable[Doubles]) -> Doubles:
        """The stored scalars among the features, as one vector."""
        return np.concatenate(
            [own[:, :width].ravel() for own, width in zip(values, self._widths, strict=True)]
        )

    def _velocities(self, values: list[Doubles], generators: list[Doubles]) -> Doubles:
        """How fast each stored scalar moves, with a column for each symmetry."""
        rates = [
            (own @ rules[:, :width].transpose(0, 2, 1)).reshape(len(rules), len(own) * width)
            for own, rules, width in zip(values, generators, self._widths, strict=True)
        ]
        return np.hstack(rates).T


def gauge_chart(
    origin: list[Doubles], generators: list[Doubles], widths: list[int], weights: Doubles, dof: int
) -> GaugeChart | None:
    """None if `y` would be `s - s0` anyway: the items have no shape, or nothing moves them."""
    chart = GaugeChart(origin, generators, widths, weights)
    return chart if 0 < chart.count < dof else None
