import asyncio
import base64
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
from contextlib import contextmanager

import httpx2
import pytest
import uvicorn
from mcp import Client, StdioServerParameters
from mcp.client.streamable_http import streamable_http_client
from starlette.applications import Starlette
from starlette.routing import Mount

from arael_sketch import LocalGuard, Session, Sketch, mcp_app, mcp_server


@contextmanager
def serving(folder, *options):
    command = [sys.executable, "-m", "arael_sketch", "--mcp", "--port", "0", *options]
    command.append("--no-browser")
    with (
        tempfile.TemporaryDirectory() as drafts,
        subprocess.Popen(
            command,
            stdout=subprocess.PIPE,
            text=True,
            cwd=folder,
            env=os.environ | {"ARAEL_SKETCH_DRAFTS": drafts},
        ) as process,
    ):
        try:
            yield [process.stdout.readline().split()[-1] for _ in range(2)]
        finally:
            process.terminate()


async def exercise(transport, mode="auto"):
    async with Client(transport, mode=mode) as client:

        async def call(tool, **arguments):
            result = await client.call_tool(tool, arguments)
            return result.is_error, result.content[0]

        assert "add_line XY" in client.instructions
        assert "save PATH" not in client.instructions
        assert len((await client.list_tools()).tools) == 5
        assert not (await call("execute_command", command="add_rect 0,0 3,1 hv"))[0]
        failed, reply = await call("execute_script", script="lock L0.p1\nlength L0 4\nvertical L0")
        assert failed
        assert "line 3" in reply.text
        assert "C4" in reply.text
        for command in (
            "save a",
            "dof; export a.svg",
            "explain load a",
            "x = save a",
            "explain x = save a",
        ):
            failed, reply = await call("execute_command", command=command)
            assert (failed, "blocked" in reply.text) == (True, True), command
        failed, reply = await call("execute_script", script="clear\n" * 40_000)
        assert (failed, "200000" in reply.text) == (True, True)
        state = json.loads((await call("get_sketch_state"))[1].text)
        assert (state["dof"], state["entities"]["L0"]["p2"]) == (1, pytest.approx([4, 0]))
        assert "tangent L A" in (await call("get_help", command="tangent"))[1].text
        assert base64.b64decode((await call("get_sketch_image"))[1].data).startswith(b"\x89PNG")


async def exercise_http(url, token, mode):
    headers = {"Authorization": f"Bearer {token}"} if token else {}
    async with httpx2.AsyncClient(headers=headers, trust_env=False) as http:
        await exercise(streamable_http_client(url, http_client=http), mode)


def status(url, **headers):
    return httpx2.post(url, json={}, headers=headers, trust_env=False).status_code


def test_stdio(tmp_path):
    server = StdioServerParameters(
        command=sys.executable, args=["-m", "arael_sketch", "mcp"], cwd=tmp_path
    )
    asyncio.run(exercise(server, "legacy"))
    assert not list(tmp_path.iterdir())


def test_http_needs_the_token_and_a_local_host_and_origin(tmp_path):
    with serving(tmp_path) as (url, token):
        assert url.startswith("http://127.0.0.1:")
        bearer = f"Bearer {token}"
        assert status(url) == status(url, Authorization="Bearer wrong") == 401
        assert status(url, Authorization=bearer, Host="sketch.example") == 421
        for origin in ("http://sketch.example", "null", "http://127.0.0.1:1"):
            assert status(url, Authorization=bearer, Origin=origin) == 403
        assert status(f"{url}?token={token}", Origin=url.removesuffix("/mcp")) == 400  # let in
        asyncio.run(exercise_http(url, token, "auto"))
    assert not list(tmp_path.iterdir())


def test_allow_all_drops_only_the_token(tmp_path):
    with serving(tmp_path, "--mcp-allow-all") as (url, _):
        assert status(url, Origin="http://sketch.example") == 403
        asyncio.run(exercise_http(url, None, "legacy"))


def test_mounted_in_another_application_it_shares_the_session():
    session, heard = Session(), []
    session.subscribe(heard.append)
    inner = mcp_app(session)
    app = Starlette(routes=[Mount("/", inner)], lifespan=inner.router.lifespan_context)
    listener = socket.create_server(("127.0.0.1", 0))
    url = f"http://127.0.0.1:{listener.getsockname()[1]}/mcp"
    server = uvicorn.Server(uvicorn.Config(LocalGuard(app, "secret"), log_level="error"))
    thread = threading.Thread(target=server.run, args=[[listener]])
    thread.start()
    try:
        asyncio.run(exercise_http(url, "secret", "auto"))
    finally:
        server.should_exit = True
        thread.join()
    assert len(heard) == 2
    assert session.sketch.undo() == ["length L0 4"]


def test_the_guard_closes_a_websocket_without_the_token():
    sent = []

    async def send(message):
        sent.append(message["type"])

    async def app(scope, receive, send):
        await send({"type": "websocket.accept"})

    for query in (b"", b"token=secret"):
        scope = {
            "type": "websocket",
            "headers": [(b"host", b"localhost:80")],
            "query_string": query,
        }
        asyncio.run(LocalGuard(app, "secret")(scope, None, send))
    assert sent == ["websocket.close", "websocket.accept"]


def test_a_call_is_stopped_at_the_time_limit():
    async def run():
        async with Client(mcp_server(Session(), time_limit=-1)) as client:
            return await client.call_tool("execute_command", {"command": "add_point 1,1"})

    result = asyncio.run(run())
    assert result.is_error
    assert "time limit" in result.content[0].text


def test_stdio_keeps_a_draft_and_saves_to_its_own_file_only(tmp_path):
    sketch = Sketch()
    sketch.add_point((1, 2))
    sketch.save(tmp_path / "part.json")

    async def session(*commands):
        server = StdioServerParameters(
            command=sys.executable,
            args=["-m", "arael_sketch", "mcp", "part.json"],
            cwd=tmp_path,
            env={"ARAEL_SKETCH_DRAFTS": str(tmp_path / "drafts")},
        )
        async with Client(server, mode="legacy") as client:
            calls = [await client.call_tool("execute_command", {"command": c}) for c in commands]
        return [call.content[0].text for call in calls]

    replies = asyncio.run(session("undo", "add_point 3,4", "save other.json", "export part.json"))
    assert "nothing to undo" in replies[0]
    assert all("blocked" in reply for reply in replies[2:])
    assert (tmp_path / "part.json").read_text() == sketch.dumps()
    assert asyncio.run(session("save", "save ./part.json")) == ["Saved part.json"] * 2
    sketch.load(tmp_path / "part.json")
    assert list(sketch.geometry()) == ["P0", "P1"]
    assert sorted(path.name for path in tmp_path.rglob("*")) == ["drafts", "part.json"]


def test_a_large_state_comes_in_parts_within_the_limit():
    session = Session()
    session.execute("\n".join(f"add_rect {3 * k},0 @2,1" for k in range(150)))

    async def parts():
        async with Client(mcp_server(session)) as client:
            start = 0
            while start is not None:
                text = (
                    (await client.call_tool("get_sketch_state", {"start": start})).content[0].text
                )
                found.append(json.loads(text))
                assert len(text) <= 100_000
                start = found[-1].get("next")

    found = []
    asyncio.run(parts())
    assert len(found) > 1
    for section in ("entities", "constraints"):
        assert [name for part in found for name in part[section]] == list(session.state()[section])
