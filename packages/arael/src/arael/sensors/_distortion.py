"""Polynomial lens distortion, and its inverse. The scalars are numbers or expressions."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from arael_sym import Vec2, function, where

_NEWTON_STEPS = 12  # a strong lens needs 8 at the corner of its image
_CONVERGED = 1e-10  # the squared relative error that the last step squares again


@function(derivs=lambda x: 0)
def _held(x: Any) -> Any:
    """`x`, as a constant for derivatives."""
    return x


def _polynomial(coefficients: Sequence[Any], s: Any) -> tuple[Any, Any]:
    """`c0 s + c1 s^2 + ...` and its slope."""
    value: Any = 0.0
    slope: Any = 0.0
    for coefficient in reversed(coefficients):
        inner = value + coefficient
        slope = inner + s * slope
        value = s * inner
    return value, slope


class Distortion(NamedTuple):
    """Brown and Conrady's model with OpenCV's additions. Each tuple starts at the term in r^2."""

    radial: Sequence[Any] = ()
    tangential: Sequence[Any] = (0.0, 0.0)
    denominator: Sequence[Any] = ()
    prism_x: Sequence[Any] = ()
    prism_y: Sequence[Any] = ()

    def apply(self, point: Vec2) -> Vec2:
        return self._with_jacobian(point)[0]

    def invert(self, target: Vec2) -> Vec2:
        """The point that is distorted to `target`; NaN beyond where the lens folds over.

        Only the last step of Newton's method is differentiated. At the solution that gives the
        exact first derivatives, by the implicit function theorem.
        """
        held = Distortion(*([_held(c) for c in coefficients] for coefficients in self))
        point = held_target = Vec2(map(_held, target))
        for _ in range(_NEWTON_STEPS):
            image, jacobian = held._with_jacobian(point)
            point -= _solve(jacobian, image - held_target)
        a, b, c, d = jacobian = held._with_jacobian(point)[1]
        error = self.apply(point) - target
        converged = error.squared_norm() <= _CONVERGED * (1 + target.squared_norm())
        unfolded = (a * d > b * c) & (a + d > 0)
        return Vec2(where(converged & unfolded, point - _solve(jacobian, error), math.nan))

    def _with_jacobian(self, point: Vec2) -> tuple[Vec2, tuple[Any, ...]]:
        x, y = point
        p1, p2 = self.tangential
        s = x * x + y * y
        above, above_slope = _polynomial(self.radial, s)
        below, below_slope = _polynomial(self.denominator, s)
        gain, share = Vec2(1 + above, 1.0) / (1 + below)
        gain_slope = (above_slope - gain * below_slope) * share
        prism_x, prism_x_slope = _polynomial(self.prism_x, s)
        prism_y, prism_y_slope = _polynomial(self.prism_y, s)
        # With this factor, the image is (x, y) * factor + (p2, p1) * s + prism.
        factor = gain + 2 * (p2 * x + p1 * y)
        image = Vec2(x * factor + p2 * s + prism_x, y * factor + p1 * s + prism_y)
        x_by_s = x * gain_slope + p2 + prism_x_slope
        y_by_s = y * gain_slope + p1 + prism_y_slope
        return image, (
            factor + 2 * (p2 * x + x_by_s * x),
            2 * (p1 * x + x_by_s * y),
            2 * (p2 * y + y_by_s * x),
            factor + 2 * (p1 * y + y_by_s * y),
        )


def _solve(matrix: tuple[Any, ...], right: Vec2) -> Vec2:
    a, b, c, d = matrix
    determinant: float = a * d - b * c
    return Vec2(d * right.x - b * right.y, a * right.y - c * right.x) / determinant
