"""The linear model of the residuals at one point: minimise `|J step - r|` as `|R step - q|`."""

from __future__ import annotations

import math
from operator import mul, truediv

import numpy as np
from scipy.linalg.lapack import dgesvd, dposv

from arael._fit.solving.problem import Objective
from arael_lm.arrays import Doubles

# The least sine between a column of J and those before it at which J'J still holds eight digits.
_LEAST_SINE = 1e-4


class Local:
    """`R` is the Cholesky factor of `J'J` where that is accurate, and otherwise comes from QR.

    Vectors are lists: at these sizes, Python's arithmetic costs less than a call into NumPy.

    Attributes:
        newton: the Gauss-Newton step, the shortest one if there are many.
        gain: the fall in cost that it promises, which is also `|R newton|^2`.
        norms: those of the columns of `J`.
        noise: the norm of the change in `r` that rounding `x` causes.
        moving: the unknowns that are not pressed against a bound; None if that is all of them.
        regular: whether `J` is well conditioned.
    """

    __slots__ = (
        *("_factor", "_spectrum", "_target", "cost", "gain", "moving", "newton", "noise"),
        *("norms", "precision", "pull", "regular", "x"),
    )

    def __init__(
        self,
        problem: Objective,
        x: list[float],
        cost: float,
        gram: Doubles,
        norms: list[float],
        noise: float,
    ) -> None:
        self.x, self.cost, self.precision = x, cost, problem.precision
        self.pull = pull = gram[-1, :-1]  # J'r
        self.norms, self.noise = norms, noise
        self._spectrum: tuple[list[float], list[float], Doubles] | None = None
        self._target: Doubles | None = None
        self.moving: list[int] | None = None
        if problem.bounds is not None:
            ends = zip(x, pull.tolist(), *problem.bounds, strict=True)
            moving = [j for j, (at, g, low, high) in enumerate(ends) if at != (low, high)[g > 0]]
            self.moving = moving if len(moving) < len(x) else None
        self._factor, step, failed = dposv(gram[:-1, :-1], pull)
        self.regular: bool = (
            not failed and min(map(truediv, self._factor.diagonal().tolist(), norms)) > _LEAST_SINE
        )
        self.newton: list[float] = step.tolist()
        self.gain = float(step.dot(pull))
        if not self.regular:
            triangle = problem.triangle(x)
            self._factor, self._target = triangle[:-1, :-1], triangle[:-1, -1]
        if not self.regular or self.moving is not None:
            values, along, directions = self.decompose(norms)
            rank = self.rank(values)
            self.newton = (list(map(truediv, along[:rank], values)) @ directions[:rank]).tolist()
            self.gain = math.hypot(*along[:rank]) ** 2

    def rank(self, values: list[float]) -> int:
        """How many singular values of the normalised `J` stand above its errors."""
        return sum(value > self.precision * values[0] for value in values)

    def decompose(self, scale: list[float]) -> tuple[list[float], list[float], Doubles]:
        """For `R / scale = U S V'` over the moving unknowns: `S`, `U'q` and `V' / scale`."""
        factor, target = self._system()
        inverse = np.array([1 / size if size else 0.0 for size in scale])
        if self.moving is not None:
            inverse[np.setdiff1d(range(len(scale)), self.moving)] = 0.0
        left, values, right, _ = dgesvd(factor * inverse)
        return values.tolist(), (target @ left).tolist(), right * inverse

    def damped(self, scale: list[float], radius: float) -> tuple[list[float], float]:
        """The best step with `|scale * step|` within a tenth of `radius`, and its gain.

        `scale` must be the same on every call.
        """
        if self._spectrum is None:
            self._spectrum = self.decompose(scale)
        values, along, directions = self._spectrum
        # In the singular basis the step is s c / (s^2 + damping). Newton's method on the
        # reciprocal of its length rises to the root from this lower bound without overshooting.
        pulls, squares = list(map(mul, values, along)), list(map(mul, values, values))
        damping = max(1e-300, *(abs(g) / radius - s for g, s in zip(pulls, squares, strict=True)))
        for _ in range(30):
            step = [g / (s + damping) for g, s in zip(pulls, squares, strict=True)]
            length = math.hypot(*step)
            if not length > 1.1 * radius:
                break
            slope = sum(
                (z / length) ** 2 / (s + damping) for z, s in zip(step, squares, strict=True)
            )
            damping += (length / radius - 1) / slope
        gain = sum(z * (2 * g - s * z) for z, g, s in zip(step, pulls, squares, strict=True))
        return (step @ directions).tolist(), gain

    def gain_of(self, step: list[float]) -> float:
        factor, target = self._system()
        change = factor @ step
        return float(change @ (2 * target - change))

    def _system(self) -> tuple[Doubles, Doubles]:
        if self._target is None:
            self._factor = np.triu(self._factor)
            self._target = self._factor @ self.newton
        return self._factor, self._target
