"""Robust losses. Each is one formula `rho(s)` of a residual block's squared norm `s`.

The cost of the block is `rho(s)` in place of `s`. Derivatives come from the formula, and the
whole is compiled into the constraint's kernel. `rho(0) = 0`, and `rho'(0) = 1` where it is finite.
"""

from __future__ import annotations

import math
from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

import arael_sym as sym
from arael_model._errors import ModelError
from arael_sym import Expr, where

_FLOOR = 1e-12  # below this s / scale^2, losses with a kink at zero are continued as straight lines
# Below these, a series replaces a formula whose derivatives cancel; its next term is rounding.
_WAVE_SERIES, _ROOT_SERIES = 1e-5, 1e-7
_LINEAR = 1e-30  # below this even the series' sqrt(t) is rounding, and its derivative blows up


class Loss:
    """The base of every loss. A subclass writes `rho` with arael's functions.

    Attributes that hold floats are inputs of the kernel: changing one recompiles nothing.
    """

    concave: ClassVar[bool] = False
    """Promises `rho'' <= 0`, which spares the kernel the second-order term of the corrector."""

    def rho(self, s: Any) -> Any:
        """The cost of a block whose squared norm is `s`."""
        raise NotImplementedError

    def evaluate(self, s: ArrayLike) -> tuple[NDArray[Any], NDArray[Any], NDArray[Any]]:
        """`rho`, `rho'` and `rho''` at `s`."""
        variable = sym.symbol("s")
        values = sym.evaluate(self._derivatives(variable), {variable: s})
        rho, slope, curvature = (np.broadcast_to(value, np.shape(s))[()] for value in values)
        return rho, slope, curvature

    def _derivatives(self, s: Expr) -> list[Expr]:
        found = sym.flatten(self.rho(s))
        if len(found) != 1:
            raise ModelError(f"{type(self).__name__}.rho must return one scalar, got {len(found)}")
        for _ in range(2):
            found += sym.derivative(found[-1:], {s: 1})
        return found

    def _numbers(self) -> dict[str, float]:
        return {
            name: float(value)
            for name, value in vars(self).items()
            if isinstance(value, Real) and not isinstance(value, bool)
        }

    def _with(self, replacements: dict[str, Expr]) -> Self:
        changed = copy(self)
        vars(changed).update(replacements)
        return changed


@dataclass
class _Scaled(Loss):
    """`rho(s) = scale^2 shape(s / scale^2)`: `scale` is a residual norm where outliers begin."""

    scale: Any = 1.0
    concave: ClassVar[bool] = True

    def rho(self, s: Any) -> Any:
        squared = self.scale * self.scale
        return squared * self._shape(s * (1 / squared))

    def _shape(self, t: Any) -> Any:
        raise NotImplementedError

    def __setattr__(self, name: str, value: Any) -> None:
        if name not in self.__dataclass_fields__:
            raise AttributeError(f"{type(self).__name__} has no setting {name!r}")
        lowest = -math.inf if name == "alpha" else 0
        if not (
            isinstance(value, Expr)
            or (isinstance(value, Real) and lowest < float(value) < math.inf)
        ):
            rule = "finite" if name == "alpha" else "positive and finite"
            raise ModelError(f"{type(self).__name__}: {name} must be {rule}, got {value!r}")
        super().__setattr__(name, value)


class Huber(_Scaled):
    """Quadratic up to `scale`, then linear in the norm."""

    def _shape(self, t: Any) -> Any:
        return where(t <= 1, t, 2 * sym.sqrt(t) - 1)


class SoftL1(_Scaled):
    """`2 (sqrt(1 + t) - 1)` with `t = s / scale^2`: a smooth Huber."""

    def _shape(self, t: Any) -> Any:
        return where(t < 1, 2 * t / (sym.sqrt(1 + t) + 1), 2 * sym.sqrt(1 + t) - 2)


class Cauchy(_Scaled):
    """`log(1 + t)`."""

    def _shape(self, t: Any) -> Any:
        return sym.log1p(t)


class Fair(_Scaled):
    """`2 (u - log(1 + u))` with `u = sqrt(t)`."""

    def _shape(self, t: Any) -> Any:
        u = sym.sqrt(t)
        return _near_zero(t, [-2 / 3, 1 / 2, -2 / 5], 2 * (u - sym.log1p(u)))


class GemanMcClure(_Scaled):
    """`t / (1 + t)`: bounded."""

    def _shape(self, t: Any) -> Any:
        return where(t < 1, t / (1 + t), 1 - 1 / (1 + t))


class Welsch(_Scaled):
    """`1 - exp(-t)`: bounded."""

    def _shape(self, t: Any) -> Any:
        return -sym.expm1(-t)


class Tukey(_Scaled):
    """The biweight, `(1 - (1 - t)^3) / 3`. Beyond `scale` a block has no pull."""

    def _shape(self, t: Any) -> Any:
        return where(t > 1, 1 / 3, t * (1 + t * (t / 3 - 1)))


class Andrews(_Scaled):
    """The wave, `2 (1 - cos u)` with `u = sqrt(t)`. Beyond `pi scale` a block has no pull."""

    def _shape(self, t: Any) -> Any:
        wave = where(
            t < _WAVE_SERIES, t * (1 + t * (t / 360 - 1 / 12)), 4 * sym.sin(sym.sqrt(t) / 2) ** 2
        )
        return where(t > math.pi**2, 4, wave)


class Ramsay(_Scaled):
    """`2 (1 - (1 + u) exp(-u))` with `u = sqrt(t)`: bounded, with weight `exp(-u)`."""

    def _shape(self, t: Any) -> Any:
        u = sym.sqrt(t)
        return _near_zero(t, [-2 / 3, 1 / 4, -1 / 15], -2 * sym.expm1(sym.log1p(u) - u))


class Trimmed(_Scaled):
    """`min(t, 1)`: least squares up to `scale`, and no pull beyond."""

    def _shape(self, t: Any) -> Any:
        return where(t > 1, 1, t)


class L1(_Scaled):
    """`2 sqrt(t)`: the norm itself. The slope is 1 at `scale`, and capped at 2e6 near zero."""

    def _shape(self, t: Any) -> Any:
        return where(t < _FLOOR, t * (2 / math.sqrt(_FLOOR)), 2 * sym.sqrt(t))


@dataclass
class Lp(_Scaled):
    """`(2 / p) t^(p / 2)`: the norm to the power `p`. The slope is 1 at `scale`."""

    p: Any = 1.5
    concave: ClassVar[bool] = False

    def _shape(self, t: Any) -> Any:
        half = self.p / 2
        return where(t < _FLOOR, t * sym.power(_FLOOR, half - 1), sym.power(t, half)) / half


@dataclass
class StudentT(_Scaled):
    """`nu log(1 + t / nu)`: the likelihood of Student's t with `nu` degrees of freedom."""

    nu: Any = 5.0

    def _shape(self, t: Any) -> Any:
        return self.nu * sym.log1p(t / self.nu)


@dataclass
class Barron(_Scaled):
    """`(2 b / alpha) ((1 + t / b)^(alpha / 2) - 1)` with `b = |alpha - 2|`.

    One family from least squares (`alpha` 2) through soft L1 (1) and Cauchy (0) to Geman-McClure
    (-2), approaching Welsch as `alpha` falls further.
    """

    alpha: Any = 1.0
    concave: ClassVar[bool] = False

    def _shape(self, t: Any) -> Any:
        alpha = sym.as_expr(self.alpha)
        b = abs(alpha - 2)
        logarithm = sym.log1p(t / b)
        general = 2 * b / alpha * sym.expm1(alpha / 2 * logarithm)
        shape = where(alpha == 2, t, where(alpha == 0, 2 * logarithm, general))
        return shape.value if shape.op == "const" else shape


def _near_zero(t: Any, series: list[float], closed_form: Any) -> Any:
    """Near zero, `t (1 + c1 u + c2 u^2 + c3 u^3)` with `u = sqrt(t)` replaces a formula."""
    u = sym.sqrt(t)
    expansion = t * (1 + u * (series[0] + u * (series[1] + u * series[2])))
    return where(t < _LINEAR, t, where(t < _ROOT_SERIES, expansion, closed_form))
