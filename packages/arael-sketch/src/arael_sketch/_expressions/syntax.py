"""Expressions as text: the names in them, and other spellings for those."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import pairwise

from arael_sketch._document.records import UNITS
from arael_sketch._errors import SketchError
from arael_sym import ParseError
from arael_sym.grammar import CONSTANTS, Token, tokenize

IDENTIFIER = r"[^\W\d]\w*"
LONGEST_COMMAND = 100_000  # characters


@contextmanager
def refusing_mistakes(remark: str = "") -> Iterator[None]:
    """Turn a `ParseError` into a refusal."""
    try:
        yield
    except ParseError as error:
        reason = error.reason + remark
        raise SketchError(reason, "limit" if "limit" in error.reason else "invalid") from None


def spell(tokens: list[Token]) -> str:
    return "".join(" " * token.spaced + token.text for token in tokens).strip()


def references_in(text: str) -> tuple[str, ...]:
    """The entities, dimensions and parameters that `text` mentions."""
    tokens, places = _variables(text)
    heads = dict.fromkeys(tokens[k].text.partition(".")[0] for k in places)
    return tuple(head for head in heads if head not in CONSTANTS)


def is_unit(before: Token, token: Token) -> bool:
    return before.kind == "number" and not token.spaced and token.text in UNITS


def rewrite(text: str, replacement: Callable[[str], str | None]) -> str:
    """`text` with other spellings for the names in it; functions keep theirs."""
    tokens, places = _variables(text)
    for k in places:
        head, dot, rest = tokens[k].text.partition(".")
        if (new := replacement(head)) is not None:
            tokens[k] = tokens[k]._replace(text=new + dot + rest)
    return spell(tokens)


def _variables(text: str) -> tuple[list[Token], list[int]]:
    """The tokens, and the places of those that name something other than a function."""
    with refusing_mistakes():
        tokens = tokenize(text, LONGEST_COMMAND)
    places = [
        k
        for k, (token, after) in enumerate(pairwise(tokens))
        if token.kind == "name" and (after.kind != "(" or after.spaced)
        if not is_unit(tokens[k - 1], token)
    ]
    return tokens, places
