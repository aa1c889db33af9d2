"""`J'J` and `J'r` of a wide constraint by loops, as a small matrix product for each instance.

Written out, `J'J` takes an instruction for each of its rows x columns^2 products. Here the matrix
`[J r]` of a batch is transposed from one lane per instance to one row-major matrix per instance,
and register tiles multiply those and add to the Hessian in place (Goto and van de Geijn, "Anatomy
of high-performance matrix multiplication", 2008).
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from arael_model._compiler.program import ZERO, Jacobian, SlotShape
from arael_model._native import workspace
from arael_model._native.ir import Builder, Lanes
from arael_model._native.workspace import Workspace
from arael_sym import Expr

# A tile of 6 rows and 2 cells keeps its sums in 12 of the 16 registers of AVX2.
_TILE_ROWS, _TILE_CELLS = 6, 2


class Span(NamedTuple):
    """Neighbouring columns of `[J r]`."""

    first: int
    width: int

    def pieces(self, most: int) -> list[Span]:
        end = self.first + self.width
        return [Span(k, min(most, end - k)) for k in range(self.first, end, most)]


class Products:
    def __init__(
        self, zero: Lanes, jacobian: Jacobian, slots: Sequence[SlotShape], memory: Workspace
    ) -> None:
        self._zero, self._ir = zero, zero.builder
        self.spans: dict[int, Span] = {}  # of each slot
        columns: list[Sequence[Expr]] = []
        for slot, filled in jacobian.columns.items():
            self.spans[slot] = Span(len(columns), slots[slot].dof)
            columns += [filled.get(step, ()) for step in range(slots[slot].dof)]
        self.residuals = Span(len(columns), 1)
        columns.append(jacobian.residuals)
        self._filled = [[k for k, e in enumerate(column) if e is not ZERO] for column in columns]
        self._height = len(jacobian.residuals)
        self._stride = -(-len(columns) // zero.count) * zero.count
        self._size = self._height * self._stride
        self._by_lane = memory.reserve(self._size)
        self._by_instance = memory.reserve(self._size + _TILE_CELLS)  # a tile may read past it
        self.entries = [
            (columns[j][k], self._by_lane + k * self._stride + j)
            for j, rows in enumerate(self._filled)
            for k in rows
        ]
        """The values of `[J r]` that are not identically zero, each with the cell it belongs in."""

    def clear(self) -> None:
        """Once, before the first batch."""
        with self._ir.loop(self._by_lane, self._by_instance + self._size + _TILE_CELLS) as cell:
            workspace.store(self._zero, cell)

    def transpose(self, scale: Lanes) -> None:
        """After `entries` are stored: give each instance its own matrix, times `scale`."""
        ir, zero, lanes = self._ir, self._zero, self._zero.count
        square = f"<{lanes * lanes} x {zero.kind}>"
        factors = [_shuffled(scale, [lane] * lanes) for lane in range(lanes)]
        with ir.loop(0, self._size // lanes) as chunk:
            source = ir.address(square, workspace.address(ir, self._by_lane), chunk)
            loaded = ir.value(f"load {square}, ptr {source}, align {workspace.CELL_BYTES}")
            cells = Lanes(ir, loaded, zero.kind, lanes * lanes)
            for lane, factor in enumerate(factors):
                row = _shuffled(cells, range(lane, lanes * lanes, lanes)) * factor
                first = self._by_instance + lane * self._size // lanes
                workspace.store(row, ir.value(f"add i64 {chunk}, {first}"))

    def add(self, left: Span, right: Span, target: str, lane: str | None, count: str) -> None:
        """Add `left' right` to the row-major block at `target`.

        It is that of the instance in `lane`, or with None the sum over the first `count` lanes.
        """
        ir, real = self._ir, self._zero.kind
        matrices = workspace.address(ir, self._by_instance)
        matrix = ir.address(f"[{self._size} x {real}]", matrices, lane or 0)
        for a in left.pieces(_TILE_ROWS):
            for b in right.pieces(_TILE_CELLS * self._zero.count):
                if not (rows := self._rows(a) & self._rows(b)):
                    continue
                first, depth = min(rows), str(max(rows) + 1 - min(rows))
                if lane is None:  # the instances' matrices lie one below the other
                    first, depth = 0, ir.value(f"mul i64 {count}, {self._height}")
                place = partial(ir.address, real)
                offset = (a.first - left.first) * right.width + b.first - right.first
                arguments = [
                    f"ptr {place(matrix, first * self._stride + a.first)}",
                    f"ptr {place(matrix, first * self._stride + b.first)}",
                    f"i64 {depth}",
                    f"ptr {place(target, offset)}",
                    f"i64 {right.width}",
                ]
                ir.do(f"call void {self._tile(a.width, b.width)}({', '.join(arguments)})")

    def _rows(self, span: Span) -> set[int]:
        return set().union(*self._filled[span.first : span.first + span.width])

    def _tile(self, height: int, width: int) -> str:
        """The function that adds `a'b`, of `depth` rows, to a block whose rows are `pitch` long."""
        name = f"@tile_{height}x{width}"
        if name in self._ir.declarations:
            return name
        ir, real = Builder(self._ir.declarations), self._zero.kind
        padded = 1 << (width - 1).bit_length()  # the spare lanes are dropped at the end
        zero = Lanes(ir, "zeroinitializer", real, padded)
        sums = [Lanes(ir, f"%sum{i}", real, padded) for i in range(height)]
        with ir.loop(0, "%depth", carried=sums) as k:
            before = [Lanes(ir, f"%sum{i}.before", real, padded) for i in range(height)]
            a, b = (ir.address(f"[{self._stride} x {real}]", base, k) for base in ("%a", "%b"))
            row = zero.emit(f"load {zero.type}, ptr {b}, align 4")
            for i, total in enumerate(sums):
                scalar = Lanes(ir, ir.pack(real, [ir.load(real, a, i)]), real, 1)
                product = _shuffled(scalar, [0] * padded) * row
                ir.do(f"{total.name} = fadd contract {before[i]}, {product.name}")
        for i, total in enumerate(sums):
            line = ir.address(real, "%block", ir.value(f"mul i64 %pitch, {i}"))
            done = 0
            while done < width:
                run = 1 << (width - done).bit_length() - 1
                value = _shuffled(total, range(done, done + run))
                place = f"ptr {ir.address(real, line, done)}, align 4"
                ir.do(f"store {value + value.emit(f'load {value.type}, {place}')}, {place}")
                done += run
        ir.do("ret void")
        parameters = "ptr %a, ptr %b, i64 %depth, ptr %block, i64 %pitch"
        ir.declarations[name] = ir.definition(f"internal void {name}({parameters}) noinline")
        return name


def _shuffled(value: Lanes, lanes: Sequence[int]) -> Lanes:
    mask = f"<{len(lanes)} x i32> <{', '.join(f'i32 {lane}' for lane in lanes)}>"
    name = value.builder.value(f"shufflevector {value}, {value.type} poison, {mask}")
    return Lanes(value.builder, name, value.kind, len(lanes))
