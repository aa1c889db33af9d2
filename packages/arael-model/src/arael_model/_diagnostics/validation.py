"""Finding, in one pass, everything that would stop or spoil a solve."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Literal, NamedTuple

import numpy as np

from arael_lm import LmConfig, minimize
from arael_lm.arrays import Indices
from arael_model._errors import ModelError, RefError
from arael_model._hard.rows import HardRows
from arael_model._schema.layout import FIXED, LOWER, UPPER
from arael_model._schema.members import DataField, Member, ParamField, RefField
from arael_model._solving.problem import ModelProblem
from arael_model._solving.structure import Structure
from arael_model._storage.links import follow_reference
from arael_model._storage.place import present, stored
from arael_model._storage.store import Store

_MOST_LOOSE = 10  # as in a solve's result
_MOST_NAMED = 5  # items in one finding


class Finding(NamedTuple):
    """One fault, or one kind of fault across a table. It prints as its message."""

    kind: Literal["constraint", "reference", "value", "bounds", "residual", "loose"]
    message: str

    def __str__(self) -> str:
        return self.message


def validate(top: Store) -> list[Finding]:
    findings: list[Finding] = []
    for store in top.walk():
        store.compact()
    for store in top.walk():
        for member in store.layout.members.values():
            findings += _check_field(store, member)
    faults: list[ModelError] = []
    problem = ModelProblem(Structure(top, np.dtype(np.float64), jit=False, faults=faults))
    if problem.structure.hard:
        problem = HardRows(problem).binding_everywhere()
    findings += [
        Finding("reference" if isinstance(e, RefError) else "constraint", str(e)) for e in faults
    ]
    findings += [Finding("residual", text) for text in problem.non_finite(problem.x0)]
    findings += _loose(problem, sound=not findings)
    return list(dict.fromkeys(findings))


def _check_field(store: Store, member: Member) -> Iterator[Finding]:
    rows = np.flatnonzero(present(store, member))
    if isinstance(member, RefField):
        try:
            follow_reference(store, rows, member.name)
        except RefError as error:
            yield Finding("reference", str(error))
    elif isinstance(member, ParamField | DataField):
        values = stored(store, member, rows)
        if named := _items(store, rows[~np.isfinite(values).all(axis=1)]):
            yield Finding("value", f"{member.title} of {named} is NaN or infinite; correct it")
        if isinstance(member, ParamField):
            steps = slice(member.tangent.start, member.tangent.start + member.coordinates)
            lower, upper, fixed = (store.records[f][rows, steps] for f in (LOWER, UPPER, FIXED))
            values = values[:, : member.coordinates]
            outside = ((values < lower) | (values > upper)) & ~fixed
            if named := _items(store, rows[outside.any(axis=1)]):
                yield Finding(
                    "bounds",
                    f"{member.title} of {named} is outside its bounds; a solve moves it in first",
                )


def _loose(problem: ModelProblem, sound: bool) -> Iterator[Finding]:
    """Unknowns that nothing reaches; and, if the model is otherwise sound, gauge freedom."""
    if sound:
        result = minimize(problem, problem.x0, LmConfig(max_iters=0))
        names = list(result.loose)
    else:
        reached = np.append(problem.unknowns.held, True)
        for term in problem.terms:
            reached[term.step_entries()] = True
        names = [problem.unknowns.name(int(k)) for k in np.flatnonzero(~reached)[:_MOST_LOOSE]]
    if names:
        yield Finding(
            "loose",
            f"the working constraints do not determine {', '.join(names)}"
            f"{', among others' if len(names) == _MOST_LOOSE else ''}; "
            "fix a parameter or add a constraint",
        )


def _items(store: Store, rows: Indices) -> str:
    if not len(rows):
        return ""
    names = [name or "the root" for name in store.item_names(rows[:_MOST_NAMED])]
    others = len(rows) - len(names)
    return ", ".join(names) + (f" and {others} more" if others else "")
