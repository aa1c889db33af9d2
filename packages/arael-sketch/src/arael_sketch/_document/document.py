"""The state of a sketch. Every change goes through a journal, so that it can be reverted."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from arael_lm.arrays import Doubles
from arael_sketch._document.formulas import Equation
from arael_sketch._document.links import GROUND, Links
from arael_sketch._document.records import (
    DATUM_COORDINATES,
    DATUMS,
    POINTS,
    PREFIX,
    XY,
    Binding,
    Entity,
    Quantity,
    Relation,
    Slot,
    owner_of,
)
from arael_sketch._errors import SketchError

TABLES = ("equations", "relations", "parameters", "entities", "counters", "names", "settings")
_CURSOR = "@"  # its key among the names
_AXES = {"point": [0, 1], "line": [0, 1, 0, 1], "circle": [0, 1, 2], "arc": [0, 1, 2, 0, 1, 0, 1]}
# Of each unknown: the node of its entity; 0 for an x, 1 for a y, 2 for a radius; and
# whether it is the x of an end point.
_LAYOUT = np.dtype([("entity", np.intp), ("axis", np.int8), ("is_end", np.bool_)])


class Change(NamedTuple):
    """An entry of a table, where None means absent; or for the table "x", some coordinates."""

    table: str
    key: Any
    old: Any
    new: Any


class CachedSystem(Protocol):
    """What the solver has set up, and keeps here until the structure of the equations changes."""

    def rebind(self, owner: str, equations: Sequence[Equation]) -> None: ...


class Document:
    def __init__(self, room: int = 64) -> None:
        self.x: Doubles = np.concatenate([np.zeros(room), DATUM_COORDINATES])
        self.entities: dict[str, Entity] = {}
        self.relations: dict[str, Relation] = {}
        self.parameters: dict[str, Quantity] = {}
        self.equations: dict[str, tuple[Equation, ...]] = {}  # by the relation or arc they serve
        self.counters: dict[str, int] = {}
        self.names: dict[str, Binding] = {}  # captures, and the cursor
        self.settings: dict[str, Any] = {}  # the unit, and the sides of dead centres
        self.journal: list[Change] = []
        self.revision = 0
        self.deadline: float | None = None
        # What follows is derived from the tables. Dicts stand for sets with a repeatable order.
        self.layout = np.zeros(room, _LAYOUT)
        self.entity_at = {i: datum for datum in DATUMS.values() for i in datum.variables}
        self.links = Links()
        self.readers: dict[str, None] = {}  # the dimensions whose expressions read geometry
        self.equations_at: dict[int, dict[str, None]] = defaultdict(dict)
        self.attached: dict[str, dict[str, None]] = defaultdict(dict)
        self.users: dict[str, dict[str, None]] = defaultdict(dict)
        self.systems: list[CachedSystem] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"systems": []}  # they hold kernels and factors

    def put(self, table: str, key: str, new: Any) -> None:
        self.journal.append(Change(table, key, getattr(self, table).get(key), new))
        self._apply(table, key, new)

    def move(self, indices: ArrayLike, values: ArrayLike) -> None:
        where, new = np.asarray(indices, np.int64), np.array(values, float)
        self.journal.append(Change("x", where, self.x[where], new))
        self._apply("x", where, new)

    def revert(self, changes: list[Change]) -> None:
        for change in reversed(changes):
            self._apply(change.table, change.key, change.old)

    def replay(self, changes: list[Change]) -> None:
        for change in changes:
            self._apply(change.table, change.key, change.new)

    def roll_back(self, mark: int) -> None:
        self.revert(self.journal[mark:])
        del self.journal[mark:]

    def clear(self) -> None:
        for table in TABLES:
            for key in list(getattr(self, table)):
                self.put(table, key, None)

    def take(self, counter: str, count: int = 1) -> int:
        first = self.counters.get(counter, 0)
        self.put("counters", counter, first + count)
        return first

    def new_name(self, prefix: str) -> str:
        return f"{prefix}{self.take(prefix)}"

    def allocate(self, values: list[float]) -> int:
        first = self.take("x", len(values))
        if first + len(values) > (room := len(self.layout)):
            self.x = np.insert(self.x, room, np.zeros(room))
            self.layout = np.concatenate([self.layout, np.zeros(room, _LAYOUT)])
        self.move(range(first, first + len(values)), values)
        return first

    def check_time(self) -> None:
        if self.deadline is not None and time.monotonic() > self.deadline:
            raise SketchError("the time limit was reached; send fewer commands at once", "limit")

    def find(self, name: str) -> Entity | None:
        return self.entities.get(name) or DATUMS.get(name)

    def entity(self, name: str) -> Entity:
        if (entity := self.find(name)) is None:
            raise SketchError(f"there is no entity {name}; `list` shows what exists")
        return entity

    def editable(self, name: str) -> Entity:
        if name in DATUMS:
            raise SketchError(f"{name} is fixed; it can only be used in constraints and dimensions")
        return self.entity(name)

    @property
    def unit(self) -> str:
        return str(self.settings.get("unit", "mm"))

    def dimension(self, name: str) -> Relation:
        if not self.has_dimension(name):
            raise SketchError(f"there is no dimension {name}; `list dims` shows what exists")
        return self.relations[name]

    def slot(self, point: str) -> Slot:
        name, dot, part = point.partition(".")
        entity = self.entity(name)
        offset = POINTS[entity.kind].get(part if dot else "pos")
        if entity.is_datum and entity.kind == "line":
            raise SketchError(f"{name} is endless and has no points; use origin")
        if offset is None:
            raise SketchError(f"{point} is not a point; {name} has {', '.join(entity.points)}")
        return entity.first + offset, entity.first + offset + 1

    def slots(self, operands: Iterable[str]) -> list[Slot]:
        """The points of the operands, end to end."""
        found = []
        for operand in operands:
            entity = self.find(operand)
            found += entity.slots if entity else [self.slot(operand)]
        return found

    def position(self, point: str | Slot) -> XY:
        i, j = self.slot(point) if isinstance(point, str) else point
        return float(self.x[i]), float(self.x[j])

    def positions(self, name: str) -> list[XY]:
        return [self.position(slot) for slot in self.entity(name).slots]

    def signature(self, operands: Iterable[str]) -> str:
        """A letter for each operand: P for any point, L for a line, A for an arc or a circle."""
        return "".join(
            "P" if "." in o and self.slot(o) else PREFIX[self.entity(o).kind] for o in operands
        )

    def relations_on(self, operand: str) -> list[Relation]:
        found = (self.relations[name] for name in self.attached[owner_of(operand)])
        return [relation for relation in found if operand in relation.operands]

    def quantity(self, name: str) -> Quantity | None:
        return (
            self.relations[name].quantity if name in self.relations else self.parameters.get(name)
        )

    def has(self, name: str) -> bool:
        return name in self.entities or name in self.relations or name in self.parameters

    def has_dimension(self, name: str) -> bool:
        return name in self.relations and self.relations[name].is_dimension

    @property
    def cursor(self) -> XY | None:
        """It follows the point that was drawn last, if constraints have moved that since."""
        if _CURSOR not in self.names:
            return None
        point, place = self.names[_CURSOR]
        return self.position(point) if point and self.has(owner_of(point)) else place

    def set_cursor(self, place: XY, point: str | None = None) -> None:
        self.put("names", _CURSOR, Binding(point, place))

    def _apply(self, table: str, key: Any, new: Any) -> None:
        self.revision += 1
        if table == "x":
            self.x[key] = new
            return
        entries = getattr(self, table)
        old = entries.get(key)
        if new is None:
            entries.pop(key, None)
        else:
            entries[key] = new
        if table == "equations" and [e[:2] for e in old or ()] == [e[:2] for e in new or ()]:
            for system in self.systems:
                system.rebind(key, new or ())
            return
        if table in ("equations", "entities"):
            self.systems.clear()
        if old is not None:
            self._index(key, old, False)
        if new is not None:
            self._index(key, new, True)

    def _index(self, key: str, record: Any, present: bool) -> None:
        sets: list[dict[str, None]] = []
        if isinstance(record, Entity):
            self.entity_at.update(dict.fromkeys(record.variables, record))
            layout = self.layout[record.first : record.variables.stop]
            layout["entity"], layout["axis"] = (
                self.links.node(key) if present else GROUND,
                _AXES[record.kind],
            )
            if record.ends:
                layout["is_end"][[-4, -2]] = present
        if isinstance(record, Relation):
            sets += [self.attached[name] for name in record.entities]
            if record.quantity and record.quantity.formula.op != "const":
                sets.append(self.readers)
            if present and (record.quantity or not record.is_dimension):
                self.links.add(record)
            else:
                self.links.remove(key)
            record = record.quantity
        if isinstance(record, Quantity):
            sets += [self.users[name] for name in record.references]
        if type(record) is tuple and record and isinstance(record[0], Equation):
            sets += [self.equations_at[i] for equation in record for i in equation.variables]
        for members in sets:
            if present:
                members[key] = None
            else:
                members.pop(key, None)
