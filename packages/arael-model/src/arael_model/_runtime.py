"""Constraints that are known only at run time: formulas, functions and plain numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

import arael_sym as sym
from arael_model._compiler.rules import Rule
from arael_model._compiler.standins import ROOT, SELF, Recorder, Setting, Slot, SymbolicPlace
from arael_model._errors import ModelError, suggest
from arael_model._losses import Loss
from arael_model._schema.declaration import Guard, LossSource
from arael_model._storage.links import bound_row
from arael_model._storage.place import place_of
from arael_model._storage.refs import Ref
from arael_model._storage.store import Store

Residual = str | sym.Expr | Sequence[str | sym.Expr] | Callable[..., Any]
_RESERVED = (SELF, ROOT, "parent")


class _Added:
    name: str
    _top: Store

    def remove(self) -> None:
        """Take the constraint out of its model."""
        self._top.require_unlocked()
        if self not in self._top.added:
            raise ModelError(f"constraint {self.name!r} has already been removed")
        self._top.added.remove(self)
        self._top.version += 1

    def _join(self) -> None:
        self._top.require_unlocked()
        self._top.added.append(self)
        self._top.version += 1

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.name!r}>"


class RuntimeConstraint(_Added):
    """What `add_constraint` returns. `constraint[name] = value` rebinds, with no recompilation."""

    def __init__(
        self,
        store: Store,
        residual: Residual,
        bind: Mapping[str, Any],
        name: str,
        guard: Guard,
        loss: LossSource,
        functions: Any,
    ) -> None:
        self.name, self._top, self._store = name, store.top, store
        self._guard, self._loss = guard, loss
        self._residual = residual if callable(residual) else _formulas(residual, functions)
        self._bound = {key: self._checked(key, value) for key, value in bind.items()}
        self._made: Rule | None = None

    def __getitem__(self, name: str) -> Any:
        if name not in self._bound:
            raise ModelError(
                f"constraint {self.name!r} binds no {name!r}; {suggest(name, self._bound)}"
            )
        return self._bound[name]

    def __setitem__(self, name: str, value: Any) -> None:
        old, new = self[name], self._checked(name, value)
        if isinstance(old, Ref) or _form(old) != _form(new):
            self._top.require_unlocked()
            self._top.version += 1
        if _form(old) != _form(new):
            self._made = None
        self._bound[name] = new

    def _references(self) -> list[Ref[Any]]:
        return [value for value in self._bound.values() if isinstance(value, Ref)]

    def _rule(self) -> Rule:
        if self._made is None:
            residual = self._residual
            body = residual if callable(residual) else partial(_resolve_names, residual)
            forms = {name: _form(value) for name, value in self._bound.items()}
            node, title = self._store.node, repr(self.name)
            self._made = _BoundRule(
                self.name, title, node, body, self._guard, self._loss, forms=forms
            )
        return self._made

    def _checked(self, name: str, value: Any) -> Any:
        if not (isinstance(name, str) and name.isidentifier()) or name in _RESERVED:
            raise ModelError(
                f"constraint {self.name!r}: {name!r} cannot be bound; use another name"
            )
        if (place := place_of(value)) is not None:
            bound_row(self._top, name, value)
            return Ref(place)
        if isinstance(value, sym.Quat | sym.SE2 | sym.SE3 | sym.Sim3):
            return value
        with suppress(ValueError):  # rows of unequal length
            array = np.asarray(value)
            if array.dtype.kind in "fiub" and array.ndim <= 2 and array.size:
                return (float, sym.Vec, sym.Mat)[array.ndim](array.astype(np.float64).tolist())
        raise ModelError(
            f"constraint {self.name!r}: bind {name!r} to a Ref, a number, a vector or a "
            f"matrix, got {type(value).__name__}"
        )

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_made": None}


class NumericConstraint(_Added):
    """What `add_numeric_constraint` returns."""

    def __init__(
        self,
        top: Store,
        function: Callable[..., Any],
        items: Iterable[Any],
        name: str,
        loss: Loss | None,
    ) -> None:
        self.name, self._top, self._function, self._loss = name, top, function, loss
        if not callable(function):
            raise ModelError(f"constraint {name!r}: expected a function, got {function!r}")
        self._check_loss(loss)
        self._items: list[Ref[Any]] = []
        for k, item in enumerate(items):
            if (place := place_of(item)) is None:
                raise ModelError(f"constraint {name!r}: item {k} is no Ref or item, got {item!r}")
            bound_row(top, f"item {k}", item)
            self._items.append(Ref(place))

    def _references(self) -> list[Ref[Any]]:
        return self._items

    def _check_loss(self, loss: object) -> None:
        if not isinstance(loss, Loss | None):
            raise ModelError(f"constraint {self.name!r}: expected a Loss or None, got {loss!r}")


@dataclass(eq=False)
class _BoundRule(Rule):
    forms: dict[str, Any] = field(default_factory=dict)

    def arguments(self, recorder: Recorder) -> tuple[list[Any], dict[str, Any]]:
        item = SymbolicPlace(recorder, self.slot).view()
        named = {SELF: item, ROOT: SymbolicPlace(recorder, Slot((ROOT,), self.node.top)).view()}
        if self.node.parent:
            named["parent"] = SymbolicPlace(recorder, self.slot.owner()).view()
        for name, form in self.forms.items():
            if not isinstance(form, type):
                named[name] = SymbolicPlace(recorder, Slot((name,), form)).view()
            elif form is float:
                named[name] = recorder.input(name, Setting("bound", name))
            else:
                kind: Any = form
                named[name] = kind.from_flat(
                    recorder.input(f"{name}[{k}]", Setting("bound", name, k))
                    for k in range(int(np.prod(kind.shape)))
                )
        return [item], named


def _form(value: Any) -> Any:
    """What of a bound value shapes the kernel: an item's table, or the type of the numbers."""
    return value._arael_place.settle().store.node if isinstance(value, Ref) else type(value)


def _formulas(residual: Any, functions: Any) -> list[sym.Expr]:
    entries = [residual] if isinstance(residual, str | sym.Expr) else residual
    if not isinstance(entries, Iterable):
        raise ModelError(f"a residual is a formula, a list of them or a function, got {residual!r}")
    return sym.flatten([sym.parse(e, functions) if isinstance(e, str) else e for e in entries])


def _resolve_names(formulas: list[sym.Expr], /, **named: Any) -> list[sym.Expr]:
    """A name is a bound one, else a field of the item, else a field of the root."""
    scopes = [named[SELF], named[ROOT]]
    values = {}
    for variable in sym.free_symbols(formulas):
        head, *path = variable.name.split(".")
        holder = next((scope for scope in scopes if hasattr(type(scope), head)), None)
        if head not in named and holder is None:
            fields = [name for scope in scopes for name in scope._arael_declaration.options]
            known = dict.fromkeys([*fields, *named])
            raise ModelError(
                f"the name {head!r} is no field and is not bound; {suggest(head, known)}"
            )
        value, path = (named[head], path) if head in named else (holder, [head, *path])
        for part in path:
            if part.startswith("_"):
                raise ModelError(f"{variable.name!r}: a formula cannot read private names")
            value = getattr(value, part)
        if not isinstance(value, sym.Expr | float | int):
            raise ModelError(
                f"{variable.name!r} is not a number but {type(value).__name__}; "
                "name one of its parts, as in pos.x"
            )
        values[variable] = value
    return sym.substitute(formulas, values)
