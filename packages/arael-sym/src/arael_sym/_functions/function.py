"""User-defined functions."""

from __future__ import annotations

import inspect
import math
from collections.abc import Callable, Sequence
from functools import partial, update_wrapper
from typing import Any, overload

from arael_sym._errors import ShapeError
from arael_sym._functions.broadcast import broadcast
from arael_sym._graph.expr import Expr, as_expr, call_node
from arael_sym._graph.fold import number
from arael_sym._graph.walk import flatten
from arael_sym.differences import slope, typical_noise

Body = Callable[..., Any]
Derivs = Body | Sequence[Body]


_NOISE_SAMPLES = 4


class _Slope:
    """Finite differences along one argument, with the function's noise measured on first use."""

    def __init__(self, function: Body, index: int, signature: inspect.Signature) -> None:
        self._function, self._index, self.__signature__ = function, index, signature
        self._noises: list[float] = []

    def __call__(self, *values: float) -> float:
        def along(value: float) -> Any:
            return self._function(*values[: self._index], value, *values[self._index + 1 :])

        at = values[self._index]
        if not math.isfinite(centre := along(at)):
            return math.nan
        if len(self._noises) >= _NOISE_SAMPLES:
            return float(slope(along, at, centre, max(self._noises)))
        noise = typical_noise(along, at)
        if found := float(slope(along, at, centre, noise)):  # a flat stretch shows no noise
            self._noises.append(noise)
        return found


class Function:
    """A function made by `@function`, callable on expressions, numbers and arrays.

    `name` and `arity` describe it. `numeric` is the Python callable of floats if the function
    is opaque, and None if it is symbolic. It pickles by name, as Python functions do.
    """

    def __init__(
        self,
        body: Body,
        *,
        derivs: Derivs | None = None,
        opaque: bool = False,
        name: str | None = None,
    ) -> None:
        update_wrapper(self, body, updated=())
        self.name: str = name or str(getattr(body, "__name__", type(body).__name__))
        self.numeric: Body | None = body if opaque else None
        self._body = body
        self._derivs = derivs
        self._differences: dict[int, Function] = {}  # by argument
        self._signature = inspect.signature(body)
        parameters = self._signature.parameters.values()
        self.arity = len(parameters)
        if not parameters or any(p.kind > p.POSITIONAL_OR_KEYWORD for p in parameters):
            raise TypeError(f"{self.name} must take a fixed number of positional arguments")
        if derivs is None:
            if opaque:
                self._derivs = [partial(self._difference, k) for k in range(self.arity)]
        elif not callable(derivs):
            if not isinstance(derivs, Sequence) or not all(map(callable, derivs)):
                raise TypeError(f"derivs of {self.name} must be a function or a list of functions")
            self._check_count(len(derivs))

    def __call__(self, *args: Any, **named: Any) -> Any:
        if named or len(args) != self.arity:
            try:
                bound = self._signature.bind(*args, **named)
            except TypeError as error:
                raise TypeError(f"{self.name} takes {self.arity} argument(s): {error}") from None
            bound.apply_defaults()
            args = bound.args
        return self._body(*args) if self._derivs is None else broadcast(self._node, *args)

    def _node(self, *args: Expr) -> Expr:
        if any(arg.op != "const" for arg in args):
            return call_node(self, *map(number, args))
        if self.numeric is None:
            return self._expand(args)
        return as_expr(self._compute(*(arg.value for arg in args)))

    def _compute(self, *values: float) -> float:
        try:
            return float(self._body(*map(float, values)))
        except (ArithmeticError, ValueError):
            return math.nan  # outside its domain, perhaps in a branch that is not selected

    def _difference(self, index: int, *args: Expr) -> Any:
        """The partial derivative by one argument, as an opaque function of its own."""
        if index not in self._differences:
            body = _Slope(self._compute, index, self._signature)
            self._differences[index] = Function(body, opaque=True, name=f"{self.name}_d{index}")
        return self._differences[index](*args)

    def _expand(self, args: Sequence[Expr]) -> Expr:
        results = flatten(self._body(*args))
        if len(results) != 1:
            raise ShapeError(
                f"{self.name} has explicit derivatives, so it must return 1 scalar, "
                f"got {len(results)}"
            )
        return number(results[0])

    def _partials(self, args: Sequence[Expr]) -> list[Expr]:
        rules = [self._derivs] if callable(self._derivs) else self._derivs or []
        partials = flatten([rule(*args) for rule in rules])
        self._check_count(len(partials))
        return [number(partial) for partial in partials]

    def _check_count(self, count: int) -> None:
        if count != self.arity:
            raise ShapeError(
                f"expected {self.arity} derivative(s) of {self.name}, one per argument, got {count}"
            )

    def __reduce__(self) -> str:
        return str(getattr(self, "__qualname__", self.name))

    def __repr__(self) -> str:
        return f"<function {self.name}({', '.join(self._signature.parameters)})>"


@overload
def function(
    body: Body, /, *, derivs: Derivs | None = None, opaque: bool = False, name: str | None = None
) -> Function: ...
@overload
def function(
    *, derivs: Derivs | None = None, opaque: bool = False, name: str | None = None
) -> Callable[[Body], Function]: ...
def function(
    body: Body | None = None,
    /,
    *,
    derivs: Derivs | None = None,
    opaque: bool = False,
    name: str | None = None,
) -> Function | Callable[[Body], Function]:
    """Declare a function for use in expressions and, through a `FunctionBag`, in formulas.

    Without `derivs` the body is symbolic, is expanded where it is called and is differentiated
    like any expression. `derivs` replaces those derivatives: it takes the same scalar arguments
    and returns one partial for each (or is a list of functions that return one each). It runs
    only when a derivative is needed, so it may call this function and ones defined later.

    With `opaque=True` the body is ordinary Python on floats, and without `derivs` it is
    differentiated by finite differences. The body must depend on its arguments alone. Its
    `ValueError` or `ArithmeticError` evaluates to NaN.
    """
    make = partial(Function, derivs=derivs, opaque=opaque, name=name)
    return make if body is None else make(body)
