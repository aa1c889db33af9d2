"""Writing fields of one item or of many. A write that fails changes nothing."""

from __future__ import annotations

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from arael_lm.arrays import Indices
from arael_model._errors import ModelError
from arael_model._schema.declaration import REQUIRED
from arael_model._schema.layout import FIXED, LOWER, STATE, UPPER, Layout
from arael_model._schema.members import (
    DataField,
    IntegerField,
    Member,
    NestedField,
    ParamField,
    RefField,
    SkippedField,
    TableField,
)
from arael_model._storage import adoption, values
from arael_model._storage.links import assign_reference
from arael_model._storage.place import write_rows
from arael_model._storage.store import Rows, Store

_STRUCTURAL = RefField, NestedField, TableField


def add_columns(store: Store, owners: int | Indices, columns: Mapping[str, Any]) -> Indices:
    """Add as many items as the columns are long, and return their keys."""
    given = flatten(store.layout, columns, "")
    lengths = {
        name: length
        for name, value in given.items()
        if (length := values.column_length(store.layout.members[name], value)) is not None
    }
    if not isinstance(owners, int):
        lengths["the parents"] = len(owners)
    if len(set(lengths.values())) != 1:
        got = ", ".join(f"{length} for {name}" for name, length in lengths.items())
        raise ModelError(
            f"{store.node.title}: extend takes {store.layout.cls.__name__} columns of one length, "
            f"got {got or 'no column; use append for a single item'}"
        )
    with store.transaction():
        rows = store.add(next(iter(lengths.values())), owners)
        fill(store, rows, given)
    return store.keys[rows].copy()


def fill(
    store: Store, rows: Rows, given: Mapping[str, Any], prefix: str = "", strict: bool = True
) -> None:
    """Set every field of new items: from `given`, under its dotted name, or to its default.

    A field that has neither is an error, or stays zero unless `strict`.
    """
    members, is_ordered = store.layout.members, store.rooted and store.node.targets
    if store.layout.is_simple and len(given) == len(members) and not is_ordered:
        for name, member in members.items():  # there is no default to find
            assign(store, rows, member, given[name])
        return
    pending: dict[str, tuple[Member, Any]] = {}
    _collect(store, rows, given, prefix, pending)
    if store.rooted:  # a chained reference is resolved after the one that it starts from
        pending |= {name: pending.pop(name) for name in store.node.targets if name in pending}
    for member, value in pending.values():
        if value is not REQUIRED:
            assign(store, rows, member, value)
        elif strict:
            raise ModelError(
                f"{member.title} has no value; pass {member.name}=... or give the field a default"
            )
        if isinstance(member, ParamField):
            if member.options.fixed:
                store.records[FIXED][rows, member.tangent] = True
            if member.options.bounds is not None:
                set_bounds(store, rows, member.name, *member.options.bounds)


def overwrite(store: Store, rows: Rows, member: Member, value: Any) -> None:
    """Replace a field of existing items."""
    store.note_write(rows)
    if not (member.optional or isinstance(member, _STRUCTURAL)):
        assign(store, rows, member, value)
        return
    store.require_unlocked()
    saved = store.records[rows].copy()
    replaced = {
        child: np.flatnonzero(np.isin(child.owners, store.keys[rows]))
        for name, child in store.children.items()
        if (name + ".").startswith(member.name + ".")
    }
    try:
        with store.transaction():
            assign(store, rows, member, value)
    except BaseException:
        store.records[rows] = saved
        raise
    for child, old_rows in replaced.items():
        child.remove(old_rows)
    store.version += 1


def assign(store: Store, rows: Rows, member: Member, value: Any) -> None:
    """Write one value to an `int` row, or a column or a common value to several rows."""
    records = store.records
    count = None if isinstance(rows, int) else len(store.keys[rows])
    if member.optional:
        if count is not None and values.has_gaps(value):
            _assign_each(store, rows, member, value)
            return
        records[member.presence][rows] = value is not None
        if value is None:
            return
    if isinstance(member, ParamField):
        write_rows(records[STATE][:, member.state], rows, values.encode(member, value, count))
    elif isinstance(member, DataField):
        write_rows(records[member.name], rows, values.encode(member, value, count))
    elif isinstance(member, IntegerField):
        records[member.name][rows] = values.encode_integer(member, value, count)
    elif isinstance(member, RefField) and store.rooted:
        assign_reference(store, rows, member, value)
    elif isinstance(member, NestedField) and isinstance(value, Mapping):
        scope = member.name + "."
        fill(store, rows, flatten(store.layout, value, scope), scope)
    elif not isinstance(rows, int):
        _assign_each(store, rows, member, value)
    elif isinstance(member, RefField):
        store.unresolved[int(store.keys[rows]), member.name] = value
    elif isinstance(member, NestedField):
        adoption.nest(store, rows, member, value)
    elif isinstance(member, TableField):
        child, key = store.children[member.name], int(store.keys[rows])
        if (columns := values.named_columns(value)) is not None:
            add_columns(child, key, columns)
        else:
            adoption.add_items(child, key, value)
    else:
        records[member.name][rows] = value


def set_fixed(store: Store, rows: Rows, names: tuple[str, ...], prefix: str, fixed: bool) -> None:
    store.require_unlocked()
    store.note_write(rows)
    for step in store.layout.steps(names, prefix):
        store.records[FIXED][rows, step] = fixed
    store.version += 1


def set_bounds(
    store: Store, rows: Rows, name: str, lower: ArrayLike | None, upper: ArrayLike | None
) -> None:
    """`name` is a scalar, a vector or a matrix, a pose's translation, or a component of those."""
    layout = store.layout
    if name in layout.members and not isinstance(layout.members[name], ParamField):
        raise ModelError(f"{layout.members[name].title} is not a Param, so it takes no bounds")
    steps = layout.steps((name,))
    member = layout.parameter_at(steps[0])
    if steps[-1] >= member.tangent.start + member.coordinates:
        raise ModelError(
            f"{member.title}: only scalars, vectors, matrices and a pose's translation, as in "
            '"pose.translation", take bounds; add a constraint to limit a parameter on a manifold'
        )
    shape: tuple[int, ...] = (len(steps),) if len(steps) > 1 else ()
    if name == member.name:
        shape = member.manifold.shape
    sides = values.encode_bounds(member, shape, lower, upper, np.size(store.keys[rows]))
    if member in layout.axis_flags:  # it changes how the items step
        store.require_unlocked()
        store.version += 1
    store.note_write(rows)
    store.may_have_bounds = True
    span = slice(steps[0], steps[-1] + 1)
    store.records[LOWER][rows, span], store.records[UPPER][rows, span] = sides


def _assign_each(store: Store, rows: Rows, member: Member, value: Any) -> None:
    targets = np.arange(store.count)[rows].tolist()
    length = values.column_length(member, value)
    if length not in (None, len(targets)):
        raise ModelError(f"{member.title}: expected {len(targets)} values, got {length}")
    if length is None and isinstance(member, SkippedField):
        common = np.empty(1, object)
        common[0] = value
        store.records[member.name][rows] = common
        return
    entries = [value] * len(targets) if length is None else value
    for row, entry in zip(targets, entries, strict=True):
        assign(store, row, member, entry)


def _collect(
    store: Store,
    rows: Rows,
    given: Mapping[str, Any],
    prefix: str,
    pending: dict[str, tuple[Member, Any]],
) -> None:
    for member in store.layout.scopes[prefix].values():
        options, scope = member.options, member.name + "."
        if member.name in given:
            pending[member.name] = member, given[member.name]
        elif isinstance(member, NestedField) and (
            any(name.startswith(scope) for name in given) or not _has_default(member)
        ):
            if member.optional:
                store.records[member.presence][rows] = True
            _collect(store, rows, given, scope, pending)
        elif options.default is not REQUIRED or options.default_factory:
            pending[member.name] = member, _default(member, store, rows)
        elif member.optional or (isinstance(member, SkippedField) and options.skip):
            pending[member.name] = member, None
        elif not (isinstance(member, TableField) or options.constraint_id):
            pending[member.name] = member, REQUIRED


def _default(member: Member, store: Store, rows: Rows) -> Any:
    make, default = member.options.default_factory, member.options.default
    if make is None:
        if isinstance(member, ParamField | DataField | IntegerField) or default is None:
            return default
        # A model given as a default is copied, as the first item to receive it would own it.
        make = (lambda: default) if isinstance(member, SkippedField) else lambda: deepcopy(default)
    return make() if isinstance(rows, int) else [make() for _ in store.keys[rows]]


def _has_default(member: Member) -> bool:
    options = member.options
    return member.optional or options.default is not REQUIRED or bool(options.default_factory)


def flatten(layout: Layout, given: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """Turn `{"info": {"tilt": v}}` into `{"info.tilt": v}`, checking every name."""
    if len(layout.scopes) == 1 and not prefix and given.keys() <= layout.members.keys():
        return dict(given)
    flat: dict[str, Any] = {}
    for short_name, value in given.items():
        name = f"{prefix}{short_name}"
        if isinstance(layout.member(name), NestedField) and isinstance(value, Mapping):
            flat |= flatten(layout, value, name + ".")
        else:
            flat[name] = value
    return flat
