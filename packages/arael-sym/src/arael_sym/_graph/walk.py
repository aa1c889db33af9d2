"""Walking and rewriting graphs. Nothing here recurses on the depth of a graph."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from itertools import count
from typing import Any

from arael_sym._graph import fold
from arael_sym._graph.expr import Expr, Scalar, Step, as_expr, provide, symbol
from arael_sym._graph.ops import CONDITIONS


def flatten(value: object) -> list[Expr]:
    """Every scalar of nested numbers, expressions, sequences, arrays and geometry, in order."""
    if isinstance(value, Expr):
        return [value]
    if isinstance(value, Iterable) and getattr(value, "ndim", None) != 0:
        if isinstance(value, str | bytes | Mapping | set | frozenset):
            raise TypeError(
                f"expected numbers, expressions or sequences of them, got {type(value).__name__}"
            )
        return [scalar for item in value for scalar in flatten(item)]
    flat = getattr(value, "flat", None)
    return flatten(flat()) if callable(flat) else [as_expr(value)]  # type: ignore[arg-type]


def topological(exprs: Iterable[Scalar]) -> list[Expr]:
    """Each node of the expressions once, operands first, in an order fixed by their structure."""
    order: list[Expr] = []
    seen: set[Expr] = set()
    path: list[Expr] = []
    pending = [iter(flatten(exprs))]
    while pending:
        for child in pending[-1]:
            if child not in seen:
                seen.add(child)
                path.append(child)
                pending.append(iter(child.args))
                break
        else:
            pending.pop()
            if path:
                order.append(path.pop())
    return order


def use_counts(order: Iterable[Expr], roots: Iterable[Expr]) -> Counter[Expr]:
    """How often each node is an operand or a result."""
    return Counter([*roots, *(arg for current in order for arg in current.args)])


def tree_size(exprs: Iterable[Scalar]) -> float:
    """The number of nodes if shared ones were written out each time."""
    roots = flatten(exprs)
    sizes: dict[Expr, float] = {}
    for current in topological(roots):
        sizes[current] = 1.0 + sum(sizes[arg] for arg in current.args)
    return sum(sizes[root] for root in roots)


@provide
def free_symbols(exprs: Iterable[Scalar]) -> list[Expr]:
    """The symbols that the expressions depend on, sorted by name."""
    return sorted((n for n in topological(exprs) if n.op == "symbol"), key=lambda n: n.name)


def rebuild(original: Expr, args: list[Expr]) -> Expr:
    """The operation of `original` on other operands, folded."""
    if all(new is old for new, old in zip(args, original.args, strict=True)):
        return original
    if original.function is not None:
        return as_expr(original.function(*args))
    return fold.BUILD[original.op](*args)


def _rewrite(exprs: Iterable[Scalar], rule: Callable[[Expr, list[Expr]], Expr]) -> list[Expr]:
    roots = flatten(exprs)
    done: dict[Expr, Expr] = {}
    for current in topological(roots):
        done[current] = rule(current, [done[arg] for arg in current.args])
    return [done[root] for root in roots]


@provide
def substitute(exprs: Iterable[Scalar], replacements: Mapping[Any, Scalar]) -> list[Expr]:
    """Replace nodes (a string stands for its symbol) all at once, and fold the result."""
    table = {}
    for key, value in replacements.items():
        old = symbol(key) if isinstance(key, str) else as_expr(key)
        same_kind = fold.condition if old.op in CONDITIONS else fold.number
        table[old] = same_kind(as_expr(value))
    return _rewrite(exprs, lambda old, args: table[old] if old in table else rebuild(old, args))


def inline(exprs: Iterable[Scalar]) -> list[Expr]:
    """Replace calls of symbolic functions by their bodies, so that only opaque calls remain.

    Differentiate first: a body does not carry its function's explicit derivatives.
    """

    def rule(current: Expr, args: list[Expr]) -> Expr:
        if current.function is None or current.function.numeric is not None:
            return rebuild(current, args)
        # Expanding on placeholders keeps the inner walk as small as the body.
        slots = [symbol(f"\0argument {i}") for i in range(len(args))]
        body = inline([current.function._expand(slots)])
        return substitute(body, dict(zip(slots, args, strict=True)))[0]

    roots = flatten(exprs)
    return _rewrite(roots, rule) if any(n.function for n in topological(roots)) else roots


def cse(exprs: Iterable[Scalar], prefix: str = "t") -> tuple[list[tuple[Expr, Expr]], list[Expr]]:
    """Name the subexpressions that are used more than once.

    Returns `(steps, results)`. Each step is `(symbol, expression)` and uses only earlier steps.
    The new symbols are `prefix` and a number, and differ from those already in use.
    """
    roots = flatten(exprs)
    order = topological(roots)
    uses = use_counts(order, roots)
    fresh = (s for s in (symbol(f"{prefix}{i}") for i in count()) if s not in uses)
    steps = []

    def rule(current: Expr, args: list[Expr]) -> Expr:
        reduced = rebuild(current, args)
        if uses[current] == 1 or not args:
            return reduced
        steps.append((next(fresh), reduced))
        return steps[-1][0]

    return steps, _rewrite(roots, rule)


@provide
def to_steps(root: Expr) -> list[Step]:
    """The graph as a flat list, which pickle stores without recursing."""
    index = {current: i for i, current in enumerate(topological([root]))}
    return [
        (
            n.op,
            tuple(index[a] for a in n.args),
            n.value if n.op == "const" else n.function or n.name,
        )
        for n in index
    ]
