"""The record that holds one item of a model class."""

from __future__ import annotations

import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from arael_model._errors import ModelError, suggest
from arael_model._manifolds import Euclidean, manifold_for
from arael_model._schema.declaration import (
    PARAMETER,
    Declaration,
    FieldOptions,
    declaration_of,
)
from arael_model._schema.members import (
    DataField,
    IntegerField,
    Member,
    NestedField,
    ParamField,
    RefField,
    SkippedField,
    TableField,
)
from arael_sym import Vec

# Record fields that all parameters of an item share; no Python name can clash with them.
STATE, FIXED, LOWER, UPPER = "@state", "@fixed", "@lower", "@upper"


class Layout:
    """The fields of a class with its nested models flattened, as one NumPy record.

    A kernel gathers an item through one base pointer and constant offsets, and an item's
    parameters form one block of the Hessian.
    """

    def __init__(self, declaration: Declaration) -> None:
        self.declaration = declaration
        self.cls = declaration.cls
        self.members: dict[str, Member] = {}
        self.scopes: dict[str, dict[str, Member]] = {}
        self.parameters: list[ParamField] = []
        self.width = 0
        self.dof = 0
        self._add_scope(declaration, "", ())
        # A pose steps along its own axes, so holding one entry of its step would not hold a
        # coordinate. An item that needs that has this flag, and steps along the world's axes.
        self.axis_flags = {
            pose: IntegerField(pose.name + "@axes", pose.title, FieldOptions(), False, bool)
            for pose in self.parameters
            if pose.manifold._translation
        }
        # The point that each pose turns about, in a solve that needs it; see `_solving/pivots.py`.
        self.pivots = {
            pose: DataField(pose.name + "@pivot", pose.title, FieldOptions(), False, point)
            for pose in self.axis_flags
            for point in [Euclidean(Vec.__class_getitem__(pose.coordinates))]
        }
        self.dtype = np.dtype(list(self._record_fields()), align=True)
        # NumPy copies plain bytes many times faster than it copies field by field.
        plain = self.dtype.itemsize and not self.dtype.hasobject
        self.whole_record = np.dtype((np.void, self.dtype.itemsize)) if plain else self.dtype
        self.blank = np.zeros(1, self.dtype)
        self.blank[LOWER], self.blank[UPPER] = -np.inf, np.inf
        self._blank_bytes = self.blank.tobytes()
        self.is_simple = len(self.scopes) == 1 and not any(
            member.options.fixed or member.options.bounds is not None for member in self.parameters
        )
        """It nests no model, and its parameters start free and unbounded."""
        self.optional_parameters = [p for p in self.parameters if self.optional_parts(p)]
        self.located = [
            member
            for member in self.members.values()
            if isinstance(member, ParamField | DataField)
            if member.manifold._translation or member.manifold.shape in ((2,), (3,))
        ]
        """The fields that may hold a place in the world."""
        self.unknown_names = [
            parameter.name + suffix
            for parameter in self.parameters
            for suffix in parameter.manifold.step_names()
        ]

    def blank_copy(self) -> NDArray[np.void]:
        if self.dtype.hasobject or not self.dtype.itemsize:
            return self.blank.copy()
        return np.frombuffer(bytearray(self._blank_bytes), self.dtype)

    def member(self, name: str) -> Member:
        if name not in self.members:
            raise ModelError(
                f"{self.cls.__name__} has no field {name!r}; {suggest(name, self.members)}"
            )
        return self.members[name]

    def offset(self, field: str) -> int:
        """The byte offset of a record field."""
        fields: Any = self.dtype.fields
        return int(fields[field][1])

    def steps(self, names: tuple[str, ...], prefix: str = "") -> list[int]:
        """The step entries that `names` cover: fields, nested models or single components."""
        if not names:
            return [k for k, label in enumerate(self.unknown_names) if label.startswith(prefix)]
        found: list[int] = []
        for name in names:
            full = f"{prefix}{name}"
            matches = [
                k
                for k, label in enumerate(self.unknown_names)
                if label.startswith((full + ".", full + "[")) or _indexed(label) == _indexed(full)
            ]
            if not matches:
                stem = full.partition(".")[0] + "."
                near = [label for label in self.unknown_names if label.startswith(stem)]
                known = [n.removeprefix(prefix) for n in near or [p.name for p in self.parameters]]
                raise ModelError(
                    f"{self.cls.__name__} has no parameter {full!r}; {suggest(str(name), known)}"
                )
            found += matches
        return found

    def parameter_at(self, entry: int) -> ParamField:
        """The parameter that an entry of the step moves."""
        return next(member for member in self.parameters if entry < member.tangent.stop)

    def optional_parts(self, member: Member) -> list[Member]:
        """The optional fields, outermost first, that must all be there for `member` to be."""
        parts = member.name.split(".")
        chain = (self.members[".".join(parts[: k + 1])] for k in range(len(parts)))
        return [part for part in chain if part.optional]

    def columns(self, records: NDArray[np.void]) -> dict[str, NDArray[Any]]:
        """Views of all that records hold, under names that do not depend on the layout."""
        columns = {}
        for name, member in self.members.items():
            if member.optional:
                columns[member.presence] = records[member.presence]
            if isinstance(member, ParamField):
                columns[name] = records[STATE][:, member.state]
                for field in (FIXED, LOWER, UPPER):
                    columns[name + field] = records[field][:, member.tangent]
            elif not isinstance(member, NestedField | TableField):
                columns[name] = records[name]
        return columns

    def records_from(self, saved: dict[str, NDArray[Any]], count: int) -> NDArray[np.void]:
        """The inverse of `columns`."""
        records = np.repeat(self.blank, count)
        columns = self.columns(records)
        for name, column in saved.items():
            if name not in columns or columns[name].shape != column.shape:
                raise self.changed_since_pickling(f"has lost a field {name!r} of that shape")
            columns[name][...] = column
        if missing := [name for name in columns if name not in saved]:
            raise self.changed_since_pickling(f"has gained the field {missing[0]!r}")
        return records

    def changed_since_pickling(self, how: str) -> ModelError:
        return ModelError(
            f"{self.cls.__name__} {how} since this pickle was written; "
            "load it with the class as it was"
        )

    def _add_scope(self, declaration: Declaration, prefix: str, outer: tuple[type, ...]) -> None:
        owner = declaration.cls
        if owner in outer:
            raise ModelError(f"{owner.__name__} contains itself; point to it with a Ref instead")
        scope = self.scopes[prefix] = {}
        for name, hint in declaration.hints.items():
            member = self._classify(prefix + name, owner, hint, declaration.options[name])
            _check_options(member)
            self.members[member.name] = scope[name] = member
            if isinstance(member, NestedField):
                self._add_scope(declared(member.cls, member), member.name + ".", (*outer, owner))

    def _classify(self, name: str, owner: type, hint: Any, options: FieldOptions) -> Member:
        title = f"{owner.__name__}.{name.rpartition('.')[2]}"
        hint, optional = _without_none(hint)
        common = name, title, options, optional
        if options.skip:
            return SkippedField(name, title, options, False)
        if typing.get_origin(hint) is Annotated:
            hint, *marks = typing.get_args(hint)
            if PARAMETER in marks:
                return self._add_parameter(common, float if isinstance(hint, TypeVar) else hint)
        origin = typing.get_origin(hint) or hint
        role = getattr(origin, "_arael_role", None)
        if role is not None:
            item = _item_class(owner, title, origin, hint, options)
            return RefField(*common, item) if role == "ref" else TableField(*common, origin, item)
        if hint in (int, bool):
            return IntegerField(*common, hint)
        if declaration_of(hint):
            return NestedField(*common, hint)
        if manifold := manifold_for(hint, title):
            return DataField(*common, manifold)
        if any(map(_is_solver_type, typing.get_args(hint))):
            raise ModelError(
                f"{title}: the solver would not see the items, references or parameters inside "
                "this annotation; use a Table of a model, or add `= field(skip=True)`"
            )
        return SkippedField(name, title, options, False)

    def _add_parameter(self, common: tuple[str, str, FieldOptions, bool], hint: Any) -> ParamField:
        manifold = manifold_for(hint, common[1])
        if manifold is None:
            raise ModelError(
                f"{common[1]}: {getattr(hint, '__name__', hint)} cannot be a parameter; use Param "
                "of float, Vec2, Vec3, Vec[n], Mat[m, n], Quat, SE2, SE3, Sim3 or a Manifold"
            )
        state = slice(self.width, self.width + manifold.size)
        tangent = slice(self.dof, self.dof + manifold.dof)
        self.width, self.dof = state.stop, tangent.stop
        self.parameters.append(ParamField(*common, manifold, state, tangent))
        return self.parameters[-1]

    def _record_fields(self) -> Iterator[tuple[Any, ...]]:
        yield STATE, np.float64, (self.width,)
        yield LOWER, np.float64, (self.dof,)
        yield UPPER, np.float64, (self.dof,)
        for name, member in self.members.items():
            if isinstance(member, DataField):
                yield name, np.float64, (member.manifold.size,)
            elif isinstance(member, IntegerField):
                yield name, np.bool_ if member.kind is bool else np.int64
            elif isinstance(member, RefField):
                yield name, np.int64
            elif isinstance(member, SkippedField):
                yield name, object
        yield from ((p.name, np.float64, (p.manifold.size,)) for p in self.pivots.values())
        yield FIXED, np.bool_, (self.dof,)
        yield from ((flag.name, np.bool_) for flag in self.axis_flags.values())
        yield from ((m.presence, np.bool_) for m in self.members.values() if m.optional)


def layout_of(cls: type) -> Layout:
    declaration = declared(cls)
    if declaration.layout is None:
        declaration.layout = Layout(declaration)
    layout: Layout = declaration.layout
    return layout


def declared(cls: Any, used_by: Member | None = None) -> Declaration:
    """The declaration of `cls`, which must be a model; inside another, it must not be a root."""
    declaration = declaration_of(cls)
    where = f"{used_by.title}: " if used_by else ""
    if declaration is None:
        name = getattr(cls, "__name__", cls)
        raise ModelError(f"{where}{name} is not a model; decorate its class with @model")
    if used_by and declaration.root:
        raise ModelError(
            f"{where}{cls.__name__} is a root and cannot be part of another model; "
            "derive it from Item instead, or take `root` as an argument of the constraint"
        )
    return declaration


def _is_solver_type(hint: Any) -> bool:
    """Whether `hint` is a model, a `Ref`, a table or a `Param`, or has one inside."""
    if hint is PARAMETER or declaration_of(hint):
        return True
    if hasattr(typing.get_origin(hint) or hint, "_arael_role"):
        return True
    return any(map(_is_solver_type, typing.get_args(hint)))


def _indexed(name: str) -> str:
    """`pos.x` and `pos[0]` name the same component."""
    stem, dot, last = name.rpartition(".")
    return f"{stem}[{'xyz'.index(last)}]" if dot and last in ("x", "y", "z") else name


def _without_none(hint: Any) -> tuple[Any, bool]:
    if typing.get_origin(hint) in (typing.Union, types.UnionType):
        kinds = [kind for kind in typing.get_args(hint) if kind is not type(None)]
        if len(kinds) == 1:
            return kinds[0], True
    return hint, False


def _item_class(owner: type, title: str, origin: type, hint: Any, options: FieldOptions) -> type:
    if options.columns is not None:
        item: type = getattr(owner, row_class_name(title.rpartition(".")[2]))
    elif typing.get_args(hint):
        item = typing.get_args(hint)[0]
    else:
        raise ModelError(f"{title}: name the class of the items, as in {origin.__name__}[Pose]")
    return item


def row_class_name(field: str) -> str:
    """The attribute under which a class keeps the item class that `field(columns=...)` made."""
    return f"_{field}_row"


def _check_options(member: Member) -> None:
    options = member.options
    is_int = isinstance(member, IntegerField) and member.kind is int
    rules = (
        ("table", options.table is not None, isinstance(member, RefField), "a Ref"),
        ("bounds", options.bounds is not None, isinstance(member, ParamField), "a Param"),
        ("fixed", options.fixed, isinstance(member, ParamField), "a Param"),
        ("constraint_id", options.constraint_id, is_int, "an int"),
        ("columns", options.columns is not None, isinstance(member, TableField), "a Table"),
    )
    for option, given, allowed, kind in rules:
        if given and not allowed:
            raise ModelError(f"{member.title}: `{option}` applies to {kind} field only; drop it")
    if isinstance(member, TableField):
        declared(member.item, member)
        if member.optional:
            raise ModelError(f"{member.title}: a table cannot be None; leave it empty instead")
    elif isinstance(member, RefField):
        declared(member.target, member)
