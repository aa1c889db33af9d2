"""A session as an MCP server."""

from __future__ import annotations

import json
from functools import partial
from typing import TYPE_CHECKING, Any

from arael_sketch._errors import SketchError
from arael_sketch._language.reference import help_text
from arael_sketch._session import LONGEST_SCRIPT, Session

if TYPE_CHECKING:
    from mcp.server.mcpserver import MCPServer
    from starlette.applications import Starlette

_LONGEST_REPLY = 100_000


def mcp_server(session: Session, *, time_limit: float = 30.0) -> MCPServer[Any]:
    """An MCP server whose tools act on `session`, without access to files.

    A call may hold 200,000 characters and run for `time_limit` seconds.
    """
    from mcp.server.mcpserver import Image, MCPServer
    from mcp.types import CallToolResult, TextContent, ToolAnnotations

    from arael_sketch._version import __version__

    limits = f"A call may hold {LONGEST_SCRIPT} characters and run for {time_limit:g} seconds."
    instructions = (
        f"A parametric 2D sketch, edited by commands. {limits} Commands that touch files are "
        f"blocked.\n\n{help_text(files=False)}"
    )
    server: MCPServer[Any] = MCPServer(
        "arael-sketch", instructions=instructions, version=__version__, log_level="WARNING"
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
        result = session.execute(script, files=False, time_limit=time_limit)
        refusal = [f"Refused at line {result.line}: {result.error}"] * (not result.ok)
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
    def get_sketch_state() -> str:
        """The geometry, constraints, dimensions, parameters and degrees of freedom, as JSON."""
        with session.lock:
            state = session.state()
            state["cost"] = session.sketch.cost
        for dimension in state["dimensions"].values():
            del dimension["annotation"]
        return json.dumps(state)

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


def mcp_app(session: Session, *, time_limit: float = 30.0) -> Starlette:
    """`mcp_server` over streamable HTTP at `/mcp`. Serve it behind a `LocalGuard`.

    Add routes to it, or mount it last at "/" and give the outer application its
    `router.lifespan_context` as `lifespan`.
    """
    return mcp_server(session, time_limit=time_limit).streamable_http_app(
        max_request_body_size=8 * LONGEST_SCRIPT
    )
