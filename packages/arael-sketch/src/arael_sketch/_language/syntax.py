"""Tokens and expressions. Text is parsed into trees and never run."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

from arael_sketch._errors import SketchError

Tree = tuple[Any, ...]  # an operation, then its operands

IDENTIFIER = r"[^\W\d]\w*"
_TOKEN = re.compile(
    r"(\s*)(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{IDENTIFIER}(?:\.{IDENTIFIER})*)|(?P<part>\.{IDENTIFIER})"
    r"|(?P<sign>\*\*|[<>=!]=|&&|\|\||\S))"
)
_SYNONYMS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "not": "~", "!": "~"}
_SYNONYMS["\N{MINUS SIGN}"] = "-"
_LEVELS = [
    ["|"],
    ["&"],
    [],
    ["<", "<=", ">", ">=", "==", "!="],
    ["+", "-"],
    ["*", "/", "%"],
    [],
    ["^"],
]
_LEVEL = {sign: level for level, signs in enumerate(_LEVELS) for sign in signs}
_PREFIX = {"~": 2, "-": 6, "+": 6}
_DEEPEST = 60
_LONGEST = 100_000  # characters in a command


class Token(NamedTuple):
    kind: str  # "number", "name", "part", "end", or a sign itself
    text: str
    spaced: bool  # whether white space precedes it

    def __str__(self) -> str:
        return "the end" if self.kind == "end" else repr(self.text[:40])


def tokenize(text: str) -> list[Token]:
    if len(text) > _LONGEST:
        raise SketchError(f"a command may have {_LONGEST} characters, got {len(text)}", "limit")
    tokens = []
    for match in _TOKEN.finditer(text.strip()):
        kind = match.lastgroup or ""
        word = match[kind]
        kind = _SYNONYMS.get(word, word if kind == "sign" else kind)
        tokens.append(Token(kind, word, bool(match[1])))
    return tokens


def spell(tokens: list[Token]) -> str:
    return "".join(" " * token.spaced + token.text for token in tokens).strip()


def rewrite(text: str, replacement: Callable[[str], str | None]) -> str:
    """`text` with other spellings for the names in it; functions keep theirs."""
    tokens = tokenize(text)
    for k, token in enumerate(tokens):
        head, dot, rest = token.text.partition(".")
        called = [(t.kind, t.spaced) for t in tokens[k + 1 : k + 2]] == [("(", False)]
        if token.kind == "name" and not called and (new := replacement(head)) is not None:
            tokens[k] = token._replace(text=new + dot + rest)
    return spell(tokens)


class Parser:
    def __init__(self, tokens: list[Token]) -> None:
        self.tokens, self.at = tokens, 0

    def peek(self, ahead: int = 0) -> Token:
        at = self.at + ahead
        return self.tokens[at] if at < len(self.tokens) else Token("end", "", True)

    def accept(self, kind: str) -> bool:
        found = self.peek().kind == kind
        self.at += found
        return found

    def expect(self, kind: str, wanted: str) -> Token:
        token = self.peek()
        if not self.accept(kind):
            raise SketchError(f"expected {wanted}, got {token}")
        return token

    def pair(self, depth: int = 0, in_list: bool = False) -> Tree:
        """An expression, or two with a comma between them."""
        first = self.expression(0, depth, in_list)
        return ("pair", first, self.expression(0, depth, in_list)) if self.accept(",") else first

    def expression(self, weakest: int = 0, depth: int = 0, in_list: bool = False) -> Tree:
        """With `in_list`, the sign in `1 -2` starts the next argument; `1 - 2` is a difference."""
        if depth > _DEEPEST:
            raise SketchError(f"an expression may nest {_DEEPEST} levels deep", "limit")
        first, rest = self._operand(depth + 1, in_list), []
        while _LEVEL.get((token := self.peek()).kind, -1) >= weakest:
            if in_list and token.kind in _PREFIX and token.spaced and not self.peek(1).spaced:
                break
            self.at += 1
            level = _LEVEL[token.kind] + (token.kind != "^")
            rest.append((token.kind, self.expression(level, depth + 1, in_list)))
        return ("chain", first, *rest) if rest else first

    def _operand(self, depth: int, in_list: bool) -> Tree:
        token = self.peek()
        self.at += 1
        tree: Tree
        if token.kind in _PREFIX:
            return "prefix", token.kind, self.expression(_PREFIX[token.kind], depth, in_list)
        if token.kind == "number":
            if (after := self.peek()).kind in ("name", "number") and not after.spaced:
                raise SketchError(f"expected an operator or a space between {token} and {after}")
            return "number", float(token.text)
        if token.kind == "(":
            tree = self.pair(depth)
        elif token.kind != "name":
            raise SketchError(f"expected a number, a name or '(', got {token}")
        elif not self.peek().spaced and self.accept("("):
            tree = "call", token.text, self.expression(0, depth)
            while self.accept(","):
                tree += (self.expression(0, depth),)
        else:
            return "name", token.text
        self.expect(")", "')'")
        if self.peek().kind == "part":
            return "part", tree, self.expect("part", "a property").text[1:]
        return tree


@lru_cache(maxsize=4096)
def parse(text: str) -> Tree:
    parser = Parser(tokenize(text))
    tree = parser.pair()
    parser.expect("end", "an operator or the end of the expression")
    return tree


def names_in(tree: Tree) -> list[str]:
    """The entities, dimensions and parameters that a tree mentions."""
    if tree[0] == "name":
        return [tree[1].partition(".")[0]]
    return [name for branch in tree if isinstance(branch, tuple) for name in names_in(branch)]
