"""Keeping a local server to its owner."""

from __future__ import annotations

import re
import secrets
from typing import TYPE_CHECKING
from urllib.parse import parse_qs

if TYPE_CHECKING:
    from starlette.types import ASGIApp, Receive, Scope, Send

_LOOPBACK = re.compile(r"(127\.0\.0\.1|localhost|\[::1\])(:[0-9]{1,5})?")


class LocalGuard:
    """ASGI middleware for HTTP and WebSocket that admits only local, authorised requests.

    Host must be a loopback name, which defeats DNS rebinding. Origin, if sent, must be that very
    host and port, which keeps other pages out. Unless `token` is None it must come as
    `Authorization: Bearer TOKEN`, or as `?token=TOKEN` from a client that cannot set headers.
    """

    def __init__(self, app: ASGIApp, token: str | None) -> None:
        if token == "":
            raise ValueError("the token must not be empty; pass None to require none")
        self._app, self._token = app, token

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = None if scope["type"] == "lifespan" else self._refusal(scope)
        if refusal is None:
            await self._app(scope, receive, send)
        elif scope["type"] == "websocket":
            await send({"type": "websocket.close", "code": 1008})
        else:
            from starlette.responses import PlainTextResponse

            status, message = refusal
            headers = {"WWW-Authenticate": "Bearer"} if status == 401 else None
            await PlainTextResponse(message, status, headers)(scope, receive, send)

    def _refusal(self, scope: Scope) -> tuple[int, str] | None:
        def header(name: bytes) -> list[str]:
            return [value.decode("latin-1") for key, value in scope["headers"] if key == name]

        hosts = [host.lower() for host in header(b"host")]
        if len(hosts) != 1 or not _LOOPBACK.fullmatch(hosts[0]):
            return 421, "The Host header must name this machine: use 127.0.0.1."
        if any(origin.lower() != f"http://{hosts[0]}" for origin in header(b"origin")):
            return 403, "Requests from other web pages are not allowed."
        if self._token is None:
            return None
        offered = [
            v[7:].strip() for v in header(b"authorization") if v.lower().startswith("bearer ")
        ]
        offered += parse_qs(scope.get("query_string", b"").decode("latin-1")).get("token", [])[:1]
        if any(secrets.compare_digest(one.encode(), self._token.encode()) for one in offered):
            return None
        return 401, "Send the token that was printed at start, as 'Authorization: Bearer TOKEN'."
