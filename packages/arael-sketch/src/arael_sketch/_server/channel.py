"""One page's WebSocket: a reply to each request in turn, and the state whenever it changes."""

from __future__ import annotations

import asyncio
import json
import threading
from contextlib import suppress

from starlette.websockets import WebSocket, WebSocketDisconnect

from arael_sketch._editor.requests import Message, answer, greeting
from arael_sketch._editor.workspace import Workspace


class Channel:
    def __init__(self, workspace: Workspace, socket: WebSocket) -> None:
        self._workspace, self._socket = workspace, socket
        self._loop = asyncio.get_running_loop()
        self._stale, self._wake = threading.Event(), asyncio.Event()
        self._turn = asyncio.Lock()  # so that an older state never overtakes a newer one
        self._view = workspace.session._context.view

    async def serve(self) -> None:
        await self._socket.accept()
        self._workspace.watchers.add(self._notice)
        pusher = asyncio.create_task(self._push())
        try:
            await self._send({"greeting": greeting()})
            self._notice()
            while (received := await self._socket.receive())["type"] == "websocket.receive":
                async with self._turn:
                    await self._send(await asyncio.to_thread(self._reply, received.get("text")))
        finally:
            pusher.cancel()
            self._workspace.watchers.discard(self._notice)
            await asyncio.to_thread(self._workspace.publish)  # a drag may have been cut short

    def _notice(self) -> None:
        self._stale.set()
        self._loop.call_soon_threadsafe(self._wake.set)

    async def _push(self) -> None:
        while await self._wake.wait():
            async with self._turn:
                self._wake.clear()
                if news := await asyncio.to_thread(self._news):
                    await self._send(news)

    async def _send(self, message: Message) -> None:
        with suppress(WebSocketDisconnect, RuntimeError):  # `receive` will report the end
            await self._socket.send_text(json.dumps(message))  # as ASCII, which any text fits

    def _reply(self, text: str | None) -> Message:
        return {"reply": answer(self._workspace, text), **self._news()}

    def _news(self) -> Message:
        """The state if it has changed, and in `look` what `center` or `zoom` has asked for."""
        if not self._stale.is_set():
            return {}
        session = self._workspace.session
        with session.lock:
            self._stale.clear()
            news = {"state": self._workspace.state()}
            old, self._view = self._view, session._context.view
        if self._view is not old:
            is_zoom = self._view["center"] is old["center"]
            news["look"] = self._view | {"center": None} if is_zoom else self._view
        return news
