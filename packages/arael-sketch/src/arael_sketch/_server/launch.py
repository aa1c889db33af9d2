"""Starting the server, and a browser on it."""

from __future__ import annotations

import os
import secrets
import socket
import sys
import threading
import webbrowser
from contextlib import suppress

import uvicorn
from threadpoolctl import threadpool_limits

from arael_sketch._editor.requests import LARGEST_MESSAGE
from arael_sketch._editor.workspace import Workspace
from arael_sketch._errors import SketchError
from arael_sketch._server.app import editor_app
from arael_sketch._server.mcp import mcp_app

_USUAL_PORT = 8585


def serve(file: str | None, port: int | None, *, mcp: bool, allow_all: bool, browser: bool) -> None:
    workspace = Workspace(file)
    token, ticket = secrets.token_urlsafe(32), secrets.token_urlsafe(32)
    tools = mcp_app(workspace.session, report=workspace.report) if mcp else None
    app = editor_app(workspace, token, ticket, tools, None if allow_all else token)
    listener = _listen(port, anywhere=port is None and not mcp)  # MCP clients need a fixed port
    address = f"http://127.0.0.1:{listener.getsockname()[1]}"
    if mcp:
        print(f"MCP server: {address}/mcp")
        print("Any local program may connect." if allow_all else f"Token: {token}")
    print(f"Editor: {address}/?token={token}")
    if workspace.offer:
        print("There is unsaved work from an earlier run; the editor offers to restore it.")
    sys.stdout.flush()
    if browser and _has_display():
        url = f"{address}/launch/{ticket}"
        threading.Thread(target=webbrowser.open, args=[url], daemon=True).start()
    config = uvicorn.Config(
        app,
        log_level="warning",
        timeout_graceful_shutdown=2,
        ws_max_size=LARGEST_MESSAGE,
        ws_per_message_deflate=False,
    )
    # The matrices are small, and idle BLAS threads would spin on the cores that paint the page.
    with threadpool_limits(1, "blas"):
        uvicorn.Server(config).run([listener])


def _listen(port: int | None, anywhere: bool) -> socket.socket:
    port = _USUAL_PORT if port is None else port
    try:
        listener = socket.create_server(("127.0.0.1", port))
    except (OSError, OverflowError) as error:
        if anywhere:
            return _listen(0, anywhere=False)
        raise SketchError(f"cannot listen on port {port} ({error}); try --port") from None
    with suppress(OSError):  # connections inherit it, and a drag's small replies leave at once
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _has_display() -> bool:
    """Without one, `webbrowser` would start a text browser in the terminal."""
    desktop = any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY")))
    return desktop or sys.platform in ("win32", "darwin")
