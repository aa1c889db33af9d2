"""A session as an MCP server."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from arael_sketch._errors import SketchError
from arael_sketch._language.reference import help_text
from arael_sketch._session import LONGEST_SCRIPT, Session
from arael_sketch._version import __version__

if TYPE_CHECKING:
    from mcp.server.mcpserver import MCPServer
    from starlette.applications import Starlette

_LONGEST_REPLY = 100_000  # characters
_MOST_SELECTED = 1000  # names in a reply

_PAGED = ("entities", "constraints", "dimensions", "parameters")

Report = Callable[[str, str], object]


def mcp_server(
    session: Session, *, time_limit: float = 30.0, report: Report | None = None, preface: str = ""
) -> MCPServer[Any]:
    """An MCP server whose tools act on `session`, without access to files.

    Args:
        time_limit: The seconds for which a call may run. It may hold 200,000 characters.
        report: Is told what clients do, as a kind and a text. The kinds are "connected",
            "command", "reply" and "error".
        preface: Goes before the command reference in the instructions for clients.
    """
    import asyncio

    from mcp.server.mcpserver import Image, MCPServer
    from mcp.types import CallToolResult, TextContent, ToolAnnotations

    tell = report or (lambda kind, text: None)

    async def watch(ctx: Any, call_next: Any) -> Any:
        if ctx.method in ("initialize", "server/discover"):  # the older handshake, and the newer
            await asyncio.to_thread(tell, "connected", _client_name(ctx.params))
        return await call_next(ctx)

    limits = f"A call may hold {LONGEST_SCRIPT} characters and run for {time_limit:g} seconds."
    instructions = (
        f"A parametric 2D sketch, edited by commands. {limits} "
        f"{preface or 'Commands that touch files are blocked.'}\n\n{help_text(files=False)}"
    )
    server: MCPServer[Any] = MCPServer(
        "arael-sketch",
        instructions=instructions,
        version=__version__,
        log_level="WARNING",
        middleware=[watch],
    )

    def reply(text: str, failed: bool = False) -> Any:
        if len(text) > _LONGEST_REPLY:
            text = f"(earlier output left out)\n{text[-_LONGEST_REPLY:]}"
        return CallToolResult(content=[TextContent(type="text", text=text)], is_error=failed)

    def run(script: str) -> Any:
        if len(script) > LONGEST_SCRIPT:
            return reply(
                f"Nothing was run: the script has {len(script)} characters. {limits}", True
            )
        tell("command", script)
        result = session.execute(script, files=False, time_limit=time_limit)
        refusal = [f"Refused at line {result.line}: {result.error}"] * (not result.ok)
        for kind, lines in (("reply", result.replies), ("error", refusal)):
            if lines:
                tell(kind, "\n".join(lines))
        return reply("\n".join(result.replies + refusal), not result.ok)

    tool = partial(server.tool, structured_output=False)
    reading = ToolAnnotations(read_only_hint=True)

    @tool()
    def execute_command(command: str) -> Any:
        """Run one sketch command, or several separated by `;`."""
        return run(command)

    @tool()
    def execute_script(script: str) -> Any:
        """Run commands, one per line, up to the first that is refused. Earlier ones stay done."""
        return run(script)

    @tool(annotations=reading)
    def get_sketch_state(start: int = 0) -> str:
        """The geometry, constraints, dimensions, parameters and degrees of freedom, as JSON.

        A large sketch comes in parts. While a part has `next`, call again with that as `start`.
        """
        with session.lock:
            state = session.state()
            state["cost"] = session.sketch.cost
        for dimension in state["dimensions"].values():
            del dimension["annotation"]
        return json.dumps(_page(state, max(start, 0)))

    @tool(annotations=reading)
    def get_help(command: str = "") -> Any:
        """The command reference, or help on one command."""
        try:
            return reply(help_text(command.strip(), files=False))
        except SketchError as error:
            return reply(str(error), True)

    @tool(annotations=reading)
    def get_sketch_image() -> Any:
        """A PNG of the sketch with its names and dimensions. What can still move is blue."""
        with session.lock:
            return Image(data=session.sketch.render("png"), format="png")

    return server


def _client_name(params: Any) -> str:
    try:
        client = params.get("clientInfo") or params["_meta"]["io.modelcontextprotocol/clientInfo"]
        return str(client["name"])
    except (AttributeError, LookupError, TypeError):
        return "An agent"


def _page(state: dict[str, Any], start: int) -> dict[str, Any]:
    """As many entries from number `start` on as fit into a reply; at least one."""
    page: dict[str, Any] = state | {section: {} for section in _PAGED}
    page["selection"] = state["selection"][:_MOST_SELECTED]
    page |= {key: state[key] and state[key][:200] for key in ("undo", "redo")}
    entries = [(section, *entry) for section in _PAGED for entry in state[section].items()]
    room = _LONGEST_REPLY - len(json.dumps(page | {"next": len(entries), "total": len(entries)}))
    for number, (section, name, entry) in enumerate(entries[start:], start):
        room -= len(json.dumps({name: entry}))
        if room < 0 and number > start:
            return page | {"next": number, "total": len(entries)}
        page[section][name] = entry
    return page


def mcp_app(
    session: Session, *, time_limit: float = 30.0, report: Report | None = None
) -> Starlette:
    """`mcp_server` over streamable HTTP at `/mcp`. Serve it behind a `LocalGuard`.

    Add routes to it, or mount it last at "/" and give the outer application its
    `router.lifespan_context` as `lifespan`.
    """
    return mcp_server(session, time_limit=time_limit, report=report).streamable_http_app(
        max_request_body_size=8 * LONGEST_SCRIPT
    )
