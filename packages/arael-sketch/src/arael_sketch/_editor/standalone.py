"""The editor's Python in a browser's worker, under Pyodide. `static/worker.js` drives it."""

from __future__ import annotations

import hashlib
import importlib
import io
import json
import sys
import sysconfig
import zipfile
from collections.abc import Callable
from importlib.machinery import ModuleSpec, PathFinder
from typing import Any

from arael_sketch._editor.connection import Connection
from arael_sketch._editor.requests import Message, greeting
from arael_sketch._editor.workspace import Workspace
from arael_sketch._errors import SketchError


class OnDemand:
    """An import hook that downloads a package when it is first imported.

    `archives` gives the `url` and the `sha256` of each package's zip file, and `download` turns a
    package's name into a JavaScript array with that file, or into None.
    """

    def __init__(self, archives: dict[str, dict[str, str]], download: Callable[[str], Any]) -> None:
        self._archives, self._download = archives, download

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name not in self._archives:
            return None
        received, archive = self._download(name), self._archives[name]
        data = received.to_bytes() if received else b""
        if hashlib.sha256(data).hexdigest() != archive["sha256"]:
            raise SketchError(
                f"this needs {name}, which could not be fetched from {archive['url']}"
            )
        zipfile.ZipFile(io.BytesIO(data)).extractall(sysconfig.get_path("purelib"))
        importlib.invalidate_caches()
        return PathFinder.find_spec(name)


class Standalone:
    """Messages are those of the server, and add the `draft`, which the page keeps."""

    def __init__(self, archives: str, download: Callable[[str], Any]) -> None:
        sys.meta_path.append(OnDemand(json.loads(archives), download))
        self._workspace = Workspace(None, drafts=False)
        self._connection = Connection(self._workspace)
        self._workspace.watchers.add(self._connection.stale.set)
        self._kept: Message = self._workspace.snapshot()

    def start(self, draft: str) -> str:
        message: Message = {"greeting": greeting()}
        try:
            if draft:
                self._workspace.resume(**json.loads(draft))
                self._kept = self._workspace.snapshot()
        except (ValueError, TypeError) as error:
            message["failure"] = f"The draft could not be restored: {error}"
        self._connection.stale.set()
        return json.dumps(message | self._connection.news())

    def answer(self, request: str) -> str:
        message = self._connection.reply(request)
        if (snapshot := self._workspace.snapshot()) != self._kept:
            message["draft"] = self._kept = snapshot
        return json.dumps(message)
