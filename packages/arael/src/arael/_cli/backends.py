"""`arael backends`: which linear solvers can run here, and how to get the others."""

from __future__ import annotations

import argparse

import arael as ar
from arael._cli import options, output


def add_parser(commands: options.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser("backends", help="list the linear solvers")
    options.add_json(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    found = ar.backends()
    if arguments.json:
        listed = {n: {"available": b.available, "reason": b.reason} for n, b in found.items()}
        print(output.to_json({"backends": listed}))
        return 0
    width = max(map(len, found), default=0)
    for name, backend in found.items():
        print(f"{name:<{width}}  {'available' if backend.available else backend.reason}")
    return 0
