"""Model classes that are put together at run time, from what a file turns out to hold."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import DTypeLike

import arael as ar

# Subscripting with a variable is no type to a checker.
Param: Any = ar.Param
Ref: Any = ar.Ref
Vec: Any = ar.Vec
Mat: Any = ar.Mat
_Table: Any = ar.Table

if TYPE_CHECKING:

    class DynamicRoot(ar.Root):
        """A root whose tables depend on the data."""

        def __getattr__(self, table: str) -> ar.Table[Any]: ...

else:
    DynamicRoot = ar.Root


def is_single(dtype: DTypeLike) -> bool:
    if dtype in ("float64", float, np.float64):
        return False
    if dtype in ("float32", np.float32):
        return True
    raise ValueError(f'dtype must be "float64" or "float32", got {dtype!r}')


def item_class(name: str, fields: dict[str, Any], **constraints: Any) -> type:
    """A model with `fields`. Each keyword is the label of a constraint, and its function."""
    methods = {label: ar.constraint(name=label)(body) for label, body in constraints.items()}
    return ar.model(type(name, (ar.Item,), {"__annotations__": fields, **methods}))


def root_class(name: str, module: str, tables: dict[str, type], single: bool) -> type[DynamicRoot]:
    """A root with a table of each class. For pickle to find it, `module` must have its `name`."""
    fields = {table: _Table[item] for table, item in tables.items()}
    cls = type(name, (ar.Root,), {"__annotations__": fields, "__module__": module})
    return cast(type[DynamicRoot], ar.model(dtype="float32" if single else "float64")(cls))
