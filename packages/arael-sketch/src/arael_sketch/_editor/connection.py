"""One page's dialogue with a workspace, whatever carries the messages."""

from __future__ import annotations

import threading

from arael_sketch._editor.requests import Message, answer
from arael_sketch._editor.workspace import Workspace


class Connection:
    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self._view = workspace.session._context.view
        self._logged = 0  # the number of the last entry that the page has had
        self.stale = threading.Event()
        """To be set when the workspace has changed."""

    def reply(self, request: str | None) -> Message:
        return {"reply": answer(self._workspace, request), **self.news()}

    def news(self) -> Message:
        """If there was a change: the `state`, what agents did, and where to `look`."""
        if not self.stale.is_set():
            return {}
        workspace, session = self._workspace, self._workspace.session
        with session.lock:
            self.stale.clear()
            news: Message = {"state": workspace.state()}
            if entries := [entry for entry in workspace.log if entry["number"] > self._logged]:
                news["log"], self._logged = entries, entries[-1]["number"]
            old, self._view = self._view, session._context.view
        if self._view is not old:
            is_zoom = self._view["center"] is old["center"]
            news["look"] = self._view | {"center": None} if is_zoom else self._view
        return news
