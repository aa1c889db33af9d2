"""Symbolic stand-ins: what `self`, `root` and `parent` are while a constraint is traced."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple, TypeVar

from arael_model._errors import ModelError
from arael_model._schema.members import (
    DataField,
    IntegerField,
    Member,
    NestedField,
    ParamField,
    RefField,
    TableField,
)
from arael_model._schema.tree import PARENT, Node
from arael_model._storage.place import instance
from arael_sym import Expr, symbol

_T = TypeVar("_T")

SELF, ROOT = "self", "root"


class Slot(NamedTuple):
    """An item that a constraint reaches.

    `path` starts at SELF, ROOT or a name bound at run time; each further step is a reference field
    or PARENT. Only a path from SELF leads to another item for each instance of the constraint.
    """

    path: tuple[str, ...]
    node: Node

    @property
    def uniform(self) -> bool:
        return self.path[0] != SELF

    @property
    def label(self) -> str:
        return ".".join("parent" if step == PARENT else step for step in self.path)

    def owner(self) -> Slot:
        """The item whose table this one is in."""
        node = self.node.parent or self.node
        return Slot((*self.path, PARENT) if node.parent else (ROOT,), node)


class Field(NamedTuple):
    """One stored scalar of a slot's item; with `start`, a parameter as the solve found it."""

    slot: Slot
    member: Member
    component: int
    start: bool = False


class Setting(NamedTuple):
    """A number from outside the tables: an attribute of the loss, or a bound value."""

    source: Literal["loss", "bound"]
    name: str
    component: int = 0


class Recorder:
    """What one run of a constraint has read, and what it took for granted.

    An optional field is a real `None` or a real value in any one run, so `is None` works as in any
    Python. The tracer runs the constraint again for each other outcome.
    """

    def __init__(self, assumptions: dict[tuple[Slot, Member], bool]) -> None:
        self.assumptions = dict(assumptions)
        self.inputs: dict[Expr, Field | Setting] = {}

    def is_present(self, slot: Slot, member: Member) -> bool:
        return self.assumptions.setdefault((slot, member), True)

    def input(self, name: str, source: Field | Setting) -> Expr:
        found = symbol(name)
        while self.inputs.setdefault(found, source) != source:
            found = symbol(found.name + "'")
        return found

    def scalars(
        self, slot: Slot, member: ParamField | DataField, start: bool = False
    ) -> list[Expr]:
        name = f"{slot.label}.{member.name}"
        name = f"initial({name})" if start else name
        size = member.manifold.size
        return [
            self.input(f"{name}[{k}]" if size > 1 else name, Field(slot, member, k, start))
            for k in range(size)
        ]


@dataclass(frozen=True)
class SymbolicPlace:
    recorder: Recorder
    slot: Slot
    prefix: str = ""
    start: bool = False

    def view(self) -> Any:
        layout = self.slot.node.layout
        nested = layout.members.get(self.prefix[:-1])
        return instance(nested.cls if isinstance(nested, NestedField) else layout.cls, self)

    def read(self, name: str) -> Any:
        recorder, slot = self.recorder, self.slot
        member = slot.node.layout.members[self.prefix + name]
        if member.optional and not recorder.is_present(slot, member):
            return None
        if isinstance(member, ParamField | DataField):
            start = self.start and isinstance(member, ParamField)
            return member.manifold.wrap(recorder.scalars(slot, member, start))
        if isinstance(member, IntegerField):
            value = recorder.input(f"{slot.label}.{member.name}", Field(slot, member, 0))
            return value != 0 if member.kind is bool else value
        if isinstance(member, RefField):
            target = Slot((*slot.path, member.name), slot.node.targets[member.name].node)
            return replace(self, slot=target, prefix="").view()
        if isinstance(member, NestedField):
            return replace(self, prefix=member.name + ".").view()
        if isinstance(member, TableField):
            raise ModelError(
                f"{member.title} is a table, which a constraint cannot index or loop over; reach "
                f"an item through a Ref field, or put the constraint on {member.item.__name__}"
            )
        raise ModelError(
            f"{member.title} is a Python object that constraints cannot read; annotate it as "
            "float, int, bool, Vec2, Vec3, Vec[n], Mat[m, n], Quat, SE2, SE3, Sim3 or a model"
        )


def initial(item: _T) -> _T:
    """Inside a constraint, an item as the solve found it: `self.pos - initial(self).pos`."""
    place = getattr(item, "_arael_place", None)
    if not isinstance(place, SymbolicPlace):
        raise ModelError(
            "initial() takes an item inside a constraint, as in initial(self).pos, "
            f"got {type(item).__name__}"
        )
    found: _T = replace(place, start=True).view()
    return found
