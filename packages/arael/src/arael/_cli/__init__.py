"""The `arael` command. Each subcommand's module has `add_parser(commands)` and `run(arguments)`."""

from __future__ import annotations

import argparse
import gc
import os
import sys
from collections.abc import Sequence

import arael
from arael._cli import backends, demo, fit, solve
from arael._cli.options import UsageError
from arael._cli.output import BAD_INPUT, INTERRUPTED, NOT_CONVERGED

_COMMANDS = (solve, demo, fit, backends)


def run() -> int:
    """The entry point of the process."""
    gc.freeze()  # what the imports made is never garbage, so no collection need look at it
    return main()


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    parser = argparse.ArgumentParser(prog="arael", description="Nonlinear least squares.")
    parser.add_argument("--version", action="version", version=f"arael {arael.__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for command in _COMMANDS:
        command.add_parser(commands).set_defaults(run=command.run)
    arguments = parser.parse_args(argv)
    try:
        if getattr(arguments, "backend", "auto") != "auto":
            arael.distribute(arguments.backend)  # under mpiexec, only rank 0 goes on
        status: int = arguments.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        print("arael: interrupted", file=sys.stderr)
        return INTERRUPTED
    except BrokenPipeError:  # the reader has left, as `head` does
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return NOT_CONVERGED
    except MemoryError:
        lighter = "--backend pcg, or " if "backend" in arguments else ""
        print(f"arael: error: out of memory; try {lighter}a smaller problem", file=sys.stderr)
        return NOT_CONVERGED
    except _user_errors() as error:
        print(f"arael: error: {error}", file=sys.stderr)
        return BAD_INPUT
    return status


def _user_errors() -> tuple[type[Exception], ...]:
    """The faults that are the input's, not the program's, and so get no traceback."""
    return (
        UsageError,
        arael.io.FileFormatError,
        arael.ModelError,
        arael.ParseError,
        arael.BackendError,
    )
