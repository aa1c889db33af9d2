"""The functions and constants that every formula may use."""

import math
from collections.abc import Callable
from functools import reduce
from typing import Any

from arael_sym._functions import composite, elementary, special

CONSTANTS = {"pi": math.pi, "\u03c0": math.pi}

_ELEMENTARY = (
    "sqrt exp expm1 log log1p sin cos tan asin acos atan atan2 sinh cosh tanh floor identity where"
)
_COMPOSITE = (
    "ceil sign minimum maximum clamp hypot log2 log10 wrap_angle asinh acosh atanh "
    "radians degrees safe_sqrt safe_asin safe_acos safe_atan2"
)

FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(elementary, name) for name in _ELEMENTARY.split()},
    **{name: getattr(composite, name) for name in _COMPOSITE.split()},
    **{name: getattr(special, name) for name in special.__all__},
    "abs": abs,
    "ln": elementary.log,
    "pow": elementary.power,
    "clip": composite.clamp,
    "min": lambda a, b, *more: reduce(composite.minimum, (a, b, *more)),
    "max": lambda a, b, *more: reduce(composite.maximum, (a, b, *more)),
}
FUNCTIONS |= {
    f"arc{name}": FUNCTIONS[f"a{name}"]
    for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")
}
