"""The web application: the page, its WebSocket and, if wanted, MCP."""

from __future__ import annotations

import mimetypes
import secrets

from starlette.applications import Starlette
from starlette.datastructures import MutableHeaders
from starlette.middleware import Middleware
from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, RedirectResponse, Response
from starlette.routing import BaseRoute, Mount, Route, WebSocketRoute
from starlette.staticfiles import StaticFiles
from starlette.types import ASGIApp, Message, Receive, Scope, Send
from starlette.websockets import WebSocket

from arael_sketch._editor.site import STATIC
from arael_sketch._editor.workspace import Workspace
from arael_sketch._server.channel import Channel
from arael_sketch._server.guard import LocalGuard

_HEADERS = {
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'"
    ),
    "Cache-Control": "no-store",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def editor_app(
    workspace: Workspace, token: str, ticket: str, mcp: Starlette | None, mcp_token: str | None
) -> ASGIApp:
    """Only the page's code, which is the same for everyone, is served without `token`.

    `/launch/TICKET` leads to the page once. A browser is started on that address, because other
    users can read its command line.
    """
    mimetypes.add_type("text/javascript", ".js")  # the registry of Windows may say otherwise
    tickets = [ticket.encode()]

    async def page(request: Request) -> Response:
        return FileResponse(STATIC / "index.html")

    async def launch(request: Request) -> Response:
        if tickets and secrets.compare_digest(request.path_params["ticket"].encode(), tickets[0]):
            tickets.clear()
            return RedirectResponse(f"/?token={token}")
        return PlainTextResponse("Open the address that arael-sketch printed at start.", 403)

    async def channel(socket: WebSocket) -> None:
        await Channel(workspace, socket).serve()

    private = [Middleware(LocalGuard, token)]
    routes: list[BaseRoute] = [
        Route("/", page, middleware=private),
        WebSocketRoute("/socket", channel, middleware=private),
        Route("/launch/{ticket}", launch),
        Mount("/static", StaticFiles(directory=STATIC)),
    ]
    if mcp:
        routes.append(Route("/mcp", LocalGuard(mcp, mcp_token)))
    app = Starlette(routes=routes, lifespan=mcp.router.lifespan_context if mcp else None)
    return LocalGuard(_with_headers(app), None)


def _with_headers(app: ASGIApp) -> ASGIApp:
    async def wrapped(scope: Scope, receive: Receive, send: Send) -> None:
        async def stamped(message: Message) -> None:
            if message["type"] == "http.response.start":
                MutableHeaders(scope=message).update(_HEADERS)
            await send(message)

        await app(scope, receive, stamped)

    return wrapped
