"""Cutting a script into commands."""

from __future__ import annotations

import re
from collections.abc import Iterator
from typing import NamedTuple

from arael_sketch._language import draw, edit, query, relate, view  # noqa: F401 - fill the table
from arael_sketch._language.syntax import IDENTIFIER
from arael_sketch._language.table import TABLE, Command, lookup

_PIECE = re.compile(r"""(?<=\s)"[^"]*"|(?<=\s)'[^']*'|#.*|;|[^"'#;]+|.""", re.DOTALL)
_CAPTURE = re.compile(rf"({IDENTIFIER}(?:\s*,\s*{IDENTIFIER})*)\s*=(?!=)(.*)", re.DOTALL)


class Statement(NamedTuple):
    captures: list[str]
    command: Command
    arguments: str


def commands_in(script: str) -> Iterator[tuple[int, str]]:
    """Each command with its line number. In quotes, `;` and `#` are ordinary characters."""
    for number, line in enumerate(re.split(r"\r\n|\r|\n", script.removeprefix("\ufeff")), 1):
        pieces: list[str] = []
        for piece in [*_PIECE.findall(line), ";"]:
            if piece == ";":
                if text := "".join(pieces).strip():
                    yield number, text
                pieces = []
            elif piece[0] != "#":
                pieces.append(piece)


def statement(text: str) -> Statement:
    captures: list[str] = []
    if match := _CAPTURE.fullmatch(text):
        captures, value = [name.strip() for name in match[1].split(",")], match[2].strip()
        if len(captures) == 1 and _split(value)[0] not in TABLE:
            return Statement([], TABLE["let"], text)
        text = value
    name, arguments = _split(text)
    return Statement(captures, lookup(name), arguments)


def _split(text: str) -> tuple[str, str]:
    name, arguments, *_ = *text.split(None, 1), "", ""
    return name, arguments
