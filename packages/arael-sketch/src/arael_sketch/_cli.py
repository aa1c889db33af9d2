"""The `arael-sketch` command."""

from __future__ import annotations

import argparse
import io
import json
import os
import sys
from collections.abc import Sequence
from typing import Any

from arael_sketch._editor.workspace import Workspace
from arael_sketch._errors import SketchError
from arael_sketch._language.reference import markdown
from arael_sketch._output import files
from arael_sketch._server.mcp import mcp_server
from arael_sketch._session import Result, Session
from arael_sketch._version import __version__

_USAGE = """arael-sketch [FILE] [--port PORT] [--no-browser] [--mcp [--mcp-allow-all]]
       arael-sketch run SCRIPT [--json] [-o FILE [--geometry]]
       arael-sketch mcp [FILE]
       arael-sketch site FOLDER [--pyodide FOLDER]
       arael-sketch commands"""


def main(argv: Sequence[str] | None = None) -> int:
    """Exit with 0 on success, 1 if a command was refused, and 2 for other bad input."""
    arguments = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    modes = {"run": _run, "mcp": _serve_stdio, "site": _site, "commands": _commands}
    mode = modes[arguments.pop(0)] if arguments and arguments[0] in modes else _edit
    try:
        return mode(arguments)
    except SketchError as error:
        print(f"arael-sketch: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _parser(mode: str, description: str) -> argparse.ArgumentParser:
    return argparse.ArgumentParser(f"arael-sketch {mode}", description=description)


def _commands(arguments: list[str]) -> int:
    _parser("commands", "Print the command reference as Markdown.").parse_args(arguments)
    print(markdown(), end="")
    return 0


def _run(arguments: list[str]) -> int:
    parser = _parser("run", "Run a script up to the first command that is refused.")
    parser.add_argument("script", help="a file of commands, or - for standard input")
    parser.add_argument("--json", action="store_true", help="print the state reached, as JSON")
    parser.add_argument(
        "-o", "--output", metavar="FILE", help="save the result, or export it as .svg, .dxf or .png"
    )
    parser.add_argument(
        "--geometry", action="store_true", help="export no dimensions and no construction geometry"
    )
    options = parser.parse_args(arguments)
    is_picture = os.path.splitext(options.output or "")[1][1:].lower() in files.FORMATS
    if options.geometry and not is_picture:
        parser.error("--geometry needs -o with a .svg, .dxf or .png file")
    if options.script == "-":
        script = files.decode(files.read_stream(sys.stdin.buffer))
    else:
        script = files.read(options.script)
    session = Session()
    result = session.execute(script)
    if options.json:
        print(json.dumps(_report(session, result)))
    elif result.replies:
        print("\n".join(result.replies), flush=True)
    if not result.ok:
        print(f"{options.script}:{result.line}: {result.error}", file=sys.stderr)
    elif is_picture:
        session.sketch.export(options.output, geometry=options.geometry)
    elif options.output:
        session.sketch.save(options.output)
    return 0 if result.ok else 1


def _report(session: Session, result: Result) -> dict[str, Any]:
    sketch, error = session.sketch, result.error
    dimensions = sketch.state()["dimensions"].items()
    return {
        "dof": sketch.dof,
        "cost": sketch.cost,
        "error": error and {"line": result.line, "message": str(error)},
        "entities": sketch.geometry(),
        "dimensions": {n: {"value": d["value"], "broken": d["broken"]} for n, d in dimensions},
    }


def _serve_stdio(arguments: list[str]) -> int:
    parser = _parser("mcp", "Serve MCP on standard input and output.")
    parser.add_argument("file", nargs="?", help="the sketch to edit, and the only file to save to")
    file = parser.parse_args(arguments).file
    workspace, preface = Workspace(file, drafts=bool(file)), ""
    if file:
        workspace.session._context.save = workspace.save_as
        preface = f"`save` writes the sketch to {file}; all other access to files is blocked."
        if workspace.restore_newer_draft():
            preface += " Unsaved work from an earlier run was restored; `undo` drops it."
    mcp_server(workspace.session, preface=preface).run("stdio")
    return 0


def _site(arguments: list[str]) -> int:
    parser = _parser("site", "Write the editor as static files, which need no server of their own.")
    parser.add_argument("folder", help="where to write them")
    parser.add_argument("--pyodide", metavar="FOLDER", help="copy Pyodide from here into the site")
    options = parser.parse_args(arguments)
    from arael_sketch._editor.site import write_site

    for warning in write_site(options.folder, options.pyodide):
        print(f"arael-sketch: {warning}", file=sys.stderr)
    print(f"Wrote the editor to {options.folder}. Any web server can serve that folder.")
    return 0


def _edit(arguments: list[str]) -> int:
    parser = argparse.ArgumentParser("arael-sketch", _USAGE, "A parametric 2D sketch editor.")
    parser.add_argument("file", nargs="?", help="the sketch to edit; saving creates a new one")
    parser.add_argument("--port", type=int, help="8585 by default; 0 for any free one")
    parser.add_argument("--no-browser", action="store_true", help="only print the address")
    parser.add_argument("--mcp", action="store_true", help="also serve MCP over HTTP, at /mcp")
    parser.add_argument("--mcp-allow-all", action="store_true", help="ask MCP clients for no token")
    parser.add_argument("--version", action="version", version=f"arael-sketch {__version__}")
    options = parser.parse_args(arguments)
    if options.mcp_allow_all and not options.mcp:
        parser.error("--mcp-allow-all needs --mcp")
    from arael_sketch._server.launch import serve

    serve(
        options.file,
        options.port,
        mcp=options.mcp,
        allow_all=options.mcp_allow_all,
        browser=not options.no_browser,
    )
    return 0
