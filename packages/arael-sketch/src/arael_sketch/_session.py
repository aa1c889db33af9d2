"""One sketch shared by all who edit it with commands."""

from __future__ import annotations

import threading
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from arael_sketch._errors import SketchError
from arael_sketch._language.context import Context
from arael_sketch._language.script import commands_in, run
from arael_sketch._sketch import Sketch

LONGEST_SCRIPT = 200_000  # characters that an editor or an agent may send at once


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
        self._context = Context(sketch or Sketch())
        self.lock = threading.RLock()
        self.revision = 0
        """Counts the calls of `execute` that changed something."""
        self._listeners: list[Callable[[Session], object]] = []

    @property
    def sketch(self) -> Sketch:
        """The sketch that the commands edit."""
        return self._context.sketch

    @sketch.setter
    def sketch(self, sketch: Sketch) -> None:
        self._context.sketch = sketch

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
        result, context, doc = Result(), self._context, self.sketch._doc
        label = group if gesture is None or group is not None else script
        with self.lock:
            before, changed = (context.selected, context.view), False
            doc.deadline = None if time_limit is None else time.monotonic() + time_limit
            try:
                with nullcontext() if label is None else self.sketch.group(label, gesture=gesture):
                    for result.line, text in commands_in(script):
                        doc.check_time()
                        call, reply = run(context, text, files)
                        result.replies.append(reply)
                        result.created += call.created
                        changed |= call.is_edit or call.command.effect == "session"
            except SketchError as error:
                result.error = error
                if label is not None:
                    context.selected, context.view = before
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
        return self._context.selection

    def state(self) -> dict[str, Any]:
        """`Sketch.state()` with `revision`, `selection`, `view`, `cursor`, `undo` and `redo`."""
        with self.lock:
            done, undone = self.sketch.history()
            cursor = self.sketch._doc.cursor
            return self.sketch.state() | {
                "revision": self.revision,
                "selection": self.selection,
                "view": dict(self._context.view),
                "cursor": cursor and list(cursor),
                "undo": done[-1] if done else None,
                "redo": undone[0] if undone else None,
            }
