"""What commands print: results on standard output, warnings and progress on standard error."""

from __future__ import annotations

import json
import math
import sys
from collections.abc import Iterable, Mapping
from time import perf_counter
from typing import Any, Self

from arael import Iteration

NOT_CONVERGED, BAD_INPUT, INTERRUPTED = 1, 2, 130


def finish(report: Mapping[str, Any], text: str, as_json: bool) -> int:
    """Print a result, whose `report` has "converged" and "warnings", and return the exit status."""
    warn(report["warnings"])
    print(to_json(report) if as_json else text)
    return 0 if report["converged"] else NOT_CONVERGED


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"arael: warning: {warning}", file=sys.stderr)


def to_json(value: Any) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    return json.dumps(_finite(value), allow_nan=False)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    if hasattr(value, "tolist"):
        return _finite(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value


class Progress:
    """A solve's callback that keeps one line up to date on a terminal, once the solve is slow."""

    def __init__(self, delay: float = 0.3) -> None:
        self._iterations = 0
        self._started = perf_counter()
        self._due = self._started + delay if sys.stderr.isatty() else math.inf
        self._shown = False

    def __call__(self, iteration: Iteration) -> None:
        self._iterations += 1
        if (now := perf_counter()) >= self._due:
            cost = iteration.cost_after if iteration.accepted else iteration.cost_before
            line = f"iteration {self._iterations}: cost {cost:.9g}, {now - self._started:.1f} s"
            print(f"\r{line}\x1b[K", end="", file=sys.stderr, flush=True)
            self._due, self._shown = now + 0.1, True

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._shown:
            print("\r\x1b[K", end="", file=sys.stderr, flush=True)
