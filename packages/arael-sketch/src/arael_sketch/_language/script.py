"""Cutting a script into commands, and running one."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import nullcontext
from typing import NamedTuple

from arael_sketch._document.document import Document
from arael_sketch._document.records import Binding
from arael_sketch._editing.definitions import require_free_name
from arael_sketch._errors import SketchError
from arael_sketch._expressions.syntax import IDENTIFIER
from arael_sketch._language import draw, edit, query, relate, view  # noqa: F401 - fill the table
from arael_sketch._language.call import Call
from arael_sketch._language.context import Context
from arael_sketch._language.table import TABLE, Command, lookup

_PIECE = re.compile(r"""(?<=\s)"[^"]*"|(?<=\s)'[^']*'|#.*|;|[^"'#;]+|.""", re.DOTALL)
_CAPTURE = re.compile(rf"({IDENTIFIER}(?:\s*,\s*{IDENTIFIER})*)\s*=(?!=)(.*)", re.DOTALL)

_TAKE_RAW_TEXT = ("explain", "save", "load", "import", "export")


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


def run(context: Context, text: str, files: bool) -> tuple[Call, str]:
    """Run one command, and return it with its reply."""
    captures, command, arguments = _permitted(context, text, files)
    call = Call(context, command, arguments, files)
    if captures and not call.is_edit:
        raise SketchError(f"{command.name} makes nothing that could be captured")
    with call.sketch.group(text) if call.is_edit else nullcontext():
        reply = command._run(call)
        if command.name not in _TAKE_RAW_TEXT:
            call.end()
        _capture(call.doc, captures, call.created)
    return call, reply


def _capture(doc: Document, captures: list[str], created: list[str]) -> None:
    if len(captures) > len(created) or 1 < len(captures) < len(created):
        raise SketchError(f"{len(captures)} names cannot capture {len(created)} results")
    for name, target in zip(captures, created, strict=False):
        if name != "_":
            require_free_name(name, doc.parameters)
            doc.put("names", name, Binding(target))


@query.query("explain COMMAND", "Say what a command would do, and change nothing.", "horizontal L0")
def _explain(call: Call) -> str:
    if not call.text:
        raise call.error("expected a command")
    command = _permitted(call.context, call.text, call.files).command
    if command.name == "explain":
        raise call.error("one `explain` is enough")
    if command.effect in ("session", "file"):
        return f"Not run. {command.summary}"
    before = call.sketch.dof
    try:
        with call.sketch.trial():
            reply = run(call.context, call.text, call.files)[1]
            return f"Would be accepted: {reply}\nDOF: {before} -> {call.sketch.dof}"
    except SketchError as error:
        return f"Would be refused: {error}"


def _permitted(context: Context, text: str, files: bool) -> Statement:
    """Every command passes through here, however it is wrapped."""
    found = _statement(text)
    is_own_save = found.command.name == "save" and context.save is not None
    if found.command.effect == "file" and not (files or is_own_save):
        raise SketchError(f"{found.command.name} is blocked here: no access to files", "blocked")
    return found


def _statement(text: str) -> Statement:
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
