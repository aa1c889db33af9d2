"""A session with its file and its draft."""

from __future__ import annotations

import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from arael_sketch._editor.drafts import Draft
from arael_sketch._errors import SketchError
from arael_sketch._output import files
from arael_sketch._output.state import frame
from arael_sketch._session import Session

_LONGEST_LOG, _LONGEST_ENTRY = 200, 2000  # entries; characters


class Workspace:
    """The only file that it ever writes, besides the draft, is the one it was started on.

    Hold `session.lock` around every call.
    """

    def __init__(self, path: str | None, drafts: bool = True) -> None:
        self.session = Session()
        self.sketch = self.session.sketch
        self.watchers: set[Callable[[], object]] = set()
        self._started_on = self._file = Path(path).expanduser().resolve() if path else None
        self._name = self._file.name if self._file else "untitled.json"
        self._on_disk = self._read()
        if path and self._on_disk is not None:
            self.sketch.load(path)
            self.sketch._history.done.clear()
        self._saved = self._current = self.sketch.dumps()
        self._draft = Draft.new(self._file) if drafts else None
        self.offer = Draft.abandoned(self._file) if drafts else None
        self.log: deque[dict[str, Any]] = deque(maxlen=_LONGEST_LOG)
        """What agents have done: entries with a running `number`, a `kind` and a `text`."""
        self._drafted = self.sketch._doc.revision
        self._warning: str | None = None
        self._bounds: list[float] | None = None
        self._quiet = False
        self.session.subscribe(lambda _: self.publish())

    def state(self) -> dict[str, Any]:
        state = self.session.state()
        self._bounds = state["bounds"]
        return state | {
            "file": {"name": self._name, "modified": self._current != self._saved},
            "offer": self.offer and self.offer.time,
            "warning": self._warning,
        }

    def frame(self, names: list[object]) -> dict[str, Any]:
        """All coordinates, and the dimensions among `names`, spaced as in the last state."""
        doc = self.sketch._doc
        dimensions = (n for n in names if isinstance(n, str) and doc.has_dimension(n))
        return frame(doc, dimensions, self._bounds)

    @contextmanager
    def quiet(self) -> Iterator[None]:
        """Edits in this block are neither drafted nor announced until the next `publish`."""
        self._quiet = True
        try:
            yield
        finally:
            self._quiet = False

    def publish(self) -> None:
        """The draft is written first, so whatever a page has shown can be recovered."""
        with self.session.lock:
            if self._quiet:
                return
            if self._drafted != self.sketch._doc.revision:
                self._write_draft()
        for watcher in list(self.watchers):
            watcher()

    def report(self, kind: str, text: str) -> None:
        with self.session.lock:
            number = self.log[-1]["number"] + 1 if self.log else 1
            shown = text[:_LONGEST_ENTRY] + "..." * (len(text) > _LONGEST_ENTRY)
            self.log.append({"number": number, "kind": kind, "text": shown})
        self.publish()

    def snapshot(self) -> dict[str, Any]:
        """The sketch as last published, for `resume`."""
        return {"name": self._name, "text": self._current, "modified": self._current != self._saved}

    def resume(self, name: str, text: str, modified: bool) -> None:
        self.open(name, text)
        self.sketch._history.done.clear()
        if modified:
            self._saved = ""

    def restore_newer_draft(self) -> bool:
        """Take up abandoned work without asking, unless the file was written after it."""
        written = self._file.stat().st_mtime if self._file and self._file.exists() else 0.0
        if self.offer is None or self.offer.time < written:
            return False
        self.answer_offer(restore=True)
        return True

    def save_as(self, path: str) -> str:
        """The command `save`, for a client that may write the workspace's own file only."""
        try:
            is_own = (
                not path or path == self._name or Path(path).expanduser().resolve() == self._file
            )
        except (OSError, ValueError, RuntimeError):
            is_own = False
        if not is_own:
            raise SketchError(f"save is blocked here for any file but {self._name}", "blocked")
        self.save(overwrite=False)
        return f"Saved {self._name}"

    def save(self, overwrite: bool) -> str | None:
        """Write the file; if there is none, return the text for the page to download."""
        text = self.sketch.dumps()
        if self._file:
            if not overwrite and self._read() not in (self._on_disk, None):
                raise SketchError(f"{self._name} was changed by another program", "conflict")
            files.write(self._file, text.encode())
            self._on_disk = text
        self._mark_saved()
        return None if self._file else text

    def open(self, name: str, text: str) -> None:
        """Take an uploaded sketch. Saving it must not replace a different file."""
        try:
            self.sketch.loads(text)
        except SketchError as error:
            raise SketchError(f"{name}: {error}", "file") from None
        home = self._started_on
        is_home = home is not None and name == home.name and text == self._read()
        self._name, self._file = name, home if is_home else None
        self._on_disk = text
        self._mark_saved()

    def answer_offer(self, restore: bool) -> None:
        if self.offer is None:
            return
        if restore:
            self.sketch.load(self.offer.path)
            self._write_draft()
        if not (restore and self._warning):
            self.offer.discard()
        self.offer = Draft.abandoned(self._started_on) if not restore else None
        self.publish()

    def _read(self) -> str | None:
        file = self._started_on
        return files.read(file) if file and file.exists() else None

    def _mark_saved(self) -> None:
        self._saved = self.sketch.dumps()
        self._write_draft()
        self.publish()

    def _write_draft(self) -> None:
        self._drafted, self._current = self.sketch._doc.revision, self.sketch.dumps()
        if self._draft is None:
            return
        try:
            if self._current == self._saved:
                self._draft.discard()
            else:
                self._draft.write(self._current)
            self._warning = None
        except (SketchError, OSError) as error:
            if self._warning is None:
                self._warning = f"Unsaved work cannot be recovered after a crash: {error}"
                print(f"arael-sketch: {self._warning}", file=sys.stderr)
