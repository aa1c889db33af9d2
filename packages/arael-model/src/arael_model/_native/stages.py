"""A long computation as a sequence of short functions that pass values through the workspace.

LLVM's time grows with the square of a function's length. In stages, it grows with their number.
"""

from __future__ import annotations

import arael_sym as sym
from arael_model._compiler.program import CONDITIONS
from arael_model._native import workspace
from arael_model._native.ir import Builder, Lanes
from arael_model._native.lowering import Lowering
from arael_model._native.workspace import POINTER, Workspace
from arael_sym import Expr

_STAGE_NODES = 500


def emit_stages(
    zero: Lanes,
    order: list[Expr],
    cells: dict[Expr, int],
    memory: Workspace,
    functions: list[sym.Function],
) -> None:
    """Compute the nodes of `order`, operands first, and leave those of `cells` in their cells.

    The symbols are in their cells already. `cells` gains the values that cross stages.
    """
    operations = [node for node in order if node.args]
    stage_of = {node: k // _STAGE_NODES for k, node in enumerate(operations)}
    for node in operations:
        for operand in node.args:
            if operand.args and stage_of[operand] != stage_of[node] and operand not in cells:
                cells[operand] = memory.reserve(1)
    caller = zero.builder
    for begin in range(0, len(operations), _STAGE_NODES):
        body = Builder(caller.declarations)
        stage = operations[begin : begin + _STAGE_NODES]
        _emit_stage(Lanes(body, zero.name, zero.kind, zero.count), stage, cells, functions)
        body.do("ret void")
        call = f"void @stage{begin}(ptr noalias {POINTER}, ptr %functions)"
        caller.declarations[call] = body.definition(f"internal {call} noinline")
        caller.do(f"call {call}")


def _emit_stage(
    zero: Lanes, stage: list[Expr], cells: dict[Expr, int], functions: list[sym.Function]
) -> None:
    def load(node: Expr) -> Lanes:
        value = workspace.load(zero, cells[node])
        return value.compare("one", 0.0) if node.op in CONDITIONS else value

    lowering, own = Lowering(zero, load, functions), set(stage)
    for node in stage:
        for operand in node.args:
            if operand.args and operand not in own:
                lowering.load(operand)
        value = lowering.value(node)
        if node in cells:
            number = value.select(zero.like(1.0), 0.0) if node.op in CONDITIONS else value
            workspace.store(number, cells[node])
