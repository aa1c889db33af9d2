"""Many equations as an arael model, with one table and one compiled kernel per formula."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import arael_model
import arael_sym as sym
from arael_lm.arrays import Doubles
from arael_model import Item, Param, Root, constraint, model
from arael_sketch._document.formulas import Formula, Group

_Ref: Any = arael_model.Ref
_Table: Any = arael_model.Table


@model
class Unknown(Item):
    value: Param[float]


@lru_cache(maxsize=256)
def _item_class(formula: Formula) -> type:
    names = [symbol.name for symbol in formula.inputs]
    unknowns, data = names[: formula.width], names[formula.width :]

    def residual(self: Any) -> sym.Expr:
        values = [getattr(self, name).value for name in unknowns]
        values += [getattr(self, name) for name in data]
        return sym.substitute([formula.residual], dict(zip(formula.inputs, values, strict=True)))[0]

    fields = dict.fromkeys(unknowns, _Ref[Unknown]) | dict.fromkeys(data, float)
    body = {"__annotations__": fields, "residual": constraint(residual)}
    return model(type("Equation", (Item,), body))


@lru_cache(maxsize=64)
def _root_class(formulas: tuple[Formula, ...]) -> Any:
    tables = {f"group{k}": _Table[_item_class(formula)] for k, formula in enumerate(formulas)}
    body = {"__annotations__": {"unknowns": _Table[Unknown], **tables}}
    return model(root=True)(type("Equations", (Root,), body))


class CompiledEquations:
    """The residuals and the Jacobian of `groups`, in their order."""

    def __init__(self, groups: list[Group], start: Doubles) -> None:
        self._model = _root_class(tuple(group.formula for group in groups))()
        self._model.unknowns.extend(value=start)
        for k, group in enumerate(groups):
            names = [symbol.name for symbol in group.formula.inputs]
            columns = dict(zip(names, [*group.columns.T, *group.data.T], strict=True))
            getattr(self._model, f"group{k}").extend(columns)

    def rebind(self, group: int, row: int, data: tuple[float, ...]) -> None:
        item = getattr(self._model, f"group{group}")[row]
        for k, value in enumerate(data):
            setattr(item, f"k{k}", value)

    def __call__(self, x: Doubles) -> tuple[Doubles, Any]:
        jacobian = self._model.calc_jacobian(x, robust=False)
        return jacobian.residuals, jacobian.matrix
