"""A model of one data set, and the compiled form that it takes when it is symbolic."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Protocol

from numpy.typing import NDArray

import arael_sym as sym
from arael._fit.curves.workspaces import GramTasks, Workspaces
from arael._fit.inputs.frame import Columns
from arael._fit.inputs.observations import SIGMA
from arael_lm.arrays import Doubles
from arael_model import ColumnKernel, Loss
from arael_sym import Expr

_SQUARE = sym.symbol("\0square")
_LARGEST_LITERAL = 8  # exponents and factors up to this, in halves, are worth compiling in
CACHED = 256  # models whose parsed, traced or compiled form is kept


class Rows(Protocol):
    """The matrix `[J r]` of a data set: `r` is left side minus right, and `J` is `-dr/dx`.

    Rows are divided by their sigma and, under a loss, multiplied by `sqrt(rho'(r^2))`. The real
    parts of complex rows come first, and then the imaginary ones.
    """

    @property
    def linear(self) -> frozenset[int]:
        """Unknowns in which, taken together, the residual is linear."""

    def gram(self, x: list[float]) -> tuple[float, Doubles]:
        """The cost and `[J r]'[J r]`."""

    def slabs(self, x: list[float]) -> Iterator[Doubles]:
        """The matrix itself, from top to bottom."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Curve:
    """`left = right`, in terms of `columns` and `parameters`."""

    text: str
    response: str  # the left side in words
    columns: tuple[str, ...]
    predictors: tuple[str, ...]  # the columns of the right side
    parameters: tuple[str, ...]
    defaults: Mapping[str, float] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    exact = True  # derivatives are exact, and each row depends on that row alone

    @cached_property
    def periodic(self) -> bool:
        """Whether the right side is known to hold a wave."""
        return False

    def width(self, columns: Columns) -> int:
        """The number of real residuals in a row: 2 if it is complex."""
        return 1

    def left(self, columns: Columns, values: Sequence[float]) -> NDArray[Any]:
        raise NotImplementedError

    def right(self, columns: Columns, values: Sequence[float]) -> NDArray[Any]:
        raise NotImplementedError

    def slope(self, columns: Columns, values: Sequence[float], name: str) -> NDArray[Any]:
        """The derivative of the right side by a parameter or a predictor, if the curve is exact."""
        raise NotImplementedError

    def components(self, columns: Columns) -> list[tuple[SymbolicCurve, Columns]]:
        """The real equations that an exact curve consists of, each with its real columns."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False, kw_only=True)
class SymbolicCurve(Curve):
    """Each column and parameter is the symbol of its name. `constants` are further inputs."""

    sides: tuple[Expr, Expr]
    constants: Mapping[Expr, float] = field(default_factory=dict)

    @cached_property
    def periodic(self) -> bool:
        return any(node.op in ("sin", "cos") for node in sym.topological(self.sides[1:]))

    def left(self, columns: Columns, values: Sequence[float]) -> Doubles:
        return self._evaluate(self.sides[0], columns, values)

    def right(self, columns: Columns, values: Sequence[float]) -> Doubles:
        return self._evaluate(self.sides[1], columns, values)

    def slope(self, columns: Columns, values: Sequence[float], name: str) -> Doubles:
        return self._evaluate(_finite_or_zero(self.sides[1].diff(name)), columns, values)

    def components(self, columns: Columns) -> list[tuple[SymbolicCurve, Columns]]:
        return [(self, columns)]

    def bind(
        self, columns: Columns, values: list[float], free: tuple[int, ...], loss: Loss | None
    ) -> CompiledRows:
        """The rows as a function of the parameters `free`; the others keep their `values`."""
        code, constants = self.compiled(tuple(columns), free, loss)
        return CompiledRows(
            code, columns, [*map(values.__getitem__, code.held), *constants.values()]
        )

    def compiled(
        self, columns: tuple[str, ...], free: tuple[int, ...], loss: Loss | None
    ) -> tuple[Code, Mapping[Expr, float]]:
        """The code, and the values of the constants that it takes."""
        rho, constants = None, self.constants
        if loss is not None:
            rho, settings = lift_constants(sym.as_expr(loss.rho(_SQUARE)), "loss")
            constants = {**constants, **settings}
        return _code(self.sides, columns, self.parameters, free, tuple(constants), rho), constants

    def _evaluate(self, side: Expr, columns: Columns, values: Sequence[float]) -> Doubles:
        if side.op == "symbol" and side.name in columns:
            return columns[side.name]
        inputs: dict[Any, Any] = dict(zip(self.parameters, values, strict=True))
        return sym.evaluate([side], inputs | columns | dict(self.constants))[0]


@lru_cache(CACHED)
def lift_constants(expr: Expr, kind: str) -> tuple[Expr, dict[Expr, float]]:
    """Turn numbers into inputs, so that other values share the kernel. Small round ones stay."""
    numbers = [
        node
        for node in sym.topological([expr])
        if node.op == "const"
        and not (abs(node.value) <= _LARGEST_LITERAL and (2 * node.value).is_integer())
    ]
    inputs = {node: sym.symbol(f"\0{kind} {k}") for k, node in enumerate(numbers)}
    return sym.substitute([expr], inputs)[0], {new: old.value for old, new in inputs.items()}


def _finite_or_zero(slope: Expr) -> Expr:
    """Where a curve has saturated, as 1/(1 + exp(800)) has, its slope comes out as 0 * inf."""
    return sym.as_expr(sym.where(abs(slope) < math.inf, slope, 0))


class Code:
    """The kernel of `[J r]`. Its scalars are the unknowns, the held parameters, the constants."""

    def __init__(
        self,
        sides: tuple[Expr, Expr],
        columns: tuple[str, ...],
        parameters: tuple[str, ...],
        free: tuple[int, ...],
        constants: tuple[Expr, ...],
        rho: Expr | None,
    ) -> None:
        self.held = [k for k in range(len(parameters)) if k not in free]
        self.unknowns = [sym.symbol(parameters[k]) for k in free]
        self._partials = [(sides[1] - sides[0]).diff(unknown) for unknown in self.unknowns]
        self.absent = frozenset(k for k, d in enumerate(self._partials) if d is sym.as_expr(0))
        weight = 1 / sym.symbol(SIGMA) if SIGMA in columns else sym.as_expr(1)
        residual = weight * (sides[0] - sides[1])
        cost = square = residual * residual
        row = [weight * _finite_or_zero(partial) for partial in self._partials] + [residual]
        if rho is not None:
            robust, slope = sym.substitute([rho, rho.diff(_SQUARE)], {_SQUARE: square})
            cost = sym.where(square < math.inf, robust, square)
            row = [sym.sqrt(sym.maximum(slope, 0)) * entry for entry in row]
        scalars = [*self.unknowns, *(sym.symbol(parameters[k]) for k in self.held), *constants]
        self.kernel = ColumnKernel(row, cost, [sym.symbol(name) for name in columns], scalars)
        self.workspaces = Workspaces(self.kernel)

    @cached_property
    def linear(self) -> frozenset[int]:
        chosen: dict[Expr, int] = {}
        for k, (unknown, partial) in enumerate(zip(self.unknowns, self._partials, strict=True)):
            if k not in self.absent and set(partial.free_symbols).isdisjoint([unknown, *chosen]):
                chosen[unknown] = k
        return frozenset(chosen.values())


_code = lru_cache(CACHED)(Code)


class CompiledRows:
    def __init__(self, code: Code, columns: Columns, held: list[float]) -> None:
        self._code, self._workspace = code, code.workspaces.take(list(columns.values()))
        self._bound, count = self._workspace.bound, len(code.unknowns)
        self._x = self._bound.scalars[:count]
        self._is_summed = False  # whether the kernel's sums are those of `_x`
        if held:
            self._bound.scalars[count:] = held

    def __del__(self) -> None:
        if hasattr(self, "_workspace"):
            self._code.workspaces.put_back(self._workspace)

    @property
    def linear(self) -> frozenset[int]:
        return self._code.linear

    @property
    def absent(self) -> frozenset[int]:
        """Unknowns on which the residual does not depend."""
        return self._code.absent

    def gram(self, x: list[float]) -> tuple[float, Doubles]:
        self._x[:], self._is_summed = x, True
        return self._bound.gram()

    def gram_tasks(self) -> GramTasks | None:
        """The caller must run them, and do so whenever it changes the unknowns."""
        tasks = self._workspace.gram_tasks
        self._is_summed |= tasks is not None
        return tasks

    def last_gram(self, x: list[float]) -> Doubles | None:
        """The result of the last pass over the data, if that was at `x`."""
        return self._bound.sums.copy() if self._is_summed and self._x.tolist() == x else None

    def slabs(self, x: list[float]) -> Iterator[Doubles]:
        self._x[:], self._is_summed = x, False
        yield from self._bound.slabs()  # a generator keeps `self`, and so the workspace, in use
