"""Hash-consing: equal structure is one object, held only as long as somebody uses it."""

from __future__ import annotations

import math
import threading
import weakref
import zlib
from collections.abc import Hashable
from typing import TYPE_CHECKING, Any

from . import _expr
from ._ops import OPCODES

if TYPE_CHECKING:
    from ._expr import Expr
    from ._function import Function


class _Entry(weakref.ref):  # type: ignore[type-arg]
    __slots__ = ("key",)
    key: Hashable


# Keys hold the ids of the arguments, which a live node keeps alive and therefore unique.
_table: dict[Hashable, _Entry] = {}
_lock = threading.RLock()  # reentrant, because the collector may call _forget at any allocation


def _forget(entry: _Entry, table: dict[Hashable, _Entry] = _table, lock: Any = _lock) -> None:
    with lock:  # the defaults outlive the module's globals at interpreter exit
        if table.get(entry.key) is entry:
            del table[entry.key]


def _intern(
    key: Hashable,
    op: str,
    args: tuple[Expr, ...],
    seed: int,
    value: float = math.nan,
    name: str = "",
    function: Function | None = None,
) -> Expr:
    with _lock:
        known = _table.get(key)
        new: Any = None if known is None else known()
        if new is None:
            new = _expr.Fields()
            new.op, new.args, new.value, new.name, new.function = op, args, value, name, function
            # Unlike those of strings, hashes of numbers are the same in every process.
            for arg in args:
                name = name or arg._order[0]
                seed = hash((seed, arg._order[1]))
            new._order = (name, seed)
            new.__class__ = _expr.Expr  # freezes it
            entry = _table[key] = _Entry(new, _forget)
            entry.key = key
        return new  # type: ignore[no-any-return]


def _checksum(name: str) -> int:
    return zlib.crc32(name.encode(errors="backslashreplace"))


def node(op: str, *args: Expr) -> Expr:
    """The node of an operation exactly as given, with no folding."""
    return _intern((op, *map(id, args)), op, args, OPCODES[op])


def call_node(function: Function, *args: Expr) -> Expr:
    key = (function, *map(id, args))
    return _intern(key, "call", args, _checksum(function.name), function=function)


def const(value: float) -> Expr:
    if value != value:
        return _intern(None, "const", (), 0)
    return _intern(value, "const", (), hash(value), value + 0.0)  # -0.0 becomes 0.0


def symbol(name: str) -> Expr:
    """The variable called `name`, which may be any string. Equal names give the same object."""
    if not isinstance(name, str):
        raise TypeError(f"a symbol's name is a string, got {type(name).__name__}")
    return _intern(name, "symbol", (), _checksum(name), name=name)


def symbols(names: str) -> tuple[Expr, ...]:
    """A tuple of symbols from names separated by spaces or commas: `x, y = symbols("x y")`."""
    return tuple(map(symbol, names.replace(",", " ").split()))
