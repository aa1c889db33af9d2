"""Which arguments of a function are columns, which are parameters, and which are left alone."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from functools import lru_cache
from numbers import Real
from types import CellType, CodeType, FunctionType
from typing import Any

import arael_sym as sym
from arael._fit.curves.curve import CACHED, Curve
from arael._fit.errors import FitError, listed
from arael._fit.inputs.frame import Frame
from arael._fit.inputs.names import check_parameters, loose_matches
from arael.io import DataTable
from arael_sym import Expr

Function = Callable[..., Any]
# A function's code, its defaults with None for all but numbers, and its optional keywords.
_Outline = tuple[CodeType, tuple[Any, ...], tuple[str, ...]]


class Call:
    """How to call a function on one kind of data set, and the curves that this has given.

    `sources` has an entry for each argument that is passed: the name of a parameter or a column,
    or those of the columns that are stacked to make it.
    """

    def __init__(
        self,
        signature: inspect.Signature,
        available: tuple[str, ...],
        vector: bool,
        response: str,
        declared: tuple[str, ...],
        count: int | None,
    ) -> None:
        others = [str(name) for name in available if name != response]
        positional, rest, self._keywords = _passed(signature, (*others, *declared))
        names = positional + self._keywords
        self.sources: list[str | tuple[str, ...]] = list(names)
        used = [name for name in names if name in others and name not in declared]
        if not used and names and (vector or len(others) == 1):  # f(x, a, b), whatever x is called
            self.sources[0], used = tuple(others) if vector else others[0], others
        if not used:
            raise FitError(
                f"none of the function's arguments {listed(names)} is a column; "
                f"name its predictors after {listed(others)}"
            )
        if rest is not None:
            if count is None:
                raise FitError(f"the function takes *{rest}; give start as a list of numbers")
            named = sum(isinstance(s, str) and s not in used for s in self.sources)
            end = len(positional)
            self.sources[end:end] = [f"{rest}{k}" for k in range(count - named)]
        self.response, self.predictors = response, tuple(used)
        self.parameters = tuple(s for s in self.sources if isinstance(s, str) and s not in used)
        self.defaults = {
            name: float(argument.default)
            for name, argument in signature.parameters.items()
            if name in self.parameters and _is_number(argument.default)
        }
        unused = [name for name in others if name not in used]
        sides = (response,), self.predictors + self.parameters
        self.warnings = check_parameters(sides, (response, *used), others, unused, declared)
        self.symbols = [
            sym.symbol(s) if isinstance(s, str) else sym.Vec(*map(sym.symbol, s))
            for s in self.sources
        ]
        self.traces: dict[tuple[Expr, bool], Curve] = {}  # by trace, and whether it is complex
        self.verified: set[Expr] = set()

    def apply(self, function: Function, arguments: Sequence[Any]) -> Any:
        """Call `function` with a value for each of `sources`."""
        if not self._keywords:
            return function(*arguments)
        end = -len(self._keywords)
        return function(*arguments[:end], **dict(zip(self._keywords, arguments[end:], strict=True)))


def call_of(
    function: Function, frame: Frame, response: str, declared: tuple[str, ...], count: int | None
) -> Call:
    """Reading a signature is slow, so it is done once for all functions with the same code."""
    outline = _outline(function)
    available = frame.names
    if frame.table is not None:
        signature = _signature_of(outline) if outline else _signature(function)
        available = _as_spelled(frame.table, available, signature, response, declared)
    context = available, frame.vector, response, declared, count
    return _call_of(outline, context) if outline else Call(_signature(function), *context)


def takes_argument(function: Function, name: str) -> bool:
    return name in _signature(function).parameters


def _passed(
    signature: inspect.Signature, wanted: tuple[str, ...]
) -> tuple[list[str], str | None, list[str]]:
    """The arguments to pass by position, the name of `*rest`, and those to pass by keyword.

    A default that is a number is a start. Any other marks an option, which is left alone unless
    it is `wanted`; so is every keyword-only argument that has a default.
    """
    arguments = signature.parameters.values()
    rest = next((a.name for a in arguments if a.kind is a.VAR_POSITIONAL), None)
    positional: list[str] = []
    keywords: list[str] = []
    for k, a in enumerate(arguments):
        required = a.default is a.empty
        if a.kind is a.KEYWORD_ONLY and required:
            keywords.append(a.name)
        elif a.kind <= a.POSITIONAL_OR_KEYWORD and (
            required or _is_number(a.default) or a.name in wanted or k == 0 or rest
        ):
            (positional if len(positional) == k else keywords).append(a.name)
    return positional, rest, keywords


def _as_spelled(
    table: DataTable,
    names: tuple[str, ...],
    signature: inspect.Signature,
    response: str,
    declared: tuple[str, ...],
) -> tuple[str, ...]:
    """The names of a file's columns, with the caller's spelling where that differs."""
    meant = []
    if len(names) > 2:  # a lone predictor is the first argument, whatever its name
        required = tuple(n for n, a in signature.parameters.items() if a.default is a.empty)
        loose = loose_matches(table, ((), required), declared)
        known = {*names, *loose}
        # Columns A and B do not make f(x, a, b) a function of them.
        if loose and (
            required[0] in known or any(len(n) > 1 for n in known.intersection(required))
        ):
            meant += loose
    if response not in names:
        meant.append(response)
    spelling = {table.find(name): name for name in meant}
    return tuple(spelling.get(name, name) for name in names)


def _outline(function: Function) -> _Outline | None:
    """None unless the signature follows from the code, which a decorator may prevent."""
    if type(function) is not FunctionType or function.__dict__:
        return None
    defaults = tuple(d if _is_number(d) else None for d in function.__defaults__ or ())
    return function.__code__, defaults, tuple(function.__kwdefaults__ or ())


def _signature(function: Function) -> inspect.Signature:
    try:
        return inspect.signature(function)
    except ValueError:
        raise FitError(f"cannot read the arguments of {function!r}; wrap it in a def") from None


@lru_cache(CACHED)
def _signature_of(outline: _Outline) -> inspect.Signature:
    code, defaults, keywords = outline
    shell = FunctionType(code, {}, None, defaults, tuple(CellType() for _ in code.co_freevars))
    shell.__kwdefaults__ = dict.fromkeys(keywords)
    return inspect.signature(shell)


@lru_cache(CACHED)
def _call_of(outline: _Outline, context: tuple[Any, ...]) -> Call:
    return Call(_signature_of(outline), *context)


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)
