"""The kernel for a program: gather a batch of items into lanes, compute, scatter.

    double kernel(ptr table, ptr functions, ptr state, ptr start, ptr settings,
                  ptr vector, ptr hessian, i64 begin, i64 end)

It handles the instances `begin` to `end`, at least one, and returns the sum of their costs.
`vector` receives the gradient or the output rows. `table` holds the fields of `SlotTable` for each
slot, then for each off-diagonal block the address of its position per instance. A kernel checks
no index: whoever fills the table vouches for it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import arael_sym as sym
from arael_model._compiler.program import Program
from arael_model._native import workspace
from arael_model._native.batch import Batch, SlotTable
from arael_model._native.ir import Builder, Lanes, literal
from arael_model._native.lowering import LIBM, Lowering
from arael_model._native.products import Products
from arael_model._native.stages import emit_stages
from arael_model._native.workspace import CELL_BYTES, POINTER, Workspace
from arael_sym import Expr

ENTRY = "kernel"
_CACHE_LINE = 64
_LONGEST_UNSTAGED = 3_500  # nodes; beyond this, stages compile faster and run as fast
_MOST_STACK_BYTES = 1 << 17  # a quarter of the smallest stack that threads get, on macOS
_PREFETCHED_BLOCKS, _PREFETCHED_LINES = 3, 6
_POINTERS = ("table", "functions", "state", "start", "settings", "vector", "hessian")


# Given a slot's block or gradient, adds the product of two slots' columns; None means `r`.
_Adder = Callable[[str, int | None, int], None]


def emit(program: Program, functions: list[sym.Function]) -> str:
    return _Emitter(program, functions).module()


class _Emitter:
    def __init__(self, program: Program, functions: list[sym.Function]) -> None:
        self.program, self.functions, self.ir = program, functions, Builder()
        self.real = "float" if program.dtype.itemsize == 4 else "double"
        self.lanes = CELL_BYTES // program.dtype.itemsize
        self.zero = Lanes(self.ir, "zeroinitializer", self.real, self.lanes)
        self.batch = Batch(self.zero, program)
        self.memory = Workspace()
        self.products = program.jacobian and Products(
            self.zero, program.jacobian, program.slots, self.memory
        )

    def module(self) -> str:
        ir, program, products = self.ir, self.program, self.products
        # What goes to the same place for every instance is summed in lanes and written once.
        varying, sums = self._results(uniform=False), self._results(uniform=True)
        total_type = f"<{self.lanes} x double>"
        total = ir.alloca(total_type)
        ir.do(f"store {total_type} zeroinitializer, ptr {total}")
        for cell in sums.values():
            workspace.store(self.zero, cell)
        stored, wanted = list(varying.items()), list(sums)
        if program.cost is not None:
            wanted.append(program.cost)
        if products and program.jacobian:
            products.clear()
            stored += products.entries
            wanted.append(program.jacobian.scale)
        order = sym.topological([*(result for result, _ in stored), *wanted])
        staged = len(order) > _LONGEST_UNSTAGED
        if not staged:
            self.batch.gather_uniform()

        with ir.loop("%begin", "%end", self.lanes) as first:
            count, instances, active = self.batch.begin(first)
            self._prefetch_blocks(instances)
            if staged:
                value = self._compute_in_stages(order, stored, wanted)
            else:
                value = Lowering(self.zero, self.batch.input, self.functions).value
            if program.cost is not None:
                self._accumulate(total, active.select(value(program.cost), 0.0).to("double"))
            for result, cell in stored:
                workspace.store(value(result), cell)
            for result, cell in sums.items():
                self._accumulate(workspace.address(ir, cell), value(result))
            if products and program.jacobian:
                products.transpose(value(program.jacobian.scale))
                self._scatter(True, "0", self._multiplier(products, None, count))
            if varying or products:
                with ir.loop(0, count) as lane:
                    instance = ir.value(f"add i64 {first}, {lane}")
                    if products:
                        self._scatter(False, instance, self._multiplier(products, lane, count))
                    else:
                        self._write_outputs(instance, self._reader(varying, lane))
                        self._scatter(False, instance, self._adder(varying, lane))
        if sums:
            with ir.loop(0, self.lanes) as lane:
                self._scatter(True, "0", self._adder(sums, lane))

        summed = "0.0"
        for k in range(self.lanes):
            summed = ir.value(f"fadd double {summed}, {ir.load('double', total, k)}")
        ir.do(f"ret double {summed}")
        return "\n".join([*self._definitions(), *ir.declarations.values()])

    def _definitions(self) -> list[str]:
        """The entry point. It has its workspace on the stack, or borrows it from the heap."""
        parameters = ", ".join([*(f"ptr %{name}" for name in _POINTERS), "i64 %begin", "i64 %end"])
        size, head = self.memory.size * CELL_BYTES, f"double @{ENTRY}({parameters})"
        if size <= _MOST_STACK_BYTES:
            self.ir.alloca(f"[{self.memory.size} x {self.zero.type}]", POINTER)
            return [self.ir.definition(head)]
        ir, inner = Builder(), f"double @batches({parameters}, ptr {POINTER})"
        malloc, free = (ir.load("ptr", "%functions", LIBM.index(f)) for f in ("malloc", "free"))
        block = ir.value(f"call ptr {malloc}(i64 {size + CELL_BYTES})")
        with ir.when(ir.value(f"icmp eq ptr {block}, null"), rarely=True):
            ir.do(f"ret double {literal(math.nan, 'double')}")
            ir.start("unreachable")
        excess = ir.value(f"urem i64 {ir.value(f'ptrtoint ptr {block} to i64')}, {CELL_BYTES}")
        padding = ir.value(f"sub i64 {CELL_BYTES}, {excess}")
        ir.do(f"{POINTER} = getelementptr i8, ptr {block}, i64 {padding}")
        cost = ir.value(f"call {inner}")
        ir.do(f"call void {free}(ptr {block})")
        ir.do(f"ret double {cost}")
        return [ir.definition(head), self.ir.definition(f"internal {inner} noinline")]

    def _compute_in_stages(
        self, order: list[Expr], stored: list[tuple[Expr, int]], wanted: list[Expr]
    ) -> Callable[[Expr], Lanes]:
        """Returns how to obtain each result. `stored` loses those that the stages store."""
        cells = self.batch.gather_into(self.memory, [n for n in order if n.op == "symbol"])
        for result, cell in stored:
            if result.args:
                cells.setdefault(result, cell)
        stored[:] = [(result, cell) for result, cell in stored if cells.get(result) != cell]
        cells |= {r: self.memory.reserve(1) for r in wanted if r.args and r not in cells}
        emit_stages(self.zero, order, cells, self.memory, self.functions)
        zero = self.zero
        return lambda r: workspace.load(zero, cells[r]) if r in cells else zero.like(r.value)

    def _results(self, uniform: bool) -> dict[Expr, int]:
        """The distinct values that are scattered, each with its cell in the workspace."""
        program = self.program
        found = [] if uniform else list(program.outputs)
        for slot, entries in program.gradients.items():
            found += entries.values() if self._is_uniform(slot) == uniform else ()
        for pair, block in program.blocks.items():
            found += block.values() if self._is_uniform(*pair) == uniform else ()
        return {result: self.memory.reserve(1) for result in dict.fromkeys(found)}

    def _is_uniform(self, *slots: int) -> bool:
        return all(self.program.slots[slot].uniform for slot in slots)

    def _pairs(self) -> list[tuple[int, int, int]]:
        """The slots of each off-diagonal block, and where the table has its positions."""
        program = self.program
        first = len(program.slots) * len(SlotTable._fields)
        blocks = program.jacobian.pairs if program.jacobian else program.blocks
        pairs = [(a, b) for a, b in blocks if a != b]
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

    def _accumulate(self, address: str, value: Lanes) -> None:
        total = value.emit(f"load {value.type}, ptr {address}") + value
        self.ir.do(f"store {total}, ptr {address}")

    def _reader(self, cells: dict[Expr, int], lane: str) -> Callable[[Expr], str]:
        base = self.ir.address(self.real, POINTER, lane)
        return lambda result: self.ir.load(self.real, base, cells[result] * self.lanes)

    def _adder(self, cells: dict[Expr, int], lane: str) -> _Adder:
        """Adds the results of one lane, which are written out entry by entry."""
        read = self._reader(cells, lane)

        def add(target: str, a: int | None, b: int) -> None:
            entries = self.program.gradients[b] if a is None else self._placed(a, b)
            self._write(target, entries, read)

        return add

    def _multiplier(self, products: Products, lane: str | None, count: str) -> _Adder:
        def add(target: str, a: int | None, b: int) -> None:
            left = products.residuals if a is None else products.spans[a]
            products.add(left, products.spans[b], target, lane, count)

        return add

    def _write_outputs(self, instance: str, read: Callable[[Expr], str]) -> None:
        if outputs := self.program.outputs:
            row = self.ir.address(f"[{len(outputs)} x {self.real}]", "%vector", instance)
            self._write(row, dict(enumerate(outputs)), read, add=False)

    def _scatter(self, uniform: bool, instance: str, add: _Adder) -> None:
        """Add to the gradient and the Hessian where the instances differ, or where they agree."""
        ir, batch, program = self.ir, self.batch, self.program
        rows = {
            slot: batch.row(slot, instance)
            for slot in (program.jacobian.columns if program.jacobian else program.gradients)
            if not uniform or self._is_uniform(slot)
        }
        steps = {slot: ir.load("i64", batch.table(slot, "steps"), rows[slot]) for slot in rows}
        for slot, row in rows.items():
            if self._is_uniform(slot) == uniform:
                with ir.when(ir.value(f"icmp sge i64 {steps[slot]}, 0")):
                    add(ir.address(self.real, "%vector", steps[slot]), None, slot)
                    start = ir.load("i64", batch.table(slot, "diagonals"), row)
                    add(ir.address(self.real, "%hessian", start), slot, slot)
        for a, b, number in self._pairs():
            if self._is_uniform(a, b) != uniform:
                continue
            with ir.when(ir.value(f"icmp sge i64 {ir.value(f'or i64 {steps[a]}, {steps[b]}')}, 0")):
                start = ir.load("i64", ir.load("ptr", "%table", number), instance)
                block = ir.address(self.real, "%hessian", start)
                # Only the lower triangle is stored. One item in both slots takes both halves.
                for later, earlier in ((a, b), (b, a)):
                    with ir.when(ir.value(f"icmp sge i64 {steps[later]}, {steps[earlier]}")):
                        add(block, later, earlier)

    def _placed(self, a: int, b: int) -> dict[int, Expr]:
        """The block with the rows of `a` and the columns of `b`, by offset in row-major storage."""
        blocks, width = self.program.blocks, self.program.slots[b].dof
        if (a, b) in blocks:
            return {i * width + j: entry for (i, j), entry in blocks[a, b].items()}
        return {j * width + i: entry for (i, j), entry in blocks[b, a].items()}

    def _write(
        self, base: str, entries: dict[int, Expr], read: Callable[[Expr], str], add: bool = True
    ) -> None:
        """Store or add entries, neighbours as one vector."""
        ir = self.ir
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
