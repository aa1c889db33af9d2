"""`@model`: turning a class of annotations into a view on stored records."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, overload

import numpy as np
from numpy.typing import DTypeLike

from arael_model._errors import ModelError
from arael_model._item import FieldAccess, Item
from arael_model._root import Root
from arael_model._schema.declaration import (
    REQUIRED,
    Declaration,
    FieldOptions,
    declaration_of,
    is_class_variable,
)
from arael_model._schema.layout import row_class_name

_Class = TypeVar("_Class", bound=type)


@overload
def model(cls: _Class, /) -> _Class: ...
@overload
def model(*, root: bool = False, dtype: DTypeLike = "float64") -> Callable[[_Class], _Class]: ...
def model(cls: Any = None, /, *, root: bool = False, dtype: DTypeLike = "float64") -> Any:
    """Declare a model. Its annotated fields are parameters, data, references, models or tables.

    The class gains a constructor that takes the fields. It derives from `Root` if it is the whole
    problem, and from `Item` otherwise. A class with neither base is given the same methods, those
    of `Root` if `root` is true, but editors and type checkers cannot see them.

    Args:
        dtype: For a root, the precision of the solve: float64 or float32.
    """
    if dtype not in ("float32", "float64", "f4", "f8", float, np.float32, np.float64):
        raise ModelError(f'@model: dtype must be "float64" or "float32", got {dtype!r}')
    precision = np.dtype(dtype)
    caller = sys._getframe(1)
    # Annotations may be strings that name the locals of the function that declares the class.
    scope = {} if caller.f_locals is caller.f_globals else dict(caller.f_locals)

    def decorate(target: Any) -> Any:
        if not isinstance(target, type):
            raise ModelError(f"@model decorates a class, got {target!r}; options are keywords")
        is_root = root or issubclass(target, Root)
        if precision != np.float64 and not is_root:
            raise ModelError("@model: the root sets the precision; give dtype to the Root class")
        return _declare(target, is_root, precision, scope)

    return decorate if cls is None else decorate(cls)


def _declare(cls: Any, root: bool, dtype: np.dtype[Any], scope: dict[str, Any]) -> Any:
    options: dict[str, FieldOptions] = {}
    for base in reversed(cls.__mro__):
        inherited = vars(base).get("_arael_declaration")
        options |= inherited.options if inherited else _own_fields(base)
    for name, option in options.items():
        setattr(cls, name, FieldAccess(name))
        if option.columns is not None:
            setattr(cls, row_class_name(name), _row_class(cls, name, option.columns, scope))
    for mixin in (Root, Item) if root else (Item,):
        for name, method in vars(mixin).items():
            if inspect.isfunction(getattr(mixin, name, None)) and _lacks(cls, name):
                setattr(cls, name, method)
    declaration = Declaration(cls, root, dtype, options, scope)
    setattr(cls, "_arael_declaration", declaration)  # noqa: B010
    for earlier in filter(None, map(declaration_of, list(scope.values()))):
        earlier.learn(cls)
    return cls


def _own_fields(cls: type) -> dict[str, FieldOptions]:
    annotations = inspect.get_annotations(cls)
    for name, value in vars(cls).items():
        if isinstance(value, FieldOptions) and name not in annotations:
            raise ModelError(f"{cls.__name__}.{name} has no type; annotate it, as in {name}: float")
    fields = {}
    for name, annotation in annotations.items():
        if not is_class_variable(annotation) and not name.startswith("_arael"):
            default = vars(cls).get(name, REQUIRED)
            fields[name] = default if isinstance(default, FieldOptions) else FieldOptions(default)
    return fields


def _lacks(cls: type, name: str) -> bool:
    """What the class defines itself wins over what the decorator adds."""
    return not any(name in vars(base) for base in cls.__mro__[:-1])


def _row_class(owner: type, field: str, columns: Mapping[str, Any], scope: dict[str, Any]) -> Any:
    body = {
        "__annotations__": dict(columns),
        "__module__": owner.__module__,
        "__qualname__": f"{owner.__qualname__}.{row_class_name(field)}",
    }
    return _declare(type(f"{owner.__name__}.{field}", (), body), False, np.dtype(float), scope)
