"""One command in progress: its arguments, read from left to right."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeVar

from arael_sketch._document import plane
from arael_sketch._document.records import XY, Entity
from arael_sketch._errors import SketchError
from arael_sketch._expressions.evaluate import SketchParser
from arael_sketch._expressions.syntax import refusing_mistakes, spell
from arael_sketch._language.context import Context
from arael_sketch._language.table import Command
from arael_sym.grammar import Token

_T = TypeVar("_T")


def show(value: Any) -> str:
    """A number or a point, without the digits that are only rounding."""
    if isinstance(value, tuple | list):
        floor = 1e-13 * max(map(abs, value))
        return f"({', '.join(show(v if abs(v) > floor else 0) for v in value)})"
    return f"{value + 0.0:.12g}"


class Call:
    def __init__(self, context: Context, command: Command, text: str, files: bool) -> None:
        self.context, self.command, self.text, self.files = context, command, text, files
        self.sketch, self.doc = context.sketch, context.sketch._doc
        self.created: list[str] = []  # what a capture receives
        self._previous: XY | None = None

    @cached_property
    def _arguments(self) -> tuple[SketchParser, set[str]]:
        """With the flags that end them. A command that takes raw text never asks for these."""
        parser, flags = self._parsing(lambda: SketchParser(self.doc, self.text)), set()
        while parser.unread[1:] and parser.unread[1].text in self.command.flags:
            flags.add(parser.unread.pop(1).text)
        return parser, flags

    @property
    def _parser(self) -> SketchParser:
        return self._arguments[0]

    @property
    def more(self) -> bool:
        return self._parser.peek().kind != "end"

    @property
    def is_edit(self) -> bool:
        """Whether it is an undo step. Alone, `cursor` only reports."""
        if self.command.name == "cursor":
            return bool(self.text)
        return self.command.effect == "edit" or self.command.name in ("load", "import")

    def flag(self, name: str) -> bool:
        return name in self._arguments[1]

    def error(self, problem: object) -> SketchError:
        return SketchError(f"{problem}; usage: {self.command.usage}")

    def end(self) -> None:
        if self.more:
            raise self.error(f"unexpected {self._parser.peek()}")

    def many(self, read: Callable[[], _T]) -> list[_T]:
        """One or more arguments, up to the end."""
        found = [read()]
        while self.more:
            found.append(read())
        return found

    def accept(self, text: str) -> bool:
        return self._parser.peek().text == text and bool(self._parser.unread.pop())

    def word(self, wanted: str = "a name") -> str:
        return self._parsing(lambda: self._parser.expect("name", wanted).text)

    def operand(self) -> str:
        word = self.word()
        if (name := self.resolve(word)) is None:
            raise SketchError(f"{word} holds a value, not an entity or one of its points")
        return name

    def resolve(self, word: str) -> str | None:
        """The proper name for a captured one; None if that stands for a bare value."""
        head, dot, rest = word.partition(".")
        target = self.doc.names[head].target if head in self.doc.names else head
        return target and (target + dot + rest).removesuffix(".pos")

    def value(self, last: bool = False) -> Any:
        return self._parser.plain(self._parsing(lambda: self._parser.pair(in_list=not last)))

    def number(self) -> float:
        """A number is always the last argument."""
        if not isinstance(value := self.value(last=True), float):
            raise self.error(f"expected a number, got {_shown(value)}")
        return value

    def vector(self) -> XY:
        if type(value := self.value()) is not tuple:
            raise self.error(f"expected coordinates such as 1,2 or a point, got {_shown(value)}")
        return value

    def place(self) -> XY:
        """`@` counts from the place before it in the command, or else from the cursor."""
        if self.accept("@"):
            self._previous = plane.shifted(self._previous or self.origin(), self.vector())
        else:
            self._previous = self.vector()
        return self.sketch.position(self._previous)

    def origin(self) -> XY:
        if (cursor := self.doc.cursor) is None:
            raise SketchError("there is no cursor yet; draw something or set it with `cursor 0,0`")
        return cursor

    def count(self) -> int:
        if not (count := self.number()).is_integer():
            raise self.error(f"expected a whole number, got {show(count)}")
        return int(count)

    def expression(self, until: str = "") -> str:
        """The remaining text, unevaluated, up to the word `until` where no operand can stand."""
        tokens: list[Token] = []
        while self.more:
            is_complete = tokens and tokens[-1].kind in ("number", "name", "property", ")")
            if is_complete and self._parser.peek().text == until:
                break
            tokens.append(self._parser.unread.pop())
        if not tokens:
            raise self.error("expected a value")
        return spell(tokens)

    def path(self, text: str | None = None) -> str:
        path = (self.text if text is None else text).strip()
        if len(path) > 1 and path[0] == path[-1] and path[0] in "\"'":
            path = path[1:-1]
        if not path or "\N{REPLACEMENT CHARACTER}" in path:
            raise self.error("expected a path, in UTF-8")
        return path

    def _parsing(self, read: Callable[[], _T]) -> _T:
        with refusing_mistakes(f"; usage: {self.command.usage}"):
            return read()


def _shown(value: Any) -> str:
    return value.name if isinstance(value, Entity) else show(value)
