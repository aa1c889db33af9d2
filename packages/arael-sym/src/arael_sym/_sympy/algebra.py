"""The algebra and the typesetting that SymPy does for us."""

import re
from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, TypeVar

from arael_sym._graph.aggregate import shaped_like
from arael_sym._graph.expr import Expr, as_symbol, provide
from arael_sym._graph.walk import flatten, tree_size
from arael_sym._sympy.exporting import import_sympy, to_sympy
from arael_sym._sympy.importing import from_sympy

T = TypeVar("T")

_LARGEST_DISPLAY = 500  # nodes; beyond this a notebook shows text


def _through_sympy(value: T, change: Callable[[Any], Any]) -> T:
    return shaped_like(value, [from_sympy(change(to_sympy(s))) for s in flatten(value)])


@provide
def simplify(value: T) -> T:
    """An equivalent, usually shorter, expression, vector or matrix. It may round differently."""
    return _through_sympy(value, import_sympy().simplify)


@provide
def expand(value: T) -> T:
    """An expression, vector or matrix with products and powers of sums multiplied out."""
    return _through_sympy(value, import_sympy().expand)


@provide
def collect(value: T, *variables: Expr | str) -> T:
    """An expression, vector or matrix expanded, then grouped by powers of the variables."""
    keys = [to_sympy(v if isinstance(v, Expr) else as_symbol(v)) for v in variables]
    return _through_sympy(value, lambda e: import_sympy().collect(e.expand(), keys))


def _upright(name: str) -> str:
    return r"\mathrm{" + re.sub(r"[^\w.\[\]()]", r"\\ ", name).replace("_", r"\_") + "}"


@provide
def latex(value: object) -> str:
    """LaTeX source, without dollar signs, of an expression, vector or matrix."""
    converted = to_sympy(value)
    unusual = [s for s in converted.free_symbols if not re.fullmatch(r"[^\W_]+(_[^\W_]+)*", s.name)]
    return str(import_sympy().latex(converted, symbol_names={s: _upright(s.name) for s in unusual}))


@provide
def notebook_latex(value: object) -> str | None:
    """What a notebook shows; None makes it fall back to text."""
    if find_spec("sympy") is None or tree_size(flatten(value)) > _LARGEST_DISPLAY:
        return None
    return f"$\\displaystyle {latex(value)}$"
