"""The saved form of a sketch. Every version that has been released must open for ever."""

from __future__ import annotations

import json
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import arael_sym as sym
from arael_sketch._constraints import dimensions, geometric
from arael_sketch._document.document import Document
from arael_sketch._document.records import (
    NUMBERED,
    POINTS,
    PREFIX,
    PREFIXES,
    STYLES,
    Quantity,
    Relation,
    in_order,
)
from arael_sketch._editing import drawing
from arael_sketch._editing.definitions import require_free_name, set_unit
from arael_sketch._errors import SketchError
from arael_sketch._expressions import live
from arael_sketch._expressions.syntax import references_in, rewrite
from arael_sketch._output.state import appearance, geometry
from arael_sketch._solver.settle import settle

FORMAT, VERSION = "arael-sketch", 2  # 2 added the unit, datums and some kinds of relation
_REQUIRED: Any = object()
_TYPES = {dict: "an object", list: "a list", str: "text", bool: "true or false", int: "an integer"}


def dumps(doc: Document) -> str:
    def defined(name: str) -> dict[str, Any]:
        quantity = doc.quantity(name)
        return {"expression": quantity and quantity.text, "value": dimensions.value_of(doc, name)}

    sections: dict[str, dict[str, Any]] = {
        "next": {prefix: doc.counters.get(prefix, 0) for prefix in PREFIXES},
        "entities": geometry(doc),
        "constraints": {},
        "dimensions": {},
        "parameters": {name: defined(name) for name in sorted(doc.parameters)},
    }
    for name, entry in sections["entities"].items():
        entity = doc.entities[name]
        entry |= appearance(entity)
        entry |= {"clockwise": entity.sense < 0} if entity.kind == "arc" else {}
    for name in in_order(doc.relations):
        relation = doc.relations[name]
        entry = {"kind": relation.kind, "operands": relation.operands, "data": relation.data}
        if relation.is_dimension:
            entry |= defined(name) | {"offset": relation.offset, "along": relation.along}
        entry |= {"joint": relation.joint} if relation.joint else {}
        sections["dimensions" if relation.is_dimension else "constraints"][name] = entry
    lines = [f'"format": "{FORMAT}"', f'"version": {VERSION}']
    lines += [f'"unit": "{doc.unit}"'] * ("unit" in doc.settings)
    for title, entries in sections.items():  # one line for each entry, for the sake of diffs
        body = ",".join(f"\n    {json.dumps(k)}: {json.dumps(v)}" for k, v in entries.items())
        lines.append(f'"{title}": {{{body}\n  }}')
    return "{\n  " + ",\n  ".join(lines) + "\n}\n"


def loads(doc: Document, text: str) -> None:
    saved = _parsed(text)
    doc.clear()
    with _place("the top level"):
        if (unit := _field(saved, "unit", str, None)) is not None:
            set_unit(doc, unit)
    stages = {"entities": _entity, "constraints": _constraint, "dimensions": _dimension}
    for title, stage in (stages | {"parameters": _parameter}).items():
        with _place("the top level"):
            entries = _field(saved, title, dict)
        for name, entry in entries.items():
            with _place(f"{title}, {name[:40]}"):
                stage(doc, name, entry)
    with _place("next"):
        counters = _field(saved, "next", dict)
        for prefix in PREFIXES:
            used = [int(n[1:]) + 1 for n in [*doc.entities, *doc.relations] if n[0] == prefix]
            doc.put("counters", prefix, max([0, _field(counters, prefix, int), *used]))
    with _place("its expressions"):
        live.evaluate_all(doc)
    with _place("its constraints"):
        for owner in in_order(doc.equations):
            settle(doc, [owner], owner)


def _parsed(text: str) -> dict[str, Any]:
    def unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
        entries: dict[str, Any] = {}
        for key, value in pairs:
            if key in entries:
                raise ValueError(f"the key {key!r} appears twice")
            entries[key] = value
        return entries

    try:
        saved = json.loads(text, object_pairs_hook=unique)
    except (ValueError, RecursionError) as error:
        raise SketchError(f"damaged or not a sketch: invalid JSON ({error})", "file") from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise SketchError(f'not a sketch: "format" is not "{FORMAT}"', "file")
    version = saved.get("version")
    if type(version) is not int or version < 1:
        raise SketchError(f"damaged: the format version is {version!r}", "file")
    if version > VERSION:
        raise SketchError(
            f"format version {version} is newer than {VERSION}; upgrade arael-sketch",
            "file",
        )
    return saved


@contextmanager
def _place(where: str) -> Iterator[None]:
    try:
        yield
    except SketchError as error:
        raise SketchError(f"damaged in {where}: {error}", "file") from None


def _field(entry: Any, key: str, kind: type, default: Any = _REQUIRED) -> Any:
    value = entry.get(key, default) if isinstance(entry, dict) else _REQUIRED
    if value is _REQUIRED:
        raise SketchError(f'"{key}" is missing')
    if value is default:
        return value
    if kind is float and type(value) in (int, float):
        return drawing.coordinates([value])[0]
    if type(value) is not kind:
        raise SketchError(f'"{key}" must be {_TYPES.get(kind, "a number")}, got {value!r:.40}')
    return value


def _list(entry: Any, key: str, kind: type, count: int | None = None) -> tuple[Any, ...]:
    values = _field(entry, key, list)
    if count not in (None, len(values)):
        raise SketchError(f'"{key}" must have {count} entries, got {len(values)}')
    return tuple(_field({key: value}, key, kind) for value in values)


def _require_name(name: str, prefix: str) -> None:
    if not (NUMBERED.fullmatch(name) and len(name) < 16 and name == f"{prefix}{int(name[1:])}"):
        raise SketchError(f"the name must be like {prefix}0")


def _entity(doc: Document, name: str, entry: Any) -> None:
    kind, style = _field(entry, "kind", str), _field(entry, "style", str, STYLES[0])
    if kind not in POINTS or style not in STYLES:
        raise SketchError(f"unknown kind {kind!r} or style {style!r}")
    _require_name(name, PREFIX[kind])
    values = [value for part in POINTS[kind] for value in _list(entry, part, float, 2)]
    if PREFIX[kind] == "A":
        values.insert(2, _field(entry, "radius", float))
    clockwise = kind == "arc" and _field(entry, "clockwise", bool)
    entity = drawing.create(doc, kind, values, -1.0 if clockwise else 1.0, name)
    construction = _field(entry, "construction", bool, False)
    doc.put("entities", name, replace(entity, style=style, construction=construction))


def _relation(doc: Document, name: str, entry: Any, kinds: dict[str, dict[str, int]]) -> Relation:
    kind = _field(entry, "kind", str)
    operands = geometric.arranged(doc, kinds, kind, _list(entry, "operands", str))
    count = kinds[kind][doc.signature(operands)]
    return Relation(name, kind, operands, _list(entry, "data", float, count))


def _constraint(doc: Document, name: str, entry: Any) -> None:
    _require_name(name, "C")
    relation = _relation(doc, name, entry, geometric.CONSTRAINTS | geometric.DERIVED_CONSTRAINTS)
    if relation.kind == "tangent" and "joint" in entry:
        relation = replace(relation, joint=_list(entry, "joint", str, 2))
        if doc.signature(relation.joint) != "PP":
            raise SketchError('"joint" must name two points')
    geometric.store(doc, relation)


def _quantity(entry: Any) -> Quantity:
    text = rewrite(_field(entry, "expression", str), lambda _: None)
    value = entry.get("value")
    last = value if type(value) is float else _field(entry, "value", float)
    return Quantity(text, references_in(text), sym.as_expr(last))


def _dimension(doc: Document, name: str, entry: Any) -> None:
    _require_name(name, "d")
    relation = replace(
        _relation(doc, name, entry, dimensions.DIMENSIONS),
        quantity=None if entry.get("expression", "") is None else _quantity(entry),
        offset=_field(entry, "offset", float, None),
        along=_field(entry, "along", float, 0.0),
    )
    dimensions.store(doc, relation)


def _parameter(doc: Document, name: str, entry: Any) -> None:
    require_free_name(name, ())
    doc.put("parameters", name, _quantity(entry))
