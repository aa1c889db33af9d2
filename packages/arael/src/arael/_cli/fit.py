"""`arael fit`: fit an equation to the columns of a table."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterator
from contextlib import suppress

import arael as ar
from arael._cli import options, output

_LEVEL = 0.95


def add_parser(commands: options.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser(
        "fit",
        help="fit an equation to a table",
        description="Fit an equation to a table. Names that are not columns are parameters.",
    )
    parser.add_argument("equation", metavar="EQUATION", help='such as "y = a*exp(-k*x)"')
    parser.add_argument("tables", nargs="+", metavar="TABLE", help="delimited text, or .xlsx")
    for flag, form, text in (
        ("--start", "NAME=VALUE", "where a parameter starts; default 1"),
        ("--bounds", "NAME=LOW:HIGH", "limits, of which one may be left out"),
        ("--fix", "NAME[=VALUE]", "hold a parameter at a value, or at its start"),
        ("--shared", "NAME", "with several tables, the parameters in common; default all"),
    ):
        parser.add_argument(flag, nargs="+", action="extend", metavar=form, help=text)
    parser.add_argument("--sigma", help="the errors: a column, a number or a formula of columns")
    parser.add_argument(
        "--sigma-x",
        action="append",
        metavar="[NAME=]SIGMA",
        help="the errors of a predictor, as for --sigma; distances are then orthogonal",
    )
    parser.add_argument(
        "--absolute-sigma", action="store_true", help="do not scale the errors by the scatter"
    )
    parser.add_argument(
        "--loss", default="none", metavar="NAME[:SCALE]", help=", ".join(options.LOSSES)
    )
    parser.add_argument(
        "--time-unit", metavar="UNIT", help="for dates and durations, such as hours"
    )
    parser.add_argument("--time-origin", metavar="DATE", help="default: the earliest date")
    parser.add_argument(
        "--intervals",
        nargs="?",
        const=_LEVEL,
        type=_level,
        metavar="LEVEL",
        help="print confidence intervals, by profiling; default 0.95",
    )
    parser.add_argument(
        "--derived", action="append", metavar="FORMULA", help='print a quantity such as "log(2)/k"'
    )
    parser.add_argument("--plot", metavar="PNG", help="draw the fit, its band and its residuals")
    options.add_json(parser)
    table = parser.add_argument_group("reading the table", "Each is detected if it is not given.")
    table.add_argument("--sheet", help="a worksheet's name, or its number from 1")
    table.add_argument("--decimal", choices=(".", ","), metavar="MARK", help="'.' or ','")
    table.add_argument("--encoding", help="such as cp1251")
    table.add_argument("--delimiter", type=_delimiter, help="one character, 'tab' or 'space'")
    table.add_argument("--header", type=_line, metavar="LINE", help="line of the names; 0 for none")
    return parser


def run(arguments: argparse.Namespace) -> int:
    start = {name: _number("--start", name, text) for name, text in _pairs(arguments.start)}
    fixed = dict(_pairs(arguments.fix))
    start |= {name: _number("--fix", name, text) for name, text in fixed.items() if text}
    bounds = {name: _limits(name, text) for name, text in _pairs(arguments.bounds)}
    loss = options.parse_loss(arguments.loss, options.LOSSES)
    options.check_plot(arguments.plot)
    tables = [_read(path, arguments) for path in arguments.tables]
    result = ar.fit(
        arguments.equation,
        tables,
        start=start,
        sigma=arguments.sigma,
        absolute_sigma=arguments.absolute_sigma,
        bounds=bounds,
        fixed=list(fixed),
        loss=loss,
        shared=arguments.shared and [name for name, _ in _pairs(arguments.shared)],
        sigma_x=_errors_in_x(arguments.sigma_x),
        time_unit=arguments.time_unit,
        time_origin=arguments.time_origin,
    )
    keys = ["converged", "status", "end_cost", "iterations", "values", "stderr", "warnings"]
    keys += ["points", "dof", "reduced_chi_square", "r_squared", "aic", "bic"]
    report = {key: getattr(result, key) for key in keys}
    if arguments.json:
        report |= {"names": result.names, "correlation": result.correlation}
    if (scale := result.time_scale) is not None:
        report["times"] = {name: scale.meaning(name) for name in scale.dates + scale.durations}
    level = arguments.intervals
    if level is not None:
        try:
            report |= {"level": level, "intervals": result.intervals(level)}
        except ar.FitError as error:  # the fit itself is still worth printing
            result.warnings.append(str(error))
            level = None
    lines = [result.report(warnings=False, level=level)]
    for formula in arguments.derived or ():
        value, stderr = result.derived(formula)
        report.setdefault("derived", {})[formula] = {"value": value, "stderr": stderr}
        lines.append(f"{formula} = {value:.10g}" + ("" if stderr is None else f" +- {stderr:.4g}"))
    if arguments.plot is not None:
        result.plot(arguments.plot, level=arguments.intervals or _LEVEL)
    return output.finish(report, "\n\n".join(lines), arguments.json)


def _errors_in_x(words: list[str] | None) -> str | dict[str, str] | None:
    named = [re.fullmatch(r"\s*(`[^`]+`|[^`=<>!]+?)\s*=(?!=)(.*)", word) for word in words or ()]
    if not words or named == [None]:
        return words[0] if words else None
    if not all(named):
        raise options.UsageError("--sigma-x: for several predictors, write each as NAME=SIGMA")
    return {match[1].strip("`"): match[2].strip() for match in named if match}


def _level(text: str) -> float:
    """0.95, 95 or 95%."""
    with suppress(ValueError):
        number = float(text.removesuffix("%"))
        level = number / 100 if text.endswith("%") or number > 1 else number
        if 0 < level < 1:
            return level
    raise argparse.ArgumentTypeError(f"expected a level such as 0.95, got {text!r}")


def _read(path: str, arguments: argparse.Namespace) -> ar.io.DataTable:
    settings = {n: getattr(arguments, n) for n in ("decimal", "encoding", "delimiter", "header")}
    sheet = arguments.sheet
    try:
        return ar.io.read_table(path, sheet=sheet, **settings)
    except LookupError:  # a sheet's name, such as 2024, comes before its number
        if sheet and sheet.isdecimal():
            with suppress(LookupError):
                return ar.io.read_table(path, sheet=int(sheet) - 1, **settings)
        raise


def _pairs(words: list[str] | None) -> Iterator[tuple[str, str]]:
    """`a=1 b=2` or `a=1,b=2`. A comma before a digit belongs to the value."""
    for word in words or ():
        for entry in filter(str.strip, re.split(r",(?!\s*(?:[-+.\d]|inf\b))", word)):
            name, _, text = entry.partition("=")
            yield name.strip().strip("`"), text.strip()


def _number(flag: str, name: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise options.UsageError(
            f"{flag}: expected a number for {name!r}, as in k=0.5, got {text!r}"
        ) from None


def _limits(name: str, text: str) -> tuple[float | None, float | None]:
    if text.count(":") != 1:
        raise options.UsageError(f"--bounds: write {name}=LOW:HIGH, {name}=LOW: or {name}=:HIGH")
    low, high = (_number("--bounds", name, end) if end else None for end in text.split(":"))
    return low, high


def _delimiter(text: str) -> str:
    mark = {"tab": "\t", "\\t": "\t", "space": " "}.get(text, text)
    if len(mark) != 1 or mark in '"\r\n':
        raise argparse.ArgumentTypeError(f"expected one character, 'tab' or 'space', got {text!r}")
    return mark


def _line(text: str) -> int:
    return 0 if text == "0" else options.positive_integer(text)
