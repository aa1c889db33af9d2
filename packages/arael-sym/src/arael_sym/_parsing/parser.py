"""A precedence-climbing parser for formulas. No text is ever run as Python."""

from __future__ import annotations

import inspect
import math
import operator
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from arael_sym._errors import ParseError
from arael_sym._graph.expr import Expr, Scalar, as_expr, symbol
from arael_sym._graph.walk import substitute
from arael_sym._parsing.tokens import MAX_LENGTH, Token, tokenize
from arael_sym._parsing.vocabulary import CONSTANTS, FUNCTIONS
from arael_sym.spelling import did_you_mean

MAX_DEPTH = 100
MAX_EXPANSION = 100_000  # definitions that call each other can double in size with every line

Functions = Mapping[str, Callable[..., Any]]

_SUPERSCRIPT = re.compile("[\u00b2\u00b3\u00b9\u2070\u2074-\u2079]")

_OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _POWER = range(1, 9)
_INFIX: dict[str, tuple[int, Callable[[Expr, Expr], Expr]]] = {
    "|": (_OR, operator.or_),
    "&": (_AND, operator.and_),
    "<": (_COMPARISON, operator.lt),
    "<=": (_COMPARISON, operator.le),
    ">": (_COMPARISON, operator.gt),
    ">=": (_COMPARISON, operator.ge),
    "==": (_COMPARISON, operator.eq),
    "!=": (_COMPARISON, operator.ne),
    "+": (_SUM, operator.add),
    "-": (_SUM, operator.sub),
    "*": (_PRODUCT, operator.mul),
    "/": (_PRODUCT, operator.truediv),
    "%": (_PRODUCT, operator.mod),
    "^": (_POWER, operator.pow),
}
_PREFIX: dict[str, tuple[int, Callable[[Expr], Expr]]] = {
    "-": (_SIGN, operator.neg),
    "+": (_SIGN, operator.pos),
    "~": (_NOT, operator.invert),
}


@dataclass(frozen=True, eq=False)
class Definition:
    """A function defined by a formula, whose body has `size` nodes."""

    parameters: tuple[Expr, ...]
    body: Expr
    size: int

    def __call__(self, *args: Scalar) -> Expr:
        return substitute([self.body], dict(zip(self.parameters, args, strict=True)))[0]


def _arity(function: Callable[..., Any]) -> tuple[int, float]:
    """The least and the greatest number of arguments."""
    if isinstance(function, Definition):
        return len(function.parameters), len(function.parameters)
    if hasattr(function, "nin"):  # a NumPy ufunc
        return function.nin, function.nin
    parameters = inspect.signature(function).parameters.values()
    positional = [p for p in parameters if p.kind <= p.POSITIONAL_OR_KEYWORD]
    unlimited = any(p.kind == p.VAR_POSITIONAL for p in parameters)
    return sum(p.default is p.empty for p in positional), math.inf if unlimited else len(positional)


class Parser:
    """The grammar of formulas, which builds each value as it reads.

    A subclass keeps the operators and their precedence. It gives literals, names, operators and
    calls meanings of its own, whose values need not be expressions.
    """

    max_length = MAX_LENGTH

    def __init__(
        self,
        text: str,
        functions: Functions | None = None,
        names: Mapping[str, Scalar] | None = None,
    ) -> None:
        if not isinstance(functions, Mapping | None):
            raise TypeError("functions must be a FunctionBag or a mapping from name to function")
        self.text, self.names = text, names if names is not None else {}
        self.unread = tokenize(text, self.max_length)[::-1]
        """The tokens still to come, the next one last."""
        self._functions = {**FUNCTIONS, **(functions or {})}
        self._depth = 0
        self._expansion = 0

    def error(self, reason: str, token: Token) -> ParseError:
        """The exception for a mistake at `token`."""
        return ParseError(reason, self.text, token.column)

    def peek(self) -> Token:
        """The next token, which stays unread."""
        return self.unread[-1]

    def accept(self, kind: str) -> bool:
        """Skip the next token if it is of this kind."""
        return self.peek().kind == kind and bool(self.unread.pop())

    def expect(self, kind: str, wanted: str) -> Token:
        """The next token, which must be of this kind."""
        if (token := self.peek()).kind != kind:
            raise self.error(f"expected {wanted}, got {token}", token)
        return self.unread.pop()

    def rest(self) -> Expr:
        """The expression that fills the remaining text."""
        result: Expr = self.expression()
        self.expect("end", "an operator or the end of the formula")
        return result

    def expression(self, weakest: int = _OR) -> Any:
        """An expression whose operators bind at least as tightly as `weakest`."""
        if self._depth > MAX_DEPTH:
            raise self.error(f"nested beyond the limit of {MAX_DEPTH} levels deep", self.peek())
        self._depth += 1
        left, compared = self._operand(weakest), None
        while self.continues() and (kind := self.peek().kind) in _INFIX:
            level, operation = _INFIX[kind]
            if level < weakest:
                break
            sign = self.unread.pop()
            right = self.expression(level if level == _POWER else level + 1)
            if level == _COMPARISON and compared is not None:
                left = left & self.operate(sign, operation, compared, right)  # a < b < c
            else:
                left = self.operate(sign, operation, left, right)
            compared = right if level == _COMPARISON else None
        self._depth -= 1
        return left

    def continues(self) -> bool:
        """Whether the next token may belong to the expression that has just had an operand."""
        if (token := self.peek()).kind in ("number", "name", "quoted", "("):
            raise self.error(f"expected an operator before {token}; write * for a product", token)
        return True

    def number(self, token: Token) -> Any:
        """The value of a literal."""
        if math.isinf(value := float(token.text)):
            raise self.error(f"{token.text} is too large for a floating-point number", token)
        return as_expr(value)

    def name(self, token: Token) -> Any:
        """The value of a name, or of the call that it begins."""
        if token.kind == "name" and (raised := _SUPERSCRIPT.search(token.text)):
            column = token.column + raised.start()
            raise ParseError("write a power with ^, as in x^2", self.text, column)
        if token.kind == "name" and self.accept("("):
            return self.call(token)
        if token.text in self.names:
            return as_expr(self.names[token.text])
        if token.kind == "name" and token.text in CONSTANTS:
            return as_expr(CONSTANTS[token.text])
        return symbol(token.text)

    def group(self, opening: Token) -> Any:
        """What stands between `opening`, which has been read, and its ')'."""
        inner = self.expression()
        self.expect(")", f"')' to close the '(' of column {opening.column}")
        return inner

    def operate(self, sign: Token, operation: Callable[..., Any], *operands: Any) -> Any:
        """The result of an operator."""
        return operation(*operands)

    def apply(self, name: Token, function: Callable[..., Any], args: list[Any]) -> Any:
        """The result of a function."""
        return as_expr(function(*args))

    def call(self, name: Token) -> Any:
        """The call of `name`, whose '(' has been read."""
        function = self._functions.get(name.text)
        if function is None:
            hint = did_you_mean(name.text, self._functions, "write * for a product", quoted=False)
            raise self.error(f"unknown function {name}; {hint}", name)
        args = []
        if not self.accept(")"):
            args.append(self.expression())
            while self.accept(","):
                args.append(self.expression())
            self.expect(")", f"',' or ')' in the call of {name.text}")
        least, most = _arity(function)
        if not least <= len(args) <= most:
            wanted = f"at least {least}" if len(args) < least else f"at most {most}"
            count = least if least == most else wanted
            raise self.error(f"{name.text} takes {count} argument(s), got {len(args)}", name)
        self._expansion += function.size if isinstance(function, Definition) else 0
        if self._expansion > MAX_EXPANSION:
            reason = f"the functions expand to more than the limit of {MAX_EXPANSION} operations"
            raise self.error(reason, name)
        return self.apply(name, function, args)

    def _operand(self, weakest: int) -> Any:
        token = self.unread.pop()
        if token.kind in _PREFIX:
            level, operation = _PREFIX[token.kind]
            return self.operate(token, operation, self.expression(max(level, weakest)))
        if token.kind == "(":
            return self.group(token)
        if token.kind == "number":
            return self.number(token)
        if token.kind in ("name", "quoted"):
            return self.name(token)
        raise self.error(f"expected a number, a name or '(', got {token}", token)


def parse(
    text: str, functions: Functions | None = None, *, names: Mapping[str, Scalar] | None = None
) -> Expr:
    """Read a formula such as `a*exp(-k*x^2) + L0.p1.x`, or raise `ParseError` with the column.

    `functions` adds to the built-in functions. A name stands for its entry in `names` if it has
    one. Otherwise `pi` is the constant and every other name, `e` included, is a symbol.
    A formula has at most 10,000 characters and 100 levels of nesting, and its calls of
    `FunctionBag.define` functions expand to at most 100,000 operations.
    """
    return Parser(text, functions, names).rest()


def parse_equation(
    text: str, functions: Functions | None = None, *, names: Mapping[str, Scalar] | None = None
) -> tuple[Expr, Expr]:
    """The two sides of an equation such as `log(y) = a - b*x`; otherwise like `parse`."""
    parser = Parser(text, functions, names)
    left: Expr = parser.expression()
    parser.expect("=", "'=' between the two sides of an equation")
    return left, parser.rest()
