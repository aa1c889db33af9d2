"""One sketch shared by all who edit it with commands."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from arael_sketch._definitions import require_free_name
from arael_sketch._errors import SketchError
from arael_sketch._language.call import Call
from arael_sketch._language.script import Statement, commands_in, statement
from arael_sketch._records import Binding, owner_of
from arael_sketch._sketch import Sketch

_TAKE_RAW_TEXT = ("explain", "save", "load", "export")


@dataclass
class Result:
    """What came of a script: the reply to each command that ran, and the refusal that ended it."""

    replies: list[str] = field(default_factory=list)
    created: list[str] = field(default_factory=list)
    """The names of the entities, constraints and dimensions that the commands were for."""
    error: SketchError | None = None
    line: int = 0
    """Of the last command tried, from 1."""

    @property
    def ok(self) -> bool:
        """Whether nothing was refused."""
        return self.error is None

    @property
    def refusal(self) -> dict[str, Any] | None:
        """The error ready for JSON, with `line`, `message`, `reason` and `blockers`."""
        if (error := self.error) is None:
            return None
        details = {"reason": error.reason, "blockers": list(error.blockers)}
        return {"line": self.line, "message": str(error), **details}


class Session:
    """A sketch with a selection and a view, driven by commands from any number of threads.

    Hold `lock` to use `sketch` directly while other threads may be running commands.
    """

    def __init__(self, sketch: Sketch | None = None) -> None:
        self.sketch = sketch or Sketch()
        self.lock = threading.RLock()
        self.revision = 0
        """Counts the calls of `execute` that changed something."""
        self._selection: list[str] = []
        self._view: dict[str, Any] = {"center": None, "zoom": None}
        self._listeners: list[Callable[[Session], object]] = []

    def execute(
        self,
        script: str,
        *,
        files: bool = True,
        group: str | None = None,
        gesture: str | None = None,
        time_limit: float | None = None,
    ) -> Result:
        """Run commands up to the first that is refused. Bad input never raises.

        Args:
            files: False blocks every command that reads or writes a file.
            group: Makes the script one undo step with this label, and all or nothing.
            gesture: Like `group`, and merges with the step before if it had the same gesture.
            time_limit: Seconds after which the command in progress is refused.
        """
        result, doc = Result(), self.sketch._doc
        label = group if gesture is None or group is not None else script
        with self.lock:
            before, changed = (self._selection, self._view), False
            doc.deadline = None if time_limit is None else time.monotonic() + time_limit
            try:
                with nullcontext() if label is None else self.sketch.group(label, gesture=gesture):
                    for result.line, text in commands_in(script):
                        doc.check_time()
                        call, reply = self._run(text, files)
                        result.replies.append(reply)
                        result.created += call.created
                        changed |= _edits(call) or call.command.effect == "session"
            except SketchError as error:
                result.error = error
                if label is not None:
                    self._selection, self._view = before
                    result.replies, result.created, changed = [], [], False
            finally:
                doc.deadline = None
            self.revision += changed
        for listener in list(self._listeners) if changed else ():
            listener(self)
        return result

    def subscribe(self, listener: Callable[[Session], object]) -> Callable[[], None]:
        """Call `listener` after each `execute` that changed something, in that call's thread.

        Returns the function that ends the subscription.
        """
        self._listeners.append(listener)
        return lambda: self._listeners.remove(listener)

    @property
    def selection(self) -> list[str]:
        """The selected names, less any that no longer exist."""
        doc = self.sketch._doc
        owners = {name: doc.entities.get(owner_of(name)) for name in self._selection}
        return [n for n, e in owners.items() if doc.has(n) or (e and n in e.points)]

    def state(self) -> dict[str, Any]:
        """`Sketch.state()` with `revision`, `selection`, `view`, `cursor`, `undo` and `redo`."""
        with self.lock:
            done, undone = self.sketch.history()
            cursor = self.sketch._doc.cursor
            return self.sketch.state() | {
                "revision": self.revision,
                "selection": self.selection,
                "view": dict(self._view),
                "cursor": cursor and list(cursor),
                "undo": done[-1] if done else None,
                "redo": undone[0] if undone else None,
            }

    def _run(self, text: str, files: bool) -> tuple[Call, str]:
        captures, command, arguments = _permitted(text, files)
        call = Call(self, command, arguments, files)
        if captures and not _edits(call):
            raise SketchError(f"{command.name} makes nothing that could be captured")
        with self.sketch.group(text) if _edits(call) else nullcontext():
            reply = command._run(call)
            if command.name not in _TAKE_RAW_TEXT:
                call.end()
            self._capture(captures, call.created)
        return call, reply

    def _capture(self, captures: list[str], created: list[str]) -> None:
        if len(captures) > len(created) or 1 < len(captures) < len(created):
            raise SketchError(f"{len(captures)} names cannot capture {len(created)} results")
        for name, target in zip(captures, created, strict=False):
            if name != "_":
                require_free_name(name, self.sketch._doc.parameters)
                self.sketch._doc.put("names", name, Binding(target))

    def _explain(self, call: Call) -> str:
        text = call.text
        if not text:
            raise call.error("expected a command")
        command = _permitted(text, call.files).command
        if command.name == "explain":
            raise call.error("one `explain` is enough")
        if command.effect in ("session", "file"):
            return f"Not run. {command.summary}"
        before = self.sketch.dof
        try:
            with self.sketch.trial():
                reply = self._run(text, call.files)[1]
                return f"Would be accepted: {reply}\nDOF: {before} -> {self.sketch.dof}"
        except SketchError as error:
            return f"Would be refused: {error}"


def _edits(call: Call) -> bool:
    """Whether it is an undo step. Alone, `cursor` only reports."""
    name = call.command.name
    return bool(call.text) if name == "cursor" else name == "load" or call.command.effect == "edit"


def _permitted(text: str, files: bool) -> Statement:
    """Every command passes through here, however it is wrapped."""
    found = statement(text)
    if found.command.effect == "file" and not files:
        raise SketchError(f"{found.command.name} is blocked here: no access to files", "blocked")
    return found
