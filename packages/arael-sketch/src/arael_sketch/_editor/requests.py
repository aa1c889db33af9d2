"""What a page may ask for. A request is a JSON object with an `op` and that operation's fields."""

from __future__ import annotations

import base64
import json
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from arael_sketch._constraints.geometric import CONSTRAINTS
from arael_sketch._editor.workspace import Workspace
from arael_sketch._errors import SketchError
from arael_sketch._language.table import TABLE
from arael_sketch._language.view import import_report
from arael_sketch._session import LONGEST_SCRIPT, Result

LARGEST_MESSAGE = 8 * 2**20  # bytes
_TIME_LIMIT = 30.0  # seconds

Message = dict[str, Any]


def greeting() -> Message:
    commands = [{"name": c.name, "usage": c.usage, "summary": c.summary} for c in TABLE.values()]
    signatures = {kind: list(pairings) for kind, pairings in CONSTRAINTS.items()}
    return {"commands": commands, "signatures": signatures, "largest": LARGEST_MESSAGE}


def answer(workspace: Workspace, text: str | None) -> Message:
    """Bad input gets a `refusal`, never an exception."""
    try:
        request = json.loads(text or "")
    except (ValueError, RecursionError):
        request = None
    try:
        if not isinstance(request, dict):
            raise SketchError("a request must be a JSON object")
        if (op := _text(request, "op")) not in _OPERATIONS:
            raise SketchError(f"op must be one of {', '.join(_OPERATIONS)}")
        with workspace.session.lock:
            return _OPERATIONS[op](workspace, request) or {}
    except SketchError as error:
        return {"refusal": Result(error=error).refusal}


def _text(request: Message, key: str, longest: int = 255) -> str:
    value = request.get(key)
    if not isinstance(value, str) or len(value) > longest:
        raise SketchError(f"{key} must be text of at most {longest} characters", "limit")
    return value


def _run(workspace: Workspace, request: Message) -> Message:
    group, gesture = (_text(request, k) if k in request else None for k in ("group", "gesture"))
    script = _text(request, "script", LONGEST_SCRIPT)
    result = workspace.session.execute(
        script, files=False, group=group, gesture=gesture, time_limit=_TIME_LIMIT
    )
    return {"replies": result.replies, "created": result.created, "refusal": result.refusal}


def _move(workspace: Workspace, request: Message) -> Message:
    """One step of a drag. Degrees of freedom and the draft wait for `release`."""
    if not isinstance(shown := request.get("shown", []), list):
        raise SketchError("shown must be a list of names")
    with workspace.quiet():
        refusal = _run(workspace, request)["refusal"]
    return {"refusal": refusal, "frame": workspace.frame(shown)}


def _release(workspace: Workspace, request: Message) -> None:
    workspace.publish()


def _preview(workspace: Workspace, request: Message) -> Message:
    """The dimension that a command would make, with its label `at` a place."""
    sketch = workspace.sketch
    with workspace.quiet(), sketch.trial():
        reply = _run(workspace, request)
        if reply["refusal"]:
            return reply
        if len(reply["created"]) != 1:
            raise SketchError("a preview takes one command that makes a dimension")
        (name,) = reply["created"]
        sketch.place_dimension(name, at=_text(request, "at"))
        return {"dimension": workspace.frame([name])["dimensions"][name]}


def _save(workspace: Workspace, request: Message) -> Message:
    text = workspace.save(overwrite=request.get("overwrite") is True)
    return {} if text is None else _download(text.encode())


def _export(workspace: Workspace, request: Message) -> Message:
    format, sketch = _text(request, "format"), workspace.sketch
    if format == "json":
        return _download(sketch.dumps().encode())
    return _download(sketch.render(format, geometry=request.get("geometry") is True))


def _import(workspace: Workspace, request: Message) -> Message:
    try:
        data = base64.b64decode(_text(request, "base64", LARGEST_MESSAGE), validate=True)
    except ValueError as error:
        raise SketchError(f"the upload is damaged: {error}") from None
    with _time_limit(workspace):
        imported = workspace.sketch._import(data, _text(request, "name"))
    workspace.publish()
    return {"replies": [import_report(imported, workspace.sketch._doc.unit)]}


def _copy(workspace: Workspace, request: Message) -> Message:
    names = _text(request, "names", LONGEST_SCRIPT).split()
    return {"text": workspace.sketch.copy(*names)}


def _paste(workspace: Workspace, request: Message) -> Message:
    text, at = _text(request, "text", LARGEST_MESSAGE), _text(request, "at")
    with _time_limit(workspace), workspace.sketch.group("paste"):
        created = workspace.sketch.paste(text, at)
    workspace.publish()
    return {"created": created}


@contextmanager
def _time_limit(workspace: Workspace) -> Iterator[None]:
    doc = workspace.sketch._doc
    doc.deadline = time.monotonic() + _TIME_LIMIT
    try:
        yield
    finally:
        doc.deadline = None


def _download(data: bytes) -> Message:
    return {"download": base64.b64encode(data).decode()}


def _open(workspace: Workspace, request: Message) -> None:
    workspace.open(_text(request, "name"), _text(request, "text", LARGEST_MESSAGE))


def _recover(workspace: Workspace, request: Message) -> None:
    if not isinstance(restore := request.get("restore"), bool):
        raise SketchError("restore must be true or false")
    workspace.answer_offer(restore)


_OPERATIONS = {
    "run": _run,
    "move": _move,
    "release": _release,
    "preview": _preview,
    "save": _save,
    "export": _export,
    "import": _import,
    "copy": _copy,
    "paste": _paste,
    "open": _open,
    "recover": _recover,
}
