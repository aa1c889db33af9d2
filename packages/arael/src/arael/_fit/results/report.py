"""A fit as text."""

from __future__ import annotations

import math
from itertools import combinations
from typing import Any

from arael_model import Loss

_STRONG = 0.5
_MOST_PAIRS = 10


def report(result: Any, equations: list[str], loss: Loss | None) -> str:
    ending = "converged" if result.converged else f"did not converge ({result.status})"
    sets = f" in {len(equations)} data sets" if len(equations) > 1 else ""
    cost = "chi-square" if loss is None else f"cost under {loss!r}"
    reduced = f", reduced {result.reduced_chi_square:.6g}" if result.dof else ""
    table = [("parameter", "value", "std. error", ""), *(_row(result, n) for n in result.names)]
    lines = [
        *dict.fromkeys(equations),
        f"{ending} after {result.iterations} iterations on {result.points} points{sets}",
        f"{cost} {result.end_cost:.9g}{reduced} with {result.dof} degrees of freedom",
        "",
        *_aligned(table),
    ]
    pairs = [
        (f"{result.names[i]}, {result.names[j]}", float(result.correlation[i, j]))
        for i, j in combinations(range(len(result.names)), 2)
        if abs(result.correlation[i, j]) >= _STRONG
    ]
    if pairs:
        strongest = sorted(pairs, key=lambda pair: -abs(pair[1]))[:_MOST_PAIRS]
        rows = [(names, f"{value:+.4f}") for names, value in strongest]
        lines += ["", "strongest correlations", *_aligned(rows)]
    return "\n".join(lines)


def _row(result: Any, name: str) -> tuple[str, ...]:
    value, error = result.values[name], result.stderr[name]
    if error is None:
        return name, f"{value:.10g}", "fixed" if name in result.fixed else "none", ""
    if not error or not value:
        return name, f"{value:.10g}", f"{error:.4g}", ""
    # A timestamp needs more digits than usual to reach those of its error.
    digits = min(max(10, math.ceil(math.log10(abs(value)) - math.log10(error)) + 2), 16)
    return name, f"{value:.{digits}g}", f"{error:.4g}", f"({100 * error / abs(value):.3g}%)"


def _aligned(rows: list[tuple[str, ...]] | list[tuple[str, str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    ]
