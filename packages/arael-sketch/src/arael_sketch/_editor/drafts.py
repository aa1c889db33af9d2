"""Unsaved work on disk, so that it outlives the server."""

from __future__ import annotations

import hashlib
import os
import secrets
from pathlib import Path

from arael_sketch._errors import SketchError
from arael_sketch._output import files


class Draft:
    """One server's copy of its sketch. The lock shows that its owner is still running."""

    def __init__(self, path: Path) -> None:
        from filelock import FileLock  # not in a browser, which keeps the draft itself

        self.path = path
        self._lock = FileLock(path.with_suffix(".lock"), timeout=0, thread_local=False)

    @classmethod
    def new(cls, file: Path | None) -> Draft:
        return cls(_folder() / f"{_key(file)}-{secrets.token_hex(8)}.json")

    @classmethod
    def abandoned(cls, file: Path | None) -> Draft | None:
        """The newest draft of `file` that no running server owns; the caller then owns it."""
        drafts = map(cls, _folder().glob(f"{_key(file)}-*.json"))
        for draft in sorted(drafts, key=lambda draft: -draft.time):
            try:
                draft._lock.acquire()
            except OSError:
                continue
            return draft
        return None

    @property
    def time(self) -> float:
        try:
            return self.path.stat().st_mtime
        except OSError:
            return 0.0

    def write(self, text: str) -> None:
        try:
            self.path.parent.mkdir(0o700, parents=True, exist_ok=True)
            if not self._lock.is_locked:
                self._lock.acquire()
        except OSError as error:
            raise SketchError(f"cannot write to {self.path.parent}: {error}", "file") from None
        files.write(self.path, text.encode())

    def discard(self) -> None:
        if self._lock.is_locked:
            self.path.unlink(missing_ok=True)
            self._lock.release()
            self.path.with_suffix(".lock").unlink(missing_ok=True)


def _folder() -> Path:
    import platformdirs

    chosen = os.environ.get("ARAEL_SKETCH_DRAFTS")
    return Path(chosen) if chosen else platformdirs.user_state_path("arael-sketch", False)


def _key(file: Path | None) -> str:
    return hashlib.sha256(os.fsencode(file)).hexdigest()[:16] if file else "untitled"
