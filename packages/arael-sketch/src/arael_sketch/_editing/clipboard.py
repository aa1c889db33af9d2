"""Adding copies of geometry, with the constraints and dimensions that lie within it."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

from arael_sketch._constraints.dimensions import value_of
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.records import XY, in_order, owner_of
from arael_sketch._editing.definitions import set_parameter, set_unit
from arael_sketch._editing.drawing import copy_of, mapped
from arael_sketch._editing.relations import restate
from arael_sketch._expressions.live import quantity


def extract(source: Document, names: list[str]) -> Document:
    """Some entities as a sketch of their own, with the unit and the values of the parameters."""
    clip = Document()
    set_unit(clip, source.unit)
    for name in source.parameters:
        set_parameter(clip, name, value_of(source, name))
    transplant(source, names, clip, (0, 0))
    return clip


def transplant(source: Document, names: list[str], target: Document, shift: XY) -> list[str]:
    """Locks and ties to other geometry stay behind. Expressions stay live where they can."""
    renamed = {}
    for original in map(source.editable, in_order(set(names))):
        values = mapped(source, original, partial(plane.shifted, direction=shift))
        renamed[original.name] = copy_of(target, original, values, original.sense).name

    def copied(operand: str) -> str:
        name, dot, part = operand.partition(".")
        return renamed[name] + dot + part

    for name in in_order({name for entity in renamed for name in source.attached[entity]}):
        old = source.relations[name]
        if old.kind == "lock" or not renamed.keys() >= {*old.entities, *map(owner_of, old.joint)}:
            continue
        new = replace(
            old,
            name=target.new_name(name[0]),
            operands=tuple(map(copied, old.operands)),
            joint=tuple(map(copied, old.joint)),
        )
        if driver := old.quantity:
            value = value_of(source, name)
            carries_over = all(
                n in target.parameters
                and source.has(n)
                and value_of(source, n) == value_of(target, n)
                for n in driver.references
            )
            keeps_text = carries_over and source.unit == target.unit
            new = replace(
                new, quantity=quantity(target, new.name, driver.text if keeps_text else value)
            )
        restate(target, new)
    return list(renamed.values())
