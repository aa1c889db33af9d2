"""The kinds of field that a model has."""

from __future__ import annotations

from dataclasses import dataclass

from arael_model._manifolds import Euclidean, Manifold
from arael_model._schema.declaration import FieldOptions


@dataclass(frozen=True, eq=False)
class Member:
    """A field, under its dotted name from the item that holds it (`info.gps.pos`)."""

    name: str
    title: str  # for messages: `GpsData.pos`
    options: FieldOptions
    optional: bool

    @property
    def presence(self) -> str:
        """The record field that says whether an optional value is there."""
        return self.name + "?"

    @property
    def prefix(self) -> str:
        """The dotted path of the nested model that declares the field, with its final dot."""
        return self.name[: self.name.rfind(".") + 1]


@dataclass(frozen=True, eq=False)
class ParamField(Member):
    """An unknown: `state` is its place among the item's stored scalars, `tangent` in its step."""

    manifold: Manifold
    state: slice
    tangent: slice

    @property
    def coordinates(self) -> int:
        """How many of its first scalars can each be fixed and bounded on its own."""
        manifold = self.manifold
        return manifold.size if isinstance(manifold, Euclidean) else manifold._translation


@dataclass(frozen=True, eq=False)
class DataField(Member):
    """A constant of the solve."""

    manifold: Manifold


@dataclass(frozen=True, eq=False)
class IntegerField(Member):
    """An `int` or a `bool`, stored exactly."""

    kind: type


@dataclass(frozen=True, eq=False)
class RefField(Member):
    """A `Ref` field. It stores the key of an item of class `target`."""

    target: type


@dataclass(frozen=True, eq=False)
class NestedField(Member):
    """A model inside a model. Its fields join the record of the enclosing item."""

    cls: type


@dataclass(frozen=True, eq=False)
class TableField(Member):
    """A `Table`, `Deque` or `Arena` of `item`."""

    container: type
    item: type


@dataclass(frozen=True, eq=False)
class SkippedField(Member):
    """A Python object that the solver never sees."""
