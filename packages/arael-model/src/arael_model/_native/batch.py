"""Gathering: the items of a batch of instances, and their fields with one lane per instance."""

from __future__ import annotations

from typing import NamedTuple

from arael_model._compiler.program import ACTIVE, Input, Program
from arael_model._native import workspace
from arael_model._native.ir import Lanes
from arael_model._native.workspace import Workspace
from arael_sym import Expr

# The LLVM type of each kind of record field, whose offset counts bytes.
_RECORD_TYPES = {"f64": "double", "i64": "i64", "i16": "i16", "u16": "i16", "bool": "i8"}
_DOUBLE_BYTES = 8


class SlotTable(NamedTuple):
    """Addresses of int64 arrays, unless noted."""

    rows: int  # the slot's row for each instance; one row if it is uniform
    records: int = 0  # the table's records
    first: int = 0  # not an address: where the table's parameters begin in the state
    steps: int = 0  # by row: where the item's step begins, or -1 if it is fixed
    diagonals: int = 0  # by row: where its diagonal block begins


class Batch:
    def __init__(self, zero: Lanes, program: Program) -> None:
        self._zero, self._ir, self._program = zero, zero.builder, program
        self._rows: dict[int, list[str]] = {}  # by slot and lane
        self._inputs: dict[Expr, Lanes] = {}
        self._items: dict[tuple[str, str], str] = {}

    def table(self, slot: int, field: str) -> str:
        index = slot * len(SlotTable._fields) + SlotTable._fields.index(field)
        return self._ir.load("i64" if field == "first" else "ptr", "%table", index)

    def row(self, slot: int, instance: str) -> str:
        uniform = self._program.slots[slot].uniform
        return self._ir.load("i64", self.table(slot, "rows"), 0 if uniform else instance)

    def gather_uniform(self) -> None:
        """Load, ahead of all batches, what is the same for every instance."""
        for variable, source in self._program.inputs.items():
            if source.kind == "setting" or self._program.slots[source.slot].uniform:
                self._inputs[variable] = self._gather(source)

    def begin(self, first: str) -> tuple[str, list[str], Lanes]:
        """Returns the number of lanes in use, each lane's instance, and which lanes are in use.

        Spare lanes repeat the last instance.
        """
        ir, lanes = self._ir, self._zero.count
        count = self._minimum(ir.value(f"sub i64 %end, {first}"), lanes)
        last = ir.value("sub i64 %end, 1")
        instances = [self._minimum(ir.value(f"add i64 {first}, {k}"), last) for k in range(lanes)]
        for slot, shape in enumerate(self._program.slots):
            if not shape.uniform:
                self._rows[slot] = [self.row(slot, instance) for instance in instances]
        narrow = ir.value(f"trunc i64 {count} to i32")
        limit = Lanes(ir, ir.pack("i32", [narrow] * lanes), "i32", lanes)
        numbers = ", ".join(f"i32 {k}" for k in range(lanes))
        active = Lanes(ir, f"<{numbers}>", "i32", lanes).compare("slt", limit)
        self._inputs[ACTIVE] = active.select(self._zero.like(1.0), 0.0)
        return count, instances, active

    def input(self, variable: Expr) -> Lanes:
        return self._inputs.get(variable) or self._gather(self._program.inputs[variable])

    def gather_into(self, memory: Workspace, variables: list[Expr]) -> dict[Expr, int]:
        """Store inputs in new cells, with a loop for each run of neighbours, such as a matrix."""
        cells = {ACTIVE: memory.reserve(1)}
        workspace.store(self._inputs[ACTIVE], cells[ACTIVE])
        sources = {self._program.inputs[v]: v for v in variables if v is not ACTIVE}
        runs: list[list[Input]] = []
        for source in sorted(sources):
            if runs and source == _following(runs[-1][-1]):
                runs[-1].append(source)
            else:
                runs.append([source])
        for run in runs:
            first = memory.reserve(len(run))
            cells |= {sources[source]: cell for cell, source in enumerate(run, first)}
            with self._ir.loop(0, len(run)) as k:
                workspace.store(self._gather(run[0], k), self._ir.value(f"add i64 {k}, {first}"))
        return cells

    def _minimum(self, a: str, b: str | int) -> str:
        less = self._ir.value(f"icmp slt i64 {a}, {b}")
        return self._ir.value(f"select i1 {less}, i64 {a}, i64 {b}")

    def _gather(self, source: Input, further: str | None = None) -> Lanes:
        """An input, or the one that stands `further` places after it."""
        ir, zero, (kind, slot, offset) = self._ir, self._zero, source
        if kind == "setting":
            stored, places = "double", [ir.address("double", "%settings", offset)]
        else:
            stored = _RECORD_TYPES.get(kind, zero.kind)
            unit = "i8" if kind in _RECORD_TYPES else stored
            rows = self._rows.get(slot) or [self.row(slot, "0")]
            places = [ir.address(unit, self._item(kind, slot, row), offset) for row in rows]
        if further is not None:
            places = [ir.address(stored, place, further) for place in places]
        scalars = [ir.value(f"load {stored}, ptr {place}") for place in places]
        value = Lanes(
            ir, ir.pack(stored, scalars * (zero.count // len(scalars))), stored, zero.count
        )
        if stored[0] == "i":
            return value.cast("uitofp" if kind == "u16" else "sitofp", zero.kind)
        return value.to(zero.kind)

    def _item(self, kind: str, slot: int, row: str) -> str:
        """The address of an item's record, parameters or step. Emitted once for all its fields."""
        ir, shape, real = self._ir, self._program.slots[slot], self._zero.kind
        area = "record" if kind in _RECORD_TYPES else kind
        if (area, row) not in self._items:
            if area == "record":
                base, item = self.table(slot, "records"), f"[{shape.record_bytes} x i8]"
            elif area == "step":
                base, item = self.table(slot, "records"), f"[{shape.dof} x {real}]"
            else:
                base = ir.address(real, f"%{area}", self.table(slot, "first"))
                item = f"[{shape.width} x {real}]"
            self._items[area, row] = ir.address(item, base, row)
        return self._items[area, row]


def _following(source: Input) -> Input | None:
    """The number that is stored right after this one; integers form no runs."""
    if source.kind == "f64":
        return source._replace(offset=source.offset + _DOUBLE_BYTES)
    return None if source.kind in _RECORD_TYPES else source._replace(offset=source.offset + 1)
