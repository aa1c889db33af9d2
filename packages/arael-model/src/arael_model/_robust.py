"""Tools around robust losses: the corrector, residual saturation and graduated passes."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import arael_sym as sym
from arael_lm import LmConfig, LmResult, Status
from arael_model._errors import ModelError, suggest
from arael_model._losses import Loss


class Corrector:
    """Rescales a residual block so that plain least squares takes the robust step (Triggs).

    With the corrected `r` and `J`, `J'r` is `rho' J'r` of the originals, and `J'J` is
    `J' (rho' I + 2 rho'' r r') J`. Where `rho'' <= 0` that second term could make the Hessian
    indefinite, and is dropped. `sq_norm` may be an array, for a stack of blocks.
    """

    def __init__(self, loss: Loss, sq_norm: ArrayLike) -> None:
        self._fit(np.asarray(sq_norm, np.float64), *loss.evaluate(sq_norm)[1:])

    @classmethod
    def from_derivatives(
        cls, sq_norm: ArrayLike, slope: ArrayLike, curvature: ArrayLike
    ) -> Corrector:
        """The corrector for given values of `rho'` and `rho''`."""
        corrector = cls.__new__(cls)
        corrector._fit(np.asarray(sq_norm), np.asarray(slope), np.asarray(curvature))
        return corrector

    def _fit(self, s: NDArray[Any], slope: NDArray[Any], curvature: NDArray[Any]) -> None:
        curved = (s > 0) & (curvature > 0) & (slope > 0)
        with np.errstate(all="ignore"):
            # alpha is the negative root of alpha^2 / 2 - alpha - s rho'' / rho' = 0.
            alpha = np.where(curved, 1 - np.sqrt(1 + 2 * s * curvature / slope), 0)
            self.sqrt_rho1 = np.sqrt(np.maximum(slope, 0))
            self.residual_scaling = self.sqrt_rho1 / (1 - alpha)
            self.alpha_sq_norm = np.where(curved, alpha / s, 0)[()]

    def correct_residuals(self, residuals: ArrayLike) -> NDArray[Any]:
        """The corrected residuals, as a new array."""
        return np.asarray(np.asarray(self.residual_scaling)[..., None] * residuals)

    def correct_jacobian(self, residuals: ArrayLike, jacobian: ArrayLike) -> NDArray[Any]:
        """`sqrt(rho') (I - alpha r r' / s) J`, from the residuals before their correction."""
        r, matrix = np.asarray(residuals)[..., None], np.asarray(jacobian)
        along = r * (r * matrix).sum(axis=-2, keepdims=True)
        weight, alpha = (
            np.asarray(v)[..., None, None] for v in (self.sqrt_rho1, self.alpha_sq_norm)
        )
        return np.asarray(weight * (matrix - alpha * along))


def saturate(residual: Any, gamma: Any) -> Any:
    """`gamma atan(residual / gamma)`, element by element: linear when small, bounded when large.

    This method is the subject of US patent 12,346,118. Nothing in arael applies it unless you do.
    """
    return gamma * sym.atan(residual / gamma)


def saturation_gamma(cap: float) -> float:
    """The `gamma` at which a saturated residual adds at most `cap` to the cost; try 10 to 25."""
    if not cap > 0:
        raise ModelError(f"saturation_gamma: the cap must be positive, got {cap}")
    return 2 * math.sqrt(cap) / math.pi


def graduated(
    model: Any,
    setting: str | Callable[[float], object],
    values: Iterable[float],
    config: LmConfig | None = None,
    **options: Any,
) -> list[LmResult]:
    """Solve once per value, each pass starting where the last one ended.

    `setting` names a field of the root, or is a function that applies a value. `options` go to
    `solve`. A pass that the callback stops is the last.
    """
    if isinstance(setting, str) and not hasattr(model, setting):
        fields = model._arael_declaration.options
        raise ModelError(
            f"{type(model).__name__} has no field {setting!r}; {suggest(setting, fields)}"
        )
    apply = partial(setattr, model, setting) if isinstance(setting, str) else setting
    results = []
    for value in values:
        apply(value)
        results.append(model.solve(config, **options))
        if results[-1].status is Status.STOPPED:
            break
    return results
