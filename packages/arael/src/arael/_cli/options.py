"""Options that several commands share."""

from __future__ import annotations

import argparse
import importlib.util
import math
from typing import Any, TypeAlias

import arael as ar
from arael._figures import figure_format
from arael_sym.spelling import did_you_mean

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"

LOSSES: dict[str, type[ar.Loss]] = {
    "huber": ar.Huber,
    "soft-l1": ar.SoftL1,
    "cauchy": ar.Cauchy,
    "fair": ar.Fair,
    "geman-mcclure": ar.GemanMcClure,
    "welsch": ar.Welsch,
    "tukey": ar.Tukey,
    "andrews": ar.Andrews,
    "ramsay": ar.Ramsay,
    "trimmed": ar.Trimmed,
    "l1": ar.L1,
    "lp": ar.Lp,
    "student-t": ar.StudentT,
    "barron": ar.Barron,
}


class UsageError(Exception):
    """The options cannot be carried out as given."""


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--json", action="store_true", help="print one JSON object and nothing else"
    )


def add_backend(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--backend", default="auto", metavar="NAME", help="the linear solver; see `arael backends`"
    )
    parser.add_argument(
        "--threads", type=positive_integer, default=1, metavar="N", help="default 1"
    )


def add_dtype(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dtype", choices=("float64", "float32"), default="float64", help="default float64"
    )


def positive_integer(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"expected a whole number from 1 up, got {text!r}")
    return int(text)


def parse_loss(text: str, choices: dict[str, Any]) -> Any:
    """`NAME[:SCALE]` as `choices[NAME](SCALE)`; None for "none". Case and dashes do not matter."""
    name, colon, scale = text.partition(":")
    known = {_plain(choice): make for choice, make in choices.items()}
    if _plain(text) == "none":
        return None
    if _plain(name) not in known:
        remedies = did_you_mean(name, choices), f"choose from {', '.join(choices)}"
        raise UsageError(
            f"--loss: there is no loss {name!r}; {' Or '.join(filter(None, remedies))}"
        )
    if not colon:
        return known[_plain(name)]()
    try:
        value = float(scale)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise UsageError(f"--loss: the scale must be a positive number, as in {name}:1.5")
    return known[_plain(name)](value)


def check_plot(path: str | None) -> None:
    """Refuse a `--plot` that would fail only after the solve."""
    if path is not None:
        if importlib.util.find_spec("matplotlib") is None:
            raise UsageError("--plot needs matplotlib: pip install matplotlib")
        figure_format(path)
        ar.io.check_writable(path)


def _plain(name: str) -> str:
    return name.strip().lower().replace("-", "").replace("_", "")
