"""A fit as text, and as a table for notebooks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from html import escape
from itertools import combinations

from arael._fit.inputs.times import TimeScale
from arael._fit.results.estimates import Estimates

_STRONG = 0.5
_MOST_PAIRS = 10
_MOST_CORRELATED = 200  # parameters; the pairs grow with the square of their number
_MOST_NOTEBOOK_ROWS = 60

Row = tuple[str, ...]


def as_text(result: Estimates, level: float | None, warnings: bool) -> str:
    lines = [*_summary(result), "", *aligned(_parameters(result, level))]
    if pairs := _correlations(result):
        lines += ["", "strongest correlations", *aligned(pairs)]
    return "\n".join([*lines, *(f"warning: {line}" for line in result.warnings if warnings)])


def as_html(result: Estimates) -> str:
    def table(rows: Sequence[Row]) -> str:
        head, *body = ("".join(f"<td>{escape(cell)}</td>" for cell in row) for row in rows)
        lines = "".join(f"<tr>{line}</tr>" for line in body)
        head = head.replace("td>", "th>")
        return f"<table><thead><tr>{head}</tr></thead><tbody>{lines}</tbody></table>"

    rows = _parameters(result, None)
    if (left_out := len(rows) - 1 - _MOST_NOTEBOOK_ROWS) > 0:
        rows[-left_out:] = [(f"and {left_out} more", "", "", "")]
    parts = [f"<p>{'<br>'.join(map(escape, _summary(result)))}</p>", table(rows)]
    if pairs := _correlations(result):
        parts.append(table([("parameters", "correlation"), *pairs]))
    parts += [f"<p><b>Warning:</b> {escape(line)}</p>" for line in result.warnings]
    # Without these classes, a notebook typesets what stands between two dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def model_lines(equations: list[str], scale: TimeScale | None) -> list[str]:
    lines = list(dict.fromkeys(equations))
    if scale is not None:
        lines += [f"{name} is in {scale.meaning(name)}" for name in scale.dates + scale.durations]
    return lines


def _summary(result: Estimates) -> list[str]:
    ending = "converged" if result.converged else f"did not converge ({result.status})"
    sets = f" in {len(result._sets)} data sets" if len(result._sets) > 1 else ""
    cost = "chi-square" if result._loss is None else f"cost under {result._loss!r}"
    reduced = f", reduced {result.reduced_chi_square:.6g}" if result.dof else ""
    return [
        *model_lines([data.curve.text for data in result._sets], result.time_scale),
        f"{ending} after {result.iterations} iterations on {result.points} points{sets}",
        f"{cost} {result.end_cost:.9g}{reduced} with {result.dof} degrees of freedom",
        f"R-squared {result.r_squared:.6g}, AIC {result.aic:.6g}, BIC {result.bic:.6g}",
    ]


def _parameters(result: Estimates, level: float | None) -> list[Row]:
    intervals = {} if level is None else result.intervals(level)
    limits = () if level is None else (f"lower {100 * level:g}%", f"upper {100 * level:g}%")
    rows: list[Row] = [("parameter", "value", "std. error", "", *limits)]
    fixed = set(result.fixed)
    for name, value in result.values.items():
        error, digits, share = result.stderr[name], 10, ""
        if error and value:
            # A timestamp needs more digits than usual to reach those of its error.
            digits = min(max(digits, math.ceil(math.log10(abs(value)) - math.log10(error)) + 2), 16)
            share = f"({100 * error / abs(value):.3g}%)"
        shown = "fixed" if name in fixed else "none" if error is None else f"{error:.4g}"
        ends = [f"{end:.{digits}g}" for end in intervals.get(name, ())] or [""] * len(limits)
        rows.append((name, f"{value:.{digits}g}", shown, share, *ends))
    return rows


def _correlations(result: Estimates) -> list[Row]:
    names = result.names[:_MOST_CORRELATED]
    matrix = result._correlation(names).tolist()
    pairs = [(i, j) for i, j in combinations(range(len(names)), 2) if abs(matrix[i][j]) >= _STRONG]
    pairs.sort(key=lambda pair: -abs(matrix[pair[0]][pair[1]]))
    return [(f"{names[i]}, {names[j]}", f"{matrix[i][j]:+.4f}") for i, j in pairs[:_MOST_PAIRS]]


def aligned(rows: list[Row]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([name.ljust(first), *map(str.rjust, cells, widths)]).rstrip()
        for name, *cells in rows
    ]
