"""Splitting a formula into tokens."""

import re
from typing import NamedTuple

from arael_sym._errors import ParseError

MAX_LENGTH = 10_000

NAME = re.compile(r"[^\W\d]\w*(?:\.[^\W\d]\w*|\[[0-9]+\])*")
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
       | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
       | (?P<name>{NAME.pattern})
       | (?P<property>\.[^\W\d]\w*)
       | `(?P<quoted>[^`]+)`
       | (?P<operator>\*\*|[<>=!]=|&&|\|\||[-+*/%^(),<>=&|~!@])""",
    re.VERBOSE,
)
# What a formula pasted from a document has in place of -, * and /.
_TYPOGRAPHIC = {"\u2212": "-", "\u2013": "-", "\u00d7": "*", "\u00b7": "*", "\u00f7": "/"}
SYNONYMS = {"**": "^", "&&": "&", "and": "&", "||": "|", "or": "|", "!": "~", "not": "~"}


class Token(NamedTuple):
    """A word of a formula, at `column` (from 1). `spaced` says whether white space precedes it."""

    kind: str  # "number", "name", "quoted", "property", "end", or the operator itself
    text: str
    column: int
    spaced: bool = False

    def __str__(self) -> str:
        return "the end of the formula" if self.kind == "end" else repr(self.text[:40])


def _token(text: str, position: int) -> tuple[Token, int]:
    character, column = text[position], position + 1
    if character in _TYPOGRAPHIC:
        return Token(_TYPOGRAPHIC[character], character, column), column
    match = _TOKEN.match(text, position)
    if match is None or match.lastgroup is None:
        reason = f"unexpected character {character!r}"
        if character == "`":
            reason = "expected a name between two backquotes"
        raise ParseError(reason, text, column)
    kind, word = match.lastgroup, match[match.lastgroup]
    if kind == "operator" or (kind == "name" and word in SYNONYMS):
        kind = SYNONYMS.get(word, word)
    return Token(kind, word, column), match.end()


def tokenize(text: str, max_length: int = MAX_LENGTH) -> list[Token]:
    """The tokens of `text`, followed by one of the kind "end"."""
    if not isinstance(text, str):
        raise TypeError(f"a formula is a string, got {type(text).__name__}")
    if len(text) > max_length:
        reason = f"the formula has {len(text)} characters; the limit is {max_length}"
        raise ParseError(reason, text, max_length + 1)
    tokens, position, spaced = [], 0, False
    while position < len(text):
        token, position = _token(text, position)
        if token.kind != "space":
            tokens.append(token._replace(spaced=spaced))
        spaced = token.kind == "space"
    return [*tokens, Token("end", "", len(text) + 1, True)]
