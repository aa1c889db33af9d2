"""What a kernel computes, with no word of models or of LLVM."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

import numpy as np

import arael_sym as sym
from arael_sym import Expr

ZERO = sym.as_expr(0)
ACTIVE = sym.symbol("lane is active")
"""1 in the lanes that hold an item, 0 in the spare lanes of the last batch."""
CONDITIONS = frozenset({"lt", "le", "eq", "ne", "and", "or", "not"})


class SlotShape(NamedTuple):
    uniform: bool  # the same item for every instance
    record_bytes: int
    width: int  # stored scalars per item in the state vector
    dof: int


class Input(NamedTuple):
    """Where a symbol's value is.

    "state" and "start" are at an index among the slot's parameters, "step" in its step, and
    "setting" among the loose numbers. The others are at a byte offset in the slot's record.
    """

    kind: Literal["f64", "i64", "i16", "u16", "bool", "state", "start", "step", "setting"]
    slot: int
    offset: int


class Jacobian(NamedTuple):
    """Rows from which a kernel forms the gradient `scale^2 J'r` and the blocks `scale^2 J'J`."""

    scale: Expr
    residuals: list[Expr]
    columns: dict[int, dict[int, list[Expr]]]  # by slot and entry of its step
    pairs: list[tuple[int, int]]  # the slots of each off-diagonal block


@dataclass
class Program:
    """Expressions to evaluate for each instance of a constraint, and where each result goes."""

    dtype: np.dtype[Any]
    slots: list[SlotShape]
    inputs: dict[Expr, Input]
    cost: Expr | None = None  # summed and returned
    outputs: list[Expr] = field(default_factory=list)  # one row of the output per instance
    gradients: dict[int, dict[int, Expr]] = field(default_factory=dict)  # by slot and entry
    blocks: dict[tuple[int, int], dict[tuple[int, int], Expr]] = field(default_factory=dict)
    jacobian: Jacobian | None = None  # in place of `gradients` and `blocks`


def fingerprint(exprs: list[Expr], inputs: dict[Expr, Input]) -> tuple[str, list[sym.Function]]:
    """Text that is the same for graphs that compute the same from the same places.

    Symbol names play no part. Opaque functions are numbered, and returned in that order.
    """
    numbers: dict[Expr, int] = {}
    functions: dict[sym.Function, int] = {}
    parts: list[object] = []
    for node in sym.topological(exprs):
        numbers[node] = len(numbers)
        if node.op == "const":
            parts.append(node.value)
        elif node.op == "symbol":
            parts.append(tuple(inputs.get(node, ())))
        elif node.function is not None:
            number = functions.setdefault(node.function, len(functions))
            parts.append((number, [numbers[arg] for arg in node.args]))
        else:
            parts.append((node.op, *(numbers[arg] for arg in node.args)))
    return repr((parts, [numbers[root] for root in exprs])), list(functions)
