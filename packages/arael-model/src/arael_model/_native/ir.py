"""Writing LLVM IR as text, which is several times faster than building it from objects."""

from __future__ import annotations

import struct
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

# LLVM takes a vector in memory to be aligned to its size, and the widest one has 8 doubles.
_STACK_ALIGNMENT = 64


class Builder:
    """The body of one function, and the declarations that it needs."""

    def __init__(self, declarations: dict[str, str] | None = None) -> None:
        self.lines = ["entry:"]
        self.block = "entry"
        self.declarations = {} if declarations is None else declarations
        self._count = 0

    def name(self, stem: str = "v") -> str:
        self._count += 1
        return f"{stem}{self._count}"

    def value(self, instruction: str) -> str:
        name = "%" + self.name()
        self.lines.append(f"  {name} = {instruction}")
        return name

    def do(self, instruction: str) -> None:
        self.lines.append("  " + instruction)

    def start(self, block: str) -> None:
        self.lines.append(block + ":")
        self.block = block

    def definition(self, head: str) -> str:
        return "\n".join([f"define {head} nounwind {{", *self.lines, "}"])

    def alloca(self, kind: str, name: str = "") -> str:
        name = name or "%" + self.name()
        self.lines.insert(1, f"  {name} = alloca {kind}, align {_STACK_ALIGNMENT}")
        return name

    def address(self, kind: str, base: str, index: str | int) -> str:
        return self.value(f"getelementptr {kind}, ptr {base}, i64 {index}")

    def load(self, kind: str, base: str, index: str | int) -> str:
        return self.value(f"load {kind}, ptr {self.address(kind, base, index)}")

    def pack(self, kind: str, scalars: list[str]) -> str:
        vector, whole = "poison", f"<{len(scalars)} x {kind}>"
        for lane, scalar in enumerate(scalars):
            vector = self.value(f"insertelement {whole} {vector}, {kind} {scalar}, i32 {lane}")
        return vector

    @contextmanager
    def when(self, condition: str, rarely: bool = False) -> Iterator[None]:
        taken, after = self.name("then"), self.name("after")
        weights = ', !prof !{!"branch_weights", i32 1, i32 10000}' if rarely else ""
        self.do(f"br i1 {condition}, label %{taken}, label %{after}{weights}")
        self.start(taken)
        yield
        self.do(f"br label %{after}")
        self.start(after)

    @contextmanager
    def loop(
        self, begin: str | int, end: str | int, stride: int = 1, carried: Sequence[Lanes] = ()
    ) -> Iterator[str]:
        """Yields the counter. The body runs at least once.

        It defines each `carried` value `%x`, and reads as `%x.before` the last one, at first zero.
        """
        before, head, tail, after = self.block, *map(self.name, ("loop", "tail", "after"))
        following = "%" + self.name()
        self.do(f"br label %{head}")
        self.start(head)
        counter = self.value(f"phi i64 [{begin}, %{before}], [{following}, %{tail}]")
        for value in carried:
            sources = f"[zeroinitializer, %{before}], [{value.name}, %{tail}]"
            self.do(f"{value.name}.before = phi {value.type} {sources}")
        yield counter
        self.do(f"br label %{tail}")
        self.start(tail)
        self.do(f"{following} = add nsw i64 {counter}, {stride}")
        again = self.value(f"icmp slt i64 {following}, {end}")
        self.do(f"br i1 {again}, label %{head}, label %{after}")
        self.start(after)


class Lanes:
    """A vector value with one lane per item. Python's operators emit the instructions."""

    def __init__(self, builder: Builder, name: str, kind: str, count: int) -> None:
        self.builder, self.name, self.kind, self.count = builder, name, kind, count
        self.type = f"<{count} x {kind}>"

    def __str__(self) -> str:
        return f"{self.type} {self.name}"

    def emit(self, instruction: str, kind: str | None = None) -> Lanes:
        return Lanes(self.builder, self.builder.value(instruction), kind or self.kind, self.count)

    def like(self, other: Lanes | float) -> Lanes:
        """`other`, with a number spread over lanes of this type."""
        if isinstance(other, Lanes):
            return other
        text = f"splat ({self.kind} {literal(other, self.kind)})"
        return Lanes(self.builder, text, self.kind, self.count)

    def binary(self, opcode: str, other: Lanes | float, kind: str | None = None) -> Lanes:
        return self.emit(f"{opcode} {self}, {self.like(other).name}", kind)

    def compare(self, predicate: str, other: Lanes | float) -> Lanes:
        return self.binary(f"{'icmp' if self.kind[0] == 'i' else 'fcmp'} {predicate}", other, "i1")

    def select(self, chosen: Lanes, otherwise: Lanes | float) -> Lanes:
        return chosen.emit(f"select {self}, {chosen}, {chosen.like(otherwise)}")

    def cast(self, opcode: str, kind: str) -> Lanes:
        return self.emit(f"{opcode} {self} to <{self.count} x {kind}>", kind)

    def to(self, kind: str) -> Lanes:
        """The same numbers as "float" or "double"."""
        if kind == self.kind:
            return self
        return self.cast("fpext" if kind == "double" else "fptrunc", kind)

    def intrinsic(self, name: str, *others: Lanes) -> Lanes:
        function = f"@llvm.{name}.v{self.count}f{64 if self.kind == 'double' else 32}"
        types = ", ".join([self.type] * (1 + len(others)))
        self.builder.declarations[function] = f"declare {self.type} {function}({types})"
        return self.emit(f"call {self.type} {function}({', '.join(map(str, (self, *others)))})")

    def __add__(self, other: Lanes | float) -> Lanes:
        return self.binary("fadd contract", other)

    def __sub__(self, other: Lanes | float) -> Lanes:
        return self.binary("fsub contract", other)

    def __rsub__(self, other: float) -> Lanes:
        return self.like(other) - self

    def __mul__(self, other: Lanes | float) -> Lanes:
        return self.binary("fmul contract", other)

    def __truediv__(self, other: Lanes | float) -> Lanes:
        return self.binary("fdiv", other)

    def __neg__(self) -> Lanes:
        return self.emit(f"fneg {self}")

    def __abs__(self) -> Lanes:
        return self.intrinsic("fabs")


def literal(number: float, kind: str) -> str:
    if kind[0] == "i":
        return str(int(number))
    if kind == "float":
        with np.errstate(over="ignore"):
            number = float(np.float32(number))
    return "0x" + struct.pack(">d", number).hex()
