"""The expression graph of a constraint as text that a person can read."""

from __future__ import annotations

import arael_sym as sym
from arael_model._compiler.trace import SQUARED_NORM, Trace
from arael_model._indexing.binding import Binding


def listing(bindings: list[Binding]) -> str:
    parts = [
        _listing(trace) for binding in bindings for trace in binding.traces() if trace.error is None
    ]
    return "\n\n".join(parts) or "# This constraint has no generated code."


def _listing(trace: Trace) -> str:
    rule = trace.rule
    lines = [f"# {rule.title}" + (f" at {rule.origin}" if rule.origin else "")]
    lines += [
        f"# where {slot.label}.{member.name} is {'not ' if there else ''}None"
        for (slot, member), there in trace.assumptions.items()
    ]
    if trace.guard is not None:
        lines.append(f"# where {trace.guard}")
    named = {f"r[{k}]": residual for k, residual in enumerate(trace.residuals)}
    for slot, step, partials in trace.columns:
        unknown = f"{slot.label}.{slot.node.layout.unknown_names[step]}"
        named |= {
            f"J[{k}, {unknown!r}]": partial
            for k, partial in enumerate(partials)
            if partial.op != "const" or partial.value
        }
    if trace.loss:
        lines.append("# s is the squared norm of r")
        named |= zip(("rho", "rho_slope", "rho_curvature"), trace.loss, strict=True)
    steps, results = sym.cse(sym.substitute(named.values(), {SQUARED_NORM: sym.symbol("s")}))
    lines += [f"{name} = {value}" for name, value in [*steps, *zip(named, results, strict=True)]]
    return "\n".join(lines)
