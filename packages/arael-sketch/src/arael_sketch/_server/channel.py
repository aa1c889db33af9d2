"""One page's WebSocket: a reply to each request in turn, and the state whenever it changes."""

from __future__ import annotations

import asyncio
import json
from contextlib import suppress

from starlette.websockets import WebSocket, WebSocketDisconnect

from arael_sketch._editor.connection import Connection
from arael_sketch._editor.requests import Message, greeting
from arael_sketch._editor.workspace import Workspace


class Channel:
    def __init__(self, workspace: Workspace, socket: WebSocket) -> None:
        self._workspace, self._socket = workspace, socket
        self._loop = asyncio.get_running_loop()
        self._connection, self._wake = Connection(workspace), asyncio.Event()
        self._turn = asyncio.Lock()  # so that an older state never overtakes a newer one

    async def serve(self) -> None:
        await self._socket.accept()
        self._workspace.watchers.add(self._notice)
        pusher = asyncio.create_task(self._push())
        try:
            await self._send({"greeting": greeting()})
            self._notice()
            while (received := await self._socket.receive())["type"] == "websocket.receive":
                async with self._turn:
                    request = received.get("text")
                    await self._send(await asyncio.to_thread(self._connection.reply, request))
        finally:
            pusher.cancel()
            self._workspace.watchers.discard(self._notice)
            await asyncio.to_thread(self._workspace.publish)  # a drag may have been cut short

    def _notice(self) -> None:
        self._connection.stale.set()
        self._loop.call_soon_threadsafe(self._wake.set)

    async def _push(self) -> None:
        while await self._wake.wait():
            async with self._turn:
                self._wake.clear()
                if news := await asyncio.to_thread(self._connection.news):
                    await self._send(news)

    async def _send(self, message: Message) -> None:
        with suppress(WebSocketDisconnect, RuntimeError):  # `receive` will report the end
            await self._socket.send_text(json.dumps(message))  # as ASCII, which any text fits
