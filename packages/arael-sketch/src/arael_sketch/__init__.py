"""A parametric 2D constraint solver, with a command language and an MCP server."""

from collections.abc import Mapping as _Mapping
from types import MappingProxyType as _ReadOnly

from arael_sketch import _old_pickles
from arael_sketch._errors import SketchError
from arael_sketch._language.reference import help_text
from arael_sketch._language.table import TABLE as _TABLE
from arael_sketch._language.table import Command
from arael_sketch._output.dxf_import import Imported
from arael_sketch._server.guard import LocalGuard
from arael_sketch._server.mcp import mcp_app, mcp_server
from arael_sketch._session import Result, Session
from arael_sketch._sketch import Sketch
from arael_sketch._solver.freedom import Freedom
from arael_sketch._version import __version__ as __version__

_old_pickles.install({"_guard": [LocalGuard], "_language.query": [_TABLE["explain"]._run]})

COMMANDS: _Mapping[str, Command] = _ReadOnly(_TABLE)
"""Every command by name, for completion and help."""

__all__ = [
    "COMMANDS",
    "Command",
    "Freedom",
    "Imported",
    "LocalGuard",
    "Result",
    "Session",
    "Sketch",
    "SketchError",
    "help_text",
    "mcp_app",
    "mcp_server",
]
