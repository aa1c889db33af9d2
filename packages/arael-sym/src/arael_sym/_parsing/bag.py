"""A collection of user functions for the parser."""

from __future__ import annotations

from collections import UserDict
from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

from arael_sym._functions.function import Function
from arael_sym._graph.expr import Expr, Scalar, symbol
from arael_sym._graph.walk import topological
from arael_sym._parsing.parser import Definition, Functions, Parser
from arael_sym._parsing.tokens import NAME, SYNONYMS

F = TypeVar("F", bound=Callable[..., Any])


class FunctionBag(UserDict[str, Callable[..., Any]]):
    """A mapping from name to function, for `parse`. Its names hide the built-in ones.

    It starts from functions, which keep their own names, or from a mapping. A function is a
    `Function` or any callable from expressions to an expression.
    """

    def __init__(self, functions: Functions | Iterable[Callable[..., Any]] = ()) -> None:
        super().__init__()
        if isinstance(functions, Mapping):
            self.update(functions)
        else:
            for function in functions:
                self.add(function)

    def __setitem__(self, name: str, function: Callable[..., Any]) -> None:
        if not NAME.fullmatch(name) or name in SYNONYMS:
            raise ValueError(f"a formula cannot call {name!r}: add the function under another name")
        if not callable(function):
            raise TypeError(f"expected a function for {name!r}, got {type(function).__name__}")
        super().__setitem__(name, function)

    def add(self, function: F, name: str | None = None) -> F:
        """Add a function under `name` or its own, and return it, so this is a decorator too."""
        own = function.name if isinstance(function, Function) else getattr(function, "__name__", "")
        self[name or own] = function
        return function

    def define(self, text: str, *, names: Mapping[str, Scalar] | None = None) -> str:
        """Add a function written as `f(x, y) = x^2 + y`, and return its name.

        The body uses the functions as they are now, so it cannot recurse. Its other names are
        read as in `parse`. After a `ParseError` the bag is unchanged.
        """
        parser = Parser(text, self, names)
        name = parser.expect("name", "a definition such as f(x) = x^2").text
        parser.expect("(", "'(' and the parameters")
        parameters: dict[str, Expr] = {}
        while not parameters or parser.accept(","):
            token = parser.expect("name", "the name of a parameter")
            if token.text in parameters:
                raise parser.error(f"the parameter {token} appears twice", token)
            # No formula can spell this symbol, so a free name of an inner function stays free.
            parameters[token.text] = symbol(f"`{token.text}")
        parser.expect(")", "',' or ')'")
        parser.expect("=", "'=' and the body")
        parser.names = {**parser.names, **parameters}
        body = parser.rest()
        self[name] = Definition(tuple(parameters.values()), body, len(topological([body])))
        return name
