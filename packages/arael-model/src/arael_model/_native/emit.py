"""The kernel for a program: gather a batch of items into lanes, compute, scatter.

    double kernel(ptr table, ptr functions, ptr state, ptr start, ptr settings,
                  ptr vector, ptr hessian, i64 begin, i64 end)

It handles the instances `begin` to `end`, at least one, and returns the sum of their costs.
`vector` receives the gradient or the output rows. `table` holds the fields of `SlotTable` for each
slot, then for each off-diagonal block the address of its position per instance. A kernel checks
no index: whoever fills the table vouches for it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import arael_sym as sym
from arael_model._compiler.program import ACTIVE, Program
from arael_model._native.ir import Builder, Lanes
from arael_model._native.lowering import Lowering
from arael_sym import Expr

ENTRY = "kernel"
_VECTOR_BYTES, _CACHE_LINE = 32, 64
_PREFETCHED_BLOCKS, _PREFETCHED_LINES = 3, 6
_POINTERS = ("table", "functions", "state", "start", "settings", "vector", "hessian")


class SlotTable(NamedTuple):
    """Addresses of int64 arrays, unless noted."""

    rows: int  # the slot's row for each instance; one row if it is uniform
    records: int = 0  # the table's records
    first: int = 0  # not an address: where the table's parameters begin in the state
    steps: int = 0  # by row: where the item's step begins, or -1 if it is fixed
    diagonals: int = 0  # by row: where its diagonal block begins


def emit(program: Program, functions: list[sym.Function]) -> str:
    return _Emitter(program, functions).module()


class _Emitter:
    def __init__(self, program: Program, functions: list[sym.Function]) -> None:
        self.program, self.ir = program, Builder()
        self.real = "float" if program.dtype.itemsize == 4 else "double"
        self.lanes = _VECTOR_BYTES // program.dtype.itemsize
        self.zero = Lanes(self.ir, "zeroinitializer", self.real, self.lanes)
        self.lowering = Lowering(self.zero, self._input, functions)
        self.batch_rows: dict[int, list[str]] = {}
        self.inputs: dict[Expr, Lanes] = {}
        self.items: dict[tuple[str, str], str] = {}

    def module(self) -> str:
        ir, program = self.ir, self.program
        # What goes to the same place for every instance is summed in lanes and written once.
        varying = self._results(uniform=False)
        common = self._results(uniform=True)
        buffer, sums = (ir.alloca(f"[{len(r)} x {self.zero.type}]") for r in (varying, common))
        total_type = f"<{self.lanes} x double>"
        total = ir.alloca(total_type)
        ir.do(f"store {total_type} zeroinitializer, ptr {total}")
        for cell in common.values():
            ir.do(f"store {self.zero}, ptr {ir.address(self.zero.type, sums, cell)}")
        for variable, source in program.inputs.items():
            if source.kind == "setting" or program.slots[source.slot].uniform:
                self.inputs[variable] = self._gather(variable)

        with ir.loop("%begin", "%end", self.lanes) as first:
            count = self._minimum(ir.value(f"sub i64 %end, {first}"), self.lanes)
            active = self._begin_batch(first, count)
            if program.cost is not None:
                cost = active.select(self.lowering.value(program.cost), 0.0)
                self._accumulate(total, cost.to("double"))
            for result, cell in varying.items():
                value = self.lowering.value(result)
                ir.do(f"store {value}, ptr {ir.address(value.type, buffer, cell)}")
            for result, cell in common.items():
                value = self.lowering.value(result)
                self._accumulate(ir.address(value.type, sums, cell), value)
            if varying:
                with ir.loop(0, count) as lane:
                    instance = ir.value(f"add i64 {first}, {lane}")
                    self._scatter(False, instance, self._reader(buffer, varying, lane))
        if common:
            with ir.loop(0, self.lanes) as lane:
                self._scatter(True, "0", self._reader(sums, common, lane))

        summed = "0.0"
        for k in range(self.lanes):
            summed = ir.value(f"fadd double {summed}, {ir.load('double', total, k)}")
        ir.do(f"ret double {summed}")
        pointers = ", ".join(f"ptr %{name}" for name in _POINTERS)
        head = f"define double @{ENTRY}({pointers}, i64 %begin, i64 %end) nounwind {{"
        return "\n".join([head, *ir.lines, "}", *ir.declarations.values()])

    def _results(self, uniform: bool) -> dict[Expr, int]:
        """The distinct values that are scattered, each with its cell in a buffer."""
        program = self.program
        found = [] if uniform else list(program.outputs)
        for slot, entries in program.gradients.items():
            found += entries.values() if self._is_uniform(slot) == uniform else ()
        for pair, block in program.blocks.items():
            found += block.values() if self._is_uniform(*pair) == uniform else ()
        return {result: cell for cell, result in enumerate(dict.fromkeys(found))}

    def _is_uniform(self, *slots: int) -> bool:
        return all(self.program.slots[slot].uniform for slot in slots)

    def _table(self, slot: int, field: str) -> str:
        index = slot * len(SlotTable._fields) + SlotTable._fields.index(field)
        return self.ir.load("i64" if field == "first" else "ptr", "%table", index)

    def _row(self, slot: int, instance: str) -> str:
        return self.ir.load(
            "i64", self._table(slot, "rows"), 0 if self._is_uniform(slot) else instance
        )

    def _minimum(self, a: str, b: str | int) -> str:
        less = self.ir.value(f"icmp slt i64 {a}, {b}")
        return self.ir.value(f"select i1 {less}, i64 {a}, i64 {b}")

    def _begin_batch(self, first: str, count: str) -> Lanes:
        """Find each lane's items, and return which lanes are in use. Spare ones repeat the last."""
        ir = self.ir
        last = ir.value("sub i64 %end, 1")
        instances = [
            self._minimum(ir.value(f"add i64 {first}, {k}"), last) for k in range(self.lanes)
        ]
        for slot in range(len(self.program.slots)):
            if not self._is_uniform(slot):
                self.batch_rows[slot] = [self._row(slot, instance) for instance in instances]
        self._prefetch_blocks(instances)
        narrow = ir.value(f"trunc i64 {count} to i32")
        limit = Lanes(ir, ir.pack("i32", [narrow] * self.lanes), "i32", self.lanes)
        numbers = ", ".join(f"i32 {k}" for k in range(self.lanes))
        active = Lanes(ir, f"<{numbers}>", "i32", self.lanes).compare("slt", limit)
        self.inputs[ACTIVE] = active.select(self.zero.like(1.0), 0.0)
        return active

    def _pairs(self) -> list[tuple[int, int, int]]:
        """The slots of each off-diagonal block, and where the table has its positions."""
        first = len(self.program.slots) * len(SlotTable._fields)
        pairs = [(a, b) for a, b in self.program.blocks if a != b]
        return [(a, b, number) for number, (a, b) in enumerate(pairs, first)]

    def _prefetch_blocks(self, instances: list[str]) -> None:
        """Off-diagonal blocks are rarely in the cache: fetch them while the batch is computed."""
        ir, slots = self.ir, self.program.slots
        ir.declarations["prefetch"] = "declare void @llvm.prefetch.p0(ptr, i32, i32, i32)"
        line = _CACHE_LINE // self.program.dtype.itemsize
        for a, b, number in self._pairs()[:_PREFETCHED_BLOCKS]:
            size = min(slots[a].dof * slots[b].dof, _PREFETCHED_LINES * line)
            for instance in () if self._is_uniform(a, b) else instances:
                start = ir.load("i64", ir.load("ptr", "%table", number), instance)
                block = ir.address(self.real, "%hessian", start)
                for offset in (*range(0, size - 1, line), size - 1):
                    address = ir.address(self.real, block, offset)
                    ir.do(f"call void @llvm.prefetch.p0(ptr {address}, i32 1, i32 3, i32 1)")

    def _input(self, variable: Expr) -> Lanes:
        return self.inputs.get(variable) or self._gather(variable)

    def _gather(self, variable: Expr) -> Lanes:
        ir, (kind, slot, offset) = self.ir, self.program.inputs[variable]
        if kind == "setting":
            stored, scalars = "double", [ir.load("double", "%settings", offset)]
        else:
            stored = {"f64": "double", "i64": "i64", "bool": "i8"}.get(kind, self.real)
            rows = self.batch_rows.get(slot) or [self._row(slot, "0")]
            items = [self._item(kind, slot, row) for row in rows]
            unit = "i8" if kind in ("f64", "i64", "bool") else stored
            scalars = [ir.value(f"load {stored}, ptr {ir.address(unit, i, offset)}") for i in items]
        packed = ir.pack(stored, scalars * (self.lanes // len(scalars)))
        value = Lanes(ir, packed, stored, self.lanes)
        return value.cast("sitofp", self.real) if stored[0] == "i" else value.to(self.real)

    def _item(self, kind: str, slot: int, row: str) -> str:
        """The address of an item's record, parameters or step. Emitted once for all its fields."""
        ir, shape = self.ir, self.program.slots[slot]
        area = kind if kind in ("state", "start", "step") else "record"
        if (area, row) not in self.items:
            if area in ("state", "start"):
                base = ir.address(self.real, f"%{area}", self._table(slot, "first"))
                item = f"[{shape.width} x {self.real}]"
            else:
                base = self._table(slot, "records")
                item = (
                    f"[{shape.dof} x {self.real}]"
                    if area == "step"
                    else f"[{shape.record_bytes} x i8]"
                )
            self.items[area, row] = ir.address(item, base, row)
        return self.items[area, row]

    def _accumulate(self, address: str, value: Lanes) -> None:
        total = value.emit(f"load {value.type}, ptr {address}") + value
        self.ir.do(f"store {total}, ptr {address}")

    def _reader(self, buffer: str, cells: dict[Expr, int], lane: str) -> Callable[[Expr], str]:
        base = self.ir.address(self.real, buffer, lane)
        return lambda result: self.ir.load(self.real, base, cells[result] * self.lanes)

    def _scatter(self, uniform: bool, instance: str, read: Callable[[Expr], str]) -> None:
        """Write the results of one instance."""
        ir, program = self.ir, self.program
        if program.outputs:
            start = ir.value(f"mul i64 {instance}, {len(program.outputs)}")
            self._write("%vector", start, dict(enumerate(program.outputs)), read, add=False)
        rows = {
            slot: self._row(slot, instance)
            for slot in program.gradients
            if not uniform or self._is_uniform(slot)
        }
        steps = {
            slot: ir.load("i64", self._table(slot, "steps"), row) for slot, row in rows.items()
        }
        for slot, gradient in program.gradients.items():
            if self._is_uniform(slot) == uniform:
                with ir.when(ir.value(f"icmp sge i64 {steps[slot]}, 0")):
                    self._write("%vector", steps[slot], gradient, read)
                    start = ir.load("i64", self._table(slot, "diagonals"), rows[slot])
                    self._write("%hessian", start, self._placed(slot, slot, False), read)
        for a, b, number in self._pairs():
            if self._is_uniform(a, b) != uniform:
                continue
            with ir.when(ir.value(f"icmp sge i64 {ir.value(f'or i64 {steps[a]}, {steps[b]}')}, 0")):
                start = ir.load("i64", ir.load("ptr", "%table", number), instance)
                # Only the lower triangle is stored. One item in both slots takes both halves.
                for transposed, order in ((False, "sge"), (True, "sle")):
                    with ir.when(ir.value(f"icmp {order} i64 {steps[a]}, {steps[b]}")):
                        self._write("%hessian", start, self._placed(a, b, transposed), read)

    def _placed(self, a: int, b: int, transposed: bool) -> dict[int, Expr]:
        """A block's entries by their offset in its row-major storage."""
        slots, block = self.program.slots, self.program.blocks[a, b]
        strides = (1, slots[a].dof) if transposed else (slots[b].dof, 1)
        return {i * strides[0] + j * strides[1]: entry for (i, j), entry in block.items()}

    def _write(
        self,
        array: str,
        start: str,
        entries: dict[int, Expr],
        read: Callable[[Expr], str],
        add: bool = True,
    ) -> None:
        """Store or add entries, neighbours as one vector."""
        ir, base = self.ir, self.ir.address(self.real, array, start)
        offsets = sorted(entries, reverse=True)
        while offsets:
            offset = offsets[-1]
            run = next(n for n in (4, 2, 1) if len(offsets) >= n and offsets[-n] == offset + n - 1)
            scalars = [read(entries[offsets.pop()]) for _ in range(run)]
            value = Lanes(ir, ir.pack(self.real, scalars), self.real, run)
            address = (
                f"ptr {ir.address(self.real, base, offset)}, align {self.program.dtype.itemsize}"
            )
            if add:
                value += value.emit(f"load {value.type}, {address}")
            ir.do(f"store {value}, {address}")
