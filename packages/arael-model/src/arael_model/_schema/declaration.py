"""The markers that a class body holds, and the record of them that `@model` leaves."""

from __future__ import annotations

import inspect
import sys
import typing
from collections import ChainMap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, TypeAlias, TypeVar, overload

import numpy as np
from numpy.typing import ArrayLike

from arael_model._errors import ModelError
from arael_model._losses import Loss

_T = TypeVar("_T")
_Method = TypeVar("_Method", bound=Callable[..., Any])

PARAMETER = "arael.Param"
Param: TypeAlias = Annotated[_T, "arael.Param"]
"""Marks a field as an unknown: `Param[float]`, `Param[Vec3]`, `Param[Quat]`, `Param[Manifold]`."""

REQUIRED: Any = Ellipsis
Guard: TypeAlias = Callable[..., Any] | str | None
Hard: TypeAlias = Literal["equality", "inequality"] | None
LossSource: TypeAlias = Loss | Callable[..., Loss | None] | None


@dataclass(frozen=True)
class FieldOptions:
    default: Any = REQUIRED
    default_factory: Callable[[], Any] | None = None
    table: str | None = None
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None
    fixed: bool = False
    skip: bool = False
    constraint_id: bool = False
    columns: Mapping[str, Any] | None = None


def field(
    default: Any = REQUIRED,
    *,
    default_factory: Callable[[], Any] | None = None,
    table: str | None = None,
    bounds: tuple[ArrayLike | None, ArrayLike | None] | None = None,
    fixed: bool = False,
    skip: bool = False,
    constraint_id: bool = False,
    columns: Mapping[str, Any] | None = None,
) -> Any:
    """Options for one field of a model. With none, it tells editors that a table starts empty.

    Args:
        default: The value of a field that is not given.
        default_factory: Called for each item instead, for mutable Python objects.
        table: The table that a `Ref` points into: a path from the root (`"poses"`), or from another
            reference of the item or its `parent` (`"pose.features"`: a feature of that very pose).
        bounds: `(lower, upper)` for a scalar or vector `Param`; None leaves a side open.
        fixed: The `Param` starts out fixed.
        skip: Keep any Python object here, out of the solver's sight.
        constraint_id: This `int` field receives the id that the item's Jacobian rows carry.
        columns: For a bare `Table`, the names and types of its columns, in place of an item class.
    """
    return FieldOptions(
        default, default_factory, table, bounds, fixed, skip, constraint_id, columns
    )


@dataclass(frozen=True, eq=False)
class ConstraintOptions:
    name: str | None = None
    guard: Guard = None
    loss: LossSource = None
    over: str | None = None
    hard: Hard = None


@overload
def constraint(method: _Method, /) -> _Method: ...
@overload
def constraint(
    *,
    name: str | None = None,
    guard: Guard = None,
    loss: LossSource = None,
    over: str | None = None,
) -> Callable[[_Method], _Method]: ...
def constraint(
    method: Any = None,
    /,
    *,
    name: str | None = None,
    guard: Guard = None,
    loss: LossSource = None,
    over: str | None = None,
) -> Any:
    """Mark a method as a residual block that holds for every item of its class.

    The method returns scalars, vectors or nested lists of them. It runs on symbolic stand-ins, not
    once per item. After `self` it may take `root` and `parent`, by those names.

    Args:
        name: The label in diagnostics; the method's name by default.
        guard: A condition with the method's optional arguments, or the name of a field. Items for
            which it is false are left out.
        loss: A robust `Loss`, or a function like `guard` that builds one from fields.
        over: The name of one of the class's tables. The constraint then holds for each item of that
            table, which the method receives after `self`.
    """
    return _marked(method, ConstraintOptions(name, guard, loss, over))


@overload
def equality(method: _Method, /) -> _Method: ...
@overload
def equality(
    *, name: str | None = None, guard: Guard = None, over: str | None = None
) -> Callable[[_Method], _Method]: ...
def equality(
    method: Any = None, /, *, name: str | None = None, guard: Guard = None, over: str | None = None
) -> Any:
    """Mark a method as a hard constraint: all that it returns must be zero.

    The method and the options are as for `constraint`. It adds nothing to the cost, and a converged
    solve meets it to 1e-8 in its own units.
    """
    return _marked(method, ConstraintOptions(name, guard, None, over, "equality"))


@overload
def inequality(method: _Method, /) -> _Method: ...
@overload
def inequality(
    *, name: str | None = None, guard: Guard = None, over: str | None = None
) -> Callable[[_Method], _Method]: ...
def inequality(
    method: Any = None, /, *, name: str | None = None, guard: Guard = None, over: str | None = None
) -> Any:
    """Mark a method as a hard constraint: all that it returns must be zero or less.

    For `a <= b`, return `a - b`. Otherwise it is like `equality`.
    """
    return _marked(method, ConstraintOptions(name, guard, None, over, "inequality"))


def _marked(method: Any, options: ConstraintOptions) -> Any:
    """The marked method; with no method, the decorator that marks one."""
    decorator = f"@{options.hard or 'constraint'}"

    def mark(function: Any) -> Any:
        if not inspect.isfunction(function):
            raise ModelError(
                f"{decorator} decorates a method, got {function!r}; "
                f'options are keywords, as in {decorator}(name="...")'
            )
        if function.__dict__.get("_arael_constraint", options).hard != options.hard:
            raise ModelError(
                f"{function.__qualname__} is marked as another kind of constraint already; "
                f"give {decorator} a method of its own"
            )
        function.__dict__["_arael_constraint"] = options
        return function

    return mark if method is None else mark(method)


class Declaration:
    """What `@model` knows of a class. Annotations are resolved on first use."""

    def __init__(
        self,
        cls: type,
        root: bool,
        dtype: np.dtype[Any],
        options: dict[str, FieldOptions],
        scope: dict[str, Any],
    ) -> None:
        self.cls, self.root, self.dtype, self.options = cls, root, dtype, options
        # Filled on first use by `layout_of` and `tree_of`.
        self.layout: Any = None
        self.tree: Any = None
        self._scope = scope
        self._hints: dict[str, Any] | None = None

    @property
    def hints(self) -> dict[str, Any]:
        """The type of each field."""
        if self._hints is None:
            module = getattr(sys.modules.get(self.cls.__module__), "__dict__", {})
            scope = ChainMap(self._scope, {self.cls.__name__: self.cls}, module)
            try:
                hints = typing.get_type_hints(self.cls, localns=scope, include_extras=True)
            except NameError as error:
                raise ModelError(
                    f"{self.cls.__name__}: an annotation cannot be resolved ({error}); "
                    "define or import that name before the model is used"
                ) from None
            self._hints, self._scope = {name: hints[name] for name in self.options}, {}
        return self._hints

    def learn(self, later: type) -> None:
        """Let annotations name a model that the same function declared after this one."""
        function = self.cls.__qualname__.rpartition(".")[0]
        if self._hints is None and later.__qualname__.rpartition(".")[0] == function:
            self._scope.setdefault(later.__name__, later)

    def constraints(self) -> list[tuple[Callable[..., Any], ConstraintOptions]]:
        """The marked methods, inherited ones first."""
        members = {k: v for base in reversed(self.cls.__mro__) for k, v in vars(base).items()}
        return [
            (member, member.__dict__["_arael_constraint"])
            for member in members.values()
            if inspect.isfunction(member) and "_arael_constraint" in member.__dict__
        ]

    def __getstate__(self) -> dict[str, Any]:
        # cloudpickle sends the classes of a script by value; what is derived stays behind.
        return {**vars(self), "_hints": self.hints, "_scope": {}, "layout": None, "tree": None}


def is_class_variable(annotation: Any) -> bool:
    if isinstance(annotation, str):
        return annotation.removeprefix("typing.").startswith("ClassVar")
    return annotation is ClassVar or typing.get_origin(annotation) is ClassVar


def declaration_of(cls: Any) -> Declaration | None:
    """The declaration of a class that `@model` decorated, or of such a base class."""
    found = getattr(cls, "_arael_declaration", None) if isinstance(cls, type) else None
    return found if isinstance(found, Declaration) else None
