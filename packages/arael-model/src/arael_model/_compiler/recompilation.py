"""Noticing a constraint that is compiled again and again, with only its constants changed."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable

import arael_sym as sym
from arael_model._compiler.trace import Trace

_NOTABLE_VARIANTS = 5
_MOST_REMEMBERED = 1_000

_variants: dict[Hashable, set[Hashable]] = {}  # the constants seen with each form of a constraint


def recompilation_hint(trace: Trace) -> str | None:
    """Take note of a trace that is about to be compiled. Returns advice if it is one of many."""
    rule, nodes = trace.rule, sym.topological(trace.traced)
    operations = Counter(node.name or node.op for node in nodes if node.op != "const")
    if len(_variants) >= _MOST_REMEMBERED:
        _variants.clear()
    seen = _variants.setdefault((rule.origin, rule.title, frozenset(operations.items())), set())
    if len(seen) < _NOTABLE_VARIANTS:
        seen.add(frozenset(node.value for node in nodes if node.op == "const"))
    if len(seen) < _NOTABLE_VARIANTS:
        return None
    return (
        f"Constraint {rule.title}{f' at {rule.origin}' if rule.origin else ''} is compiled again "
        "and again, with only the numbers in it changed. Keep those numbers in fields, or pass "
        "them to add_constraint with bind=, and one kernel will serve them all."
    )
