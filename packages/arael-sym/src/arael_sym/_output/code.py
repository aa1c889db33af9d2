"""Source code in NumPy, C and Rust."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike

from arael_sym._geometry.matrices import Mat
from arael_sym._graph.aggregate import is_scalar
from arael_sym._graph.expr import Expr, as_symbol
from arael_sym._graph.fold import number
from arael_sym._graph.ops import CONDITIONS, NUMPY
from arael_sym._graph.walk import flatten, free_symbols, inline, topological
from arael_sym._output.identifiers import Identifiers
from arael_sym._output.printer import COMPARISON, LOWEST, Phrase, Printer, call

Arguments = Iterable[Expr | str] | None

_WHOLE_POWERS = range(-8, 9)  # Rust's powi multiplies, so larger ones would lose digits


class _Code(Printer):
    """The parts of one function, in the spelling of a subclass."""

    def __init__(self, exprs: object, args: Arguments, name: str, dtype: DTypeLike) -> None:
        self.dtype: np.dtype[Any] = np.dtype(dtype)
        if self.dtype not in (np.float32, np.float64):
            raise ValueError(f"dtype must be float32 or float64, got {self.dtype}")
        given = flatten(exprs)
        roots = [number(root) for root in inline(given)]
        inputs = _inputs(given + roots, args)
        identifiers = Identifiers()
        self.scalar = is_scalar(exprs)
        self.title = identifiers.fresh(name)
        opaque = dict.fromkeys(n.function for n in topological(roots) if n.function)
        self.externals = {function: identifiers.fresh(function.name) for function in opaque}
        self.parameters = {s: identifiers.fresh(s.name) for s in inputs}
        temporaries = (identifiers.fresh(f"t{i}") for i in count())
        self.assignments, self.results = self.statements(roots, temporaries)

    def builtin(self, op: str) -> str:
        raise NotImplementedError

    def name(self, node: Expr) -> str:
        if node.function is not None:
            return self.externals[node.function]
        return self.parameters[node] if node.op == "symbol" else self.builtin(node.op)

    def literal(self, value: float, infinity: str, nan: str, suffix: str = "") -> str:
        with np.errstate(all="ignore"):
            rounded = self.dtype.type(value)
        if math.isfinite(rounded):
            return f"{rounded!s}{suffix}"
        return nan if math.isnan(rounded) else infinity

    def phrase(self, node: Expr, args: list[Phrase]) -> Phrase:
        return args[0] if node.op == "identity" else super().phrase(node, args)


def _inputs(roots: list[Expr], args: Arguments) -> list[Expr]:
    needed = free_symbols(roots)
    if args is None:
        return needed
    inputs = [as_symbol(arg) for arg in ([args] if isinstance(args, Expr | str) else args)]
    listed = set(inputs)
    if len(listed) < len(inputs):
        raise ValueError("args lists a symbol twice")
    if missing := [repr(s.name) for s in needed if s not in listed]:
        raise ValueError(f"args must list every symbol, but lacks {', '.join(missing)}")
    return inputs


def _block(head: str, body: list[str], *tail: str) -> str:
    return "\n".join([head, *(f"    {line}" for line in body), *tail, ""])


class _NumPy(_Code):
    def constant(self, value: float) -> str:
        return self.literal(value, "np.inf", "np.nan")

    def builtin(self, op: str) -> str:
        return f"np.{NUMPY[op].__name__}"


class _C(_Code):
    logic: ClassVar[Mapping[str, str]] = {"and": " && ", "or": " || ", "not": "!"}

    @property
    def suffix(self) -> str:
        return "f" if self.dtype == np.float32 else ""

    def constant(self, value: float) -> str:
        return self.literal(value, "INFINITY", "NAN", self.suffix)

    def builtin(self, op: str) -> str:
        return ("fabs" if op == "abs" else op) + self.suffix

    def apply(self, node: Expr, args: list[Phrase]) -> Phrase:
        if node.op == "where":
            return Phrase("{} ? {} : {}".format(*(arg.within(COMPARISON) for arg in args)), LOWEST)
        return call(self.name(node), args)


class _Rust(_Code):
    logic = _C.logic

    @property
    def real(self) -> str:
        return f"f{8 * self.dtype.itemsize}"

    def constant(self, value: float) -> str:
        return self.literal(value, f"{self.real}::INFINITY", f"{self.real}::NAN")

    def builtin(self, op: str) -> str:
        renamed = {"log": "ln", "log1p": "ln_1p", "expm1": "exp_m1", "pow": "powf"}
        return f"{self.real}::{renamed.get(op, op)}"

    def apply(self, node: Expr, args: list[Phrase]) -> Phrase:
        if node.op == "where":
            return Phrase("if {} {{ {} }} else {{ {} }}".format(*(a.text for a in args)), LOWEST)
        if node.op == "pow" and (exponent := node.args[1].value) in _WHOLE_POWERS:
            return call(f"{self.real}::powi", [args[0], Phrase(str(int(exponent)))])
        return call(self.name(node), args)


def to_numpy(
    exprs: object, args: Arguments = None, name: str = "f", dtype: DTypeLike = np.float64
) -> str:
    """Python source of a function that computes `exprs`, each shared part once.

    `args` orders its parameters; by default they are the free symbols, sorted by name. They may
    be arrays. A vector or a list of results adds one last axis, and a matrix two.
    Names are reduced to safe identifiers. Opaque functions are called by name: supply them.
    """
    code = _NumPy(exprs, args, name, dtype)
    parameters = code.parameters.values()
    body = [f"{p} = np.asarray({p}, np.{code.dtype})" for p in parameters]
    body += [f"{temporary} = {text}" for temporary, _, text in code.assignments]
    if code.scalar:
        body.append(f"return {code.results[0]}")
    else:
        shape = exprs.shape if isinstance(exprs, Mat) else (len(code.results),)
        batch = f"np.broadcast_shapes({', '.join(f'{p}.shape' for p in parameters)})"
        body.append(f"out = np.empty({batch} + {shape}, np.{code.dtype})")
        for index, text in zip(np.ndindex(shape), code.results, strict=True):
            body.append(f"out[..., {', '.join(map(str, index))}] = {text}")
        body.append("return out")
    preamble = 'import numpy as np\n\n\n@np.errstate(all="ignore")\n'
    return _block(f"{preamble}def {code.title}({', '.join(parameters)}):", body)


def to_c(
    exprs: object, args: Arguments = None, name: str = "f", dtype: DTypeLike = np.float64
) -> str:
    """C99 source of a function; the arguments are those of `to_numpy`.

    One expression is returned. Several are written, row by row, to a last parameter `out`.
    """
    code = _C(exprs, args, name, dtype)
    real = "float" if code.suffix else "double"
    parameters = [f"{real} {p}" for p in code.parameters.values()]
    body = [
        f"const {'int' if node.op in CONDITIONS else real} {temporary} = {text};"
        for temporary, node, text in code.assignments
    ]
    if code.scalar:
        body.append(f"return {code.results[0]};")
    else:
        parameters.append(f"{real} *out")
        body += [f"out[{i}] = {text};" for i, text in enumerate(code.results)]
    sections = [
        "#include <math.h>",
        *(f"{real} {n}({', '.join([real] * f.arity)});" for f, n in code.externals.items()),
        f"{real if code.scalar else 'void'} {code.title}({', '.join(parameters) or 'void'}) {{",
    ]
    return _block("\n\n".join(sections), body, "}")


def to_rust(
    exprs: object, args: Arguments = None, name: str = "f", dtype: DTypeLike = np.float64
) -> str:
    """Rust source of a function; the arguments are those of `to_numpy`.

    It returns one expression as a number, and several, row by row, as an array.
    """
    code = _Rust(exprs, args, name, dtype)
    parameters = ", ".join(f"{p}: {code.real}" for p in code.parameters.values())
    body = [f"let {temporary} = {text};" for temporary, _, text in code.assignments]
    body += code.results if code.scalar else ["[", *(f"    {r}," for r in code.results), "]"]
    result = code.real if code.scalar else f"[{code.real}; {len(code.results)}]"
    head = f"pub fn {code.title}({parameters}) -> {result} {{"
    return _block(f"#[allow(non_snake_case, unused_variables)]\n{head}", body, "}")
