"""The table of commands, from which dispatch, help, the manual and the MCP reference all come."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Literal

from arael_sketch._errors import SketchError
from arael_sym.spelling import did_you_mean

Effect = Literal["edit", "read", "session", "file"]
Handler = Callable[[Any], str]  # from a `Call` to the reply

GROUPS = ("Draw", "Constrain", "Dimension", "Parameters", "Edit", "Inspect", "View and files")


@dataclass(frozen=True)
class Command:
    """One command. Its `effect` is "edit" for an undo step, "read", "session" or "file"."""

    name: str
    group: str
    arguments: str
    summary: str
    example: str
    effect: Effect
    flags: tuple[str, ...]
    _run: Handler = field(repr=False)

    @property
    def usage(self) -> str:
        """The name with its arguments and flags."""
        return " ".join(filter(None, [self.name, self.arguments, *(f"[{f}]" for f in self.flags)]))


TABLE: dict[str, Command] = {}


def command(
    group: str, usage: str, summary: str, example: str, effect: Effect = "edit", flags: str = ""
) -> Callable[[Handler], Handler]:
    def register(run: Handler) -> Handler:
        name, _, arguments = usage.partition(" ")
        shown = f"{name} {example}".strip()
        TABLE[name] = Command(
            name, group, arguments, summary, shown, effect, tuple(flags.split()), run
        )
        return run

    return register


def lookup(name: str) -> Command:
    if name not in TABLE:
        hint = did_you_mean(name, TABLE, "`help` lists the commands", quoted=False)
        raise SketchError(f"unknown command {name[:40]!r}; {hint}")
    return TABLE[name]
