"""A model of one data set, and the compiled form that it takes when it is symbolic."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, Protocol

import arael_sym as sym
from arael._fit.inputs.data import SIGMA, Columns
from arael_lm.arrays import Doubles
from arael_model import ColumnKernel, Loss
from arael_sym import Expr

_SQUARE = sym.symbol("\0square")


class Rows(Protocol):
    """The matrix `[J r]` of a data set: `r` is left side minus right, and `J` is `-dr/dx`.

    Rows are divided by their sigma and, under a loss, multiplied by `sqrt(rho'(r^2))`.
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

    def left(self, columns: Columns, values: Sequence[float]) -> Doubles:
        raise NotImplementedError

    def right(self, columns: Columns, values: Sequence[float]) -> Doubles:
        raise NotImplementedError

    def bind(
        self, columns: Columns, values: list[float], free: tuple[int, ...], loss: Loss | None
    ) -> Rows:
        """The rows as a function of the parameters `free`; the others keep their `values`."""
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

    def bind(
        self, columns: Columns, values: list[float], free: tuple[int, ...], loss: Loss | None
    ) -> Rows:
        rho, constants = None, self.constants
        if loss is not None:
            rho, settings = lift_constants(sym.as_expr(loss.rho(_SQUARE)), "loss")
            constants = {**constants, **settings}
        code = _code(self.sides, tuple(columns), self.parameters, free, tuple(constants), rho)
        held = [*(values[k] for k in code.held), *constants.values()]
        return _CompiledRows(code, columns, held)

    def _evaluate(self, side: Expr, columns: Columns, values: Sequence[float]) -> Doubles:
        if side.op == "symbol" and side.name in columns:
            return columns[side.name]
        inputs: dict[Any, Any] = dict(zip(self.parameters, values, strict=True))
        return sym.evaluate([side], inputs | columns | dict(self.constants))[0]


@lru_cache(256)
def lift_constants(expr: Expr, kind: str) -> tuple[Expr, dict[Expr, float]]:
    """Turn numbers into inputs, so that other values share the kernel. Small round ones stay."""
    numbers = [
        node
        for node in sym.topological([expr])
        if node.op == "const" and not (abs(node.value) <= 8 and (2 * node.value).is_integer())
    ]
    inputs = {node: sym.symbol(f"\0{kind} {k}") for k, node in enumerate(numbers)}
    return sym.substitute([expr], inputs)[0], {new: old.value for old, new in inputs.items()}


class _Code:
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
        weight = 1 / sym.symbol(SIGMA) if SIGMA in columns else sym.as_expr(1)
        residual = weight * (sides[0] - sides[1])
        cost = square = residual * residual
        # Where a curve has saturated, as 1/(1 + exp(800)) has, its slope comes out as 0 * inf.
        row = [weight * sym.where(abs(d) < math.inf, d, 0) for d in self._partials] + [residual]
        if rho is not None:
            robust, slope = sym.substitute([rho, rho.diff(_SQUARE)], {_SQUARE: square})
            cost = sym.where(square < math.inf, robust, square)
            row = [sym.sqrt(sym.maximum(slope, 0)) * entry for entry in row]
        scalars = [*self.unknowns, *(sym.symbol(parameters[k]) for k in self.held), *constants]
        self.kernel = ColumnKernel(row, cost, [sym.symbol(name) for name in columns], scalars)

    @cached_property
    def linear(self) -> frozenset[int]:
        chosen: dict[Expr, int] = {}
        for k, (unknown, partial) in enumerate(zip(self.unknowns, self._partials, strict=True)):
            reads = set(partial.free_symbols)
            if partial is not sym.as_expr(0) and reads.isdisjoint([unknown, *chosen]):
                chosen[unknown] = k
        return frozenset(chosen.values())


_code = lru_cache(256)(_Code)


class _CompiledRows:
    def __init__(self, code: _Code, columns: Columns, held: list[float]) -> None:
        self._code, self._bound = code, code.kernel.bind(list(columns.values()))
        scalars, count = self._bound.scalars, len(code.unknowns)
        self._x = scalars[:count]
        if held:
            scalars[count:] = held

    @property
    def linear(self) -> frozenset[int]:
        return self._code.linear

    def gram(self, x: list[float]) -> tuple[float, Doubles]:
        self._x[:] = x
        return self._bound.gram()

    def slabs(self, x: list[float]) -> Iterator[Doubles]:
        self._x[:] = x
        return self._bound.slabs()
