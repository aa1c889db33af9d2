"""The record that holds one item of a model class."""

from __future__ import annotations

import types
import typing
from collections.abc import Iterator
from typing import Annotated, Any, TypeVar

import numpy as np

from arael_model._errors import ModelError, suggest
from arael_model._manifolds import manifold_for
from arael_model._schema.declaration import (
    PARAMETER,
    Declaration,
    FieldOptions,
    declaration_of,
)
from arael_model._schema.members import (
    Children,
    Data,
    Link,
    Member,
    Nested,
    Parameter,
    Skipped,
    Whole,
)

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
        self.parameters: list[Parameter] = []
        self.width = 0
        self.dof = 0
        self._add_scope(declaration, "", ())
        self.dtype = np.dtype(list(self._record_fields()), align=True)
        # NumPy copies plain bytes many times faster than it copies field by field.
        plain = self.dtype.itemsize and not self.dtype.hasobject
        self.whole_record = np.dtype((np.void, self.dtype.itemsize)) if plain else self.dtype
        self.blank = np.zeros(1, self.dtype)
        self.blank[LOWER], self.blank[UPPER] = -np.inf, np.inf
        self.unknown_names = [
            parameter.name + suffix
            for parameter in self.parameters
            for suffix in parameter.manifold.step_names()
        ]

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
                if label == full or label.startswith((full + ".", full + "["))
            ]
            if not matches:
                known = [p.name.removeprefix(prefix) for p in self.parameters]
                raise ModelError(
                    f"{self.cls.__name__} has no parameter {full!r}; {suggest(str(name), known)}"
                )
            found += matches
        return found

    def optional_parts(self, member: Member) -> list[Member]:
        """The optional fields, outermost first, that must all be there for `member` to be."""
        parts = member.name.split(".")
        chain = (self.members[".".join(parts[: k + 1])] for k in range(len(parts)))
        return [part for part in chain if part.optional]

    def _add_scope(self, declaration: Declaration, prefix: str, outer: tuple[type, ...]) -> None:
        owner = declaration.cls
        if owner in outer:
            raise ModelError(f"{owner.__name__} contains itself; point to it with a Ref instead")
        scope = self.scopes[prefix] = {}
        for name, hint in declaration.hints.items():
            member = self._classify(prefix + name, owner, hint, declaration.options[name])
            _check_options(member)
            self.members[member.name] = scope[name] = member
            if isinstance(member, Nested):
                self._add_scope(declared(member.cls, member), member.name + ".", (*outer, owner))

    def _classify(self, name: str, owner: type, hint: Any, options: FieldOptions) -> Member:
        title = f"{owner.__name__}.{name.rpartition('.')[2]}"
        hint, optional = _without_none(hint)
        common = name, title, options, optional
        if options.skip:
            return Skipped(name, title, options, False)
        if typing.get_origin(hint) is Annotated:
            hint, *marks = typing.get_args(hint)
            if PARAMETER in marks:
                return self._add_parameter(common, float if isinstance(hint, TypeVar) else hint)
        origin = typing.get_origin(hint) or hint
        role = getattr(origin, "_arael_role", None)
        if role is not None:
            item = _item_class(owner, title, origin, hint, options)
            return Link(*common, item) if role == "ref" else Children(*common, origin, item)
        if hint in (int, bool):
            return Whole(*common, hint)
        if declaration_of(hint):
            return Nested(*common, hint)
        if manifold := manifold_for(hint, title):
            return Data(*common, manifold)
        if any(map(_is_solver_type, typing.get_args(hint))):
            raise ModelError(
                f"{title}: the solver would not see the items, references or parameters inside "
                "this annotation; use a Table of a model, or add `= field(skip=True)`"
            )
        return Skipped(name, title, options, False)

    def _add_parameter(self, common: tuple[str, str, FieldOptions, bool], hint: Any) -> Parameter:
        manifold = manifold_for(hint, common[1])
        if manifold is None:
            raise ModelError(
                f"{common[1]}: {getattr(hint, '__name__', hint)} cannot be a parameter; use Param "
                "of float, Vec2, Vec3, Vec[n], Mat[m, n], Quat, SE2, SE3 or a Manifold"
            )
        state = slice(self.width, self.width + manifold.size)
        tangent = slice(self.dof, self.dof + manifold.dof)
        self.width, self.dof = state.stop, tangent.stop
        self.parameters.append(Parameter(*common, manifold, state, tangent))
        return self.parameters[-1]

    def _record_fields(self) -> Iterator[tuple[Any, ...]]:
        yield STATE, np.float64, (self.width,)
        yield LOWER, np.float64, (self.dof,)
        yield UPPER, np.float64, (self.dof,)
        for name, member in self.members.items():
            if isinstance(member, Data):
                yield name, np.float64, (member.manifold.size,)
            elif isinstance(member, Whole):
                yield name, np.bool_ if member.kind is bool else np.int64
            elif isinstance(member, Link):
                yield name, np.int64
            elif isinstance(member, Skipped):
                yield name, object
        yield FIXED, np.bool_, (self.dof,)
        yield from ((m.presence, np.bool_) for m in self.members.values() if m.optional)


def layout_of(cls: type) -> Layout:
    declaration = declared(cls)
    if declaration.layout is None:
        declaration.layout = Layout(declaration)
    return declaration.layout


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
            "declare it with a plain @model, or take `root` as an argument of the constraint"
        )
    return declaration


def _is_solver_type(hint: Any) -> bool:
    """Whether `hint` is a model, a `Ref`, a table or a `Param`, or has one inside."""
    if hint is PARAMETER or declaration_of(hint):
        return True
    if hasattr(typing.get_origin(hint) or hint, "_arael_role"):
        return True
    return any(map(_is_solver_type, typing.get_args(hint)))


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
    is_int = isinstance(member, Whole) and member.kind is int
    rules = (
        ("table", options.table is not None, isinstance(member, Link), "a Ref"),
        ("bounds", options.bounds is not None, isinstance(member, Parameter), "a Param"),
        ("fixed", options.fixed, isinstance(member, Parameter), "a Param"),
        ("constraint_id", options.constraint_id, is_int, "an int"),
        ("columns", options.columns is not None, isinstance(member, Children), "a Table"),
    )
    for option, given, allowed, kind in rules:
        if given and not allowed:
            raise ModelError(f"{member.title}: `{option}` applies to {kind} field only; drop it")
    if isinstance(member, Children):
        declared(member.item, member)
        if member.optional:
            raise ModelError(f"{member.title}: a table cannot be None; leave it empty instead")
    elif isinstance(member, Link):
        declared(member.target, member)
