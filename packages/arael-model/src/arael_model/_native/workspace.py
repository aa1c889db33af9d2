"""The scratch memory of a kernel: cells that each hold one value per lane."""

from __future__ import annotations

from arael_model._native.ir import Builder, Lanes

CELL_BYTES = 32
POINTER = "%workspace"


class Workspace:
    """Hands out cells. The function that uses them has their address as `POINTER`."""

    def __init__(self) -> None:
        self.size = 0

    def reserve(self, count: int) -> int:
        """The first of `count` new cells."""
        self.size += count
        return self.size - count


def address(ir: Builder, cell: int | str) -> str:
    return ir.address(f"[{CELL_BYTES} x i8]", POINTER, cell)


def load(model: Lanes, cell: int | str) -> Lanes:
    """A cell's value, with the type and in the function of `model`."""
    return model.emit(f"load {model.type}, ptr {address(model.builder, cell)}")


def store(value: Lanes, cell: int | str) -> None:
    value.builder.do(f"store {value}, ptr {address(value.builder, cell)}")
