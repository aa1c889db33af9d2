"""`python -m arael` is the `arael` command."""

from arael._cli import run

raise SystemExit(run())
