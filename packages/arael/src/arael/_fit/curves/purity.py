"""Whether a function must give the same trace as before, which then need not be made again."""

from __future__ import annotations

from collections.abc import Callable
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np


class Reads(NamedTuple):
    """All that a function's code can read beside its arguments: namespaces, names and values."""

    globals: dict[str, Any]
    entries: list[tuple[dict[str, Any], str, object]]

    def hold_for(self, function: Callable[..., Any]) -> bool:
        """`function` must have the code and the defaults of the one that was examined."""
        if function.__globals__ is not self.globals:
            return False
        return all(namespace.get(name) is value for namespace, name, value in self.entries)


def reads_of(function: Callable[..., Any]) -> Reads | None:
    """None unless the function reads only numbers and ufuncs, directly or from modules."""
    if type(function) is not FunctionType or function.__closure__ or function.__kwdefaults__:
        return None
    code = function.__code__
    if any(isinstance(constant, CodeType) for constant in code.co_consts):
        return None
    if not all(type(default) in (int, float) for default in function.__defaults__ or ()):
        return None
    # The code does not say which namespace a name is looked up in, so all are watched.
    namespaces, entries, found = [function.__globals__], [], set()
    for namespace in namespaces:
        for name in code.co_names:
            value = namespace.get(name)
            entries.append((namespace, name, value))
            if name not in namespace:
                continue
            found.add(name)
            if type(value) is ModuleType:
                if not any(vars(value) is known for known in namespaces):
                    namespaces.append(vars(value))
            elif not _is_constant(value):
                return None
    return Reads(function.__globals__, entries) if found.issuperset(code.co_names) else None


def _is_constant(value: object) -> bool:
    if isinstance(value, np.ufunc):  # one that takes only objects wraps a Python function
        return any("O" not in signature for signature in value.types)
    return type(value) in (int, float, np.float64) or value is np.where
