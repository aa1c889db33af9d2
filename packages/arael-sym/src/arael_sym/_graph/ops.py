"""The closed set of operations and what each means numerically."""

from collections.abc import Callable
from typing import Any

import numpy as np

CONDITIONS = frozenset({"lt", "le", "eq", "ne", "and", "or", "not"})

NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "sub": np.subtract,
    "mul": np.multiply,
    "div": np.divide,
    "neg": np.negative,
    "pow": np.power,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "log": np.log,
    "log1p": np.log1p,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "atan2": np.arctan2,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "abs": np.absolute,
    "floor": np.floor,
    "identity": np.positive,
    "lt": np.less,
    "le": np.less_equal,
    "eq": np.equal,
    "ne": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "where": np.where,
}

OPCODES = {op: code for code, op in enumerate(["const", "symbol", "call", *NUMPY])}


def compute(op: str, *values: float) -> float:
    """Apply an operation to numbers by IEEE rules: NaN or infinity, never an exception."""
    with np.errstate(all="ignore"):
        return float(NUMPY[op](*values))
