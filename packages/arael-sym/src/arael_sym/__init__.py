"""Symbolic expressions, derivatives and geometry for arael."""

from arael_sym import _old_names
from arael_sym._errors import ParseError, ShapeError, SymbolicValueError
from arael_sym._functions.composite import (
    acosh,
    asinh,
    atanh,
    ceil,
    clamp,
    hypot,
    log2,
    log10,
    maximum,
    minimum,
    safe_acos,
    safe_asin,
    safe_atan2,
    safe_sqrt,
    sign,
    wrap_angle,
)
from arael_sym._functions.derivative import derivative, diff
from arael_sym._functions.elementary import (
    acos,
    asin,
    atan,
    atan2,
    cos,
    cosh,
    exp,
    expm1,
    floor,
    identity,
    log,
    log1p,
    power,
    sin,
    sinh,
    sqrt,
    tan,
    tanh,
    where,
)
from arael_sym._functions.function import Function, function
from arael_sym._functions.special import (
    erf,
    erfc,
    erfcx,
    gamma,
    j0,
    j1,
    lambertw,
    lgamma,
    sinc,
    voigt,
)
from arael_sym._geometry.arrays import sqrt_information, unit_rows
from arael_sym._geometry.batch import batched
from arael_sym._geometry.matrices import Mat, Mat2, Mat3, Vec, Vec2, Vec3, jacobian
from arael_sym._geometry.quaternion import Quat
from arael_sym._geometry.transforms import SE2, SE3, Sim3
from arael_sym._graph.evaluate import evaluate
from arael_sym._graph.expr import Expr, Scalar, as_expr, symbol, symbols
from arael_sym._graph.walk import cse, flatten, free_symbols, inline, substitute, topological
from arael_sym._numpy import routines as _routines  # noqa: F401 (provides hooks)
from arael_sym._output import text as _text  # noqa: F401 (provides hooks)
from arael_sym._output.code import to_c, to_numpy, to_rust
from arael_sym._parsing.bag import FunctionBag
from arael_sym._parsing.parser import parse, parse_equation
from arael_sym._sympy.algebra import collect, expand, latex, simplify
from arael_sym._sympy.exporting import to_sympy
from arael_sym._sympy.importing import from_sympy

__all__ = [
    "SE2",
    "SE3",
    "Expr",
    "Function",
    "FunctionBag",
    "Mat",
    "Mat2",
    "Mat3",
    "ParseError",
    "Quat",
    "Scalar",
    "ShapeError",
    "Sim3",
    "SymbolicValueError",
    "Vec",
    "Vec2",
    "Vec3",
    "acos",
    "acosh",
    "as_expr",
    "asin",
    "asinh",
    "atan",
    "atan2",
    "atanh",
    "batched",
    "ceil",
    "clamp",
    "collect",
    "cos",
    "cosh",
    "cse",
    "derivative",
    "diff",
    "erf",
    "erfc",
    "erfcx",
    "evaluate",
    "exp",
    "expand",
    "expm1",
    "flatten",
    "floor",
    "free_symbols",
    "from_sympy",
    "function",
    "gamma",
    "hypot",
    "identity",
    "inline",
    "j0",
    "j1",
    "jacobian",
    "lambertw",
    "latex",
    "lgamma",
    "log",
    "log1p",
    "log2",
    "log10",
    "maximum",
    "minimum",
    "parse",
    "parse_equation",
    "power",
    "safe_acos",
    "safe_asin",
    "safe_atan2",
    "safe_sqrt",
    "sign",
    "simplify",
    "sin",
    "sinc",
    "sinh",
    "sqrt",
    "sqrt_information",
    "substitute",
    "symbol",
    "symbols",
    "tan",
    "tanh",
    "to_c",
    "to_numpy",
    "to_rust",
    "to_sympy",
    "topological",
    "unit_rows",
    "voigt",
    "where",
    "wrap_angle",
]

_old_names.install({name: globals()[name] for name in __all__})
