"""A problem that is given as formulas: as a user's model, and as functions for SciPy."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import arael as ar
from arael_lm.arrays import Doubles


class Formulas:
    """Each of `residuals` is evaluated for every row of `columns`."""

    def __init__(
        self, residuals: Sequence[ar.Expr], names: Sequence[str], columns: Mapping[str, ArrayLike]
    ) -> None:
        self.names, self._exprs = tuple(names), list(residuals)
        self._columns = {name: np.asarray(column, float) for name, column in columns.items()}
        self._partials = [r.diff(ar.sym.symbol(name)) for name in names for r in residuals]

    def model(self, start: ArrayLike, bounds: tuple[Any, Any] | None = None) -> Any:
        values = dict(zip(self.names, np.asarray(start), strict=True))
        model = _model_class(self.names, tuple(self._columns))(**values)
        if bounds is not None:
            for name, lower, upper in zip(self.names, *bounds, strict=True):
                model.set_bounds(name, lower, upper)
        if self._columns:
            model.rows.extend(**self._columns)
        model.add_constraint(self._exprs, over=model.rows if self._columns else None)
        return model

    def residuals(self, x: ArrayLike) -> Doubles:
        return self._evaluate(self._exprs, x).ravel()

    def jacobian(self, x: ArrayLike) -> Doubles:
        return self._evaluate(self._partials, x).reshape(len(self.names), -1).T

    def cost(self, x: ArrayLike) -> float:
        with np.errstate(over="ignore"):
            return float(np.sum(self.residuals(x) ** 2))

    def _evaluate(self, exprs: list[ar.Expr], x: ArrayLike) -> Doubles:
        inputs: dict[Any, Any] = dict(zip(self.names, np.asarray(x), strict=True)) | self._columns
        rows = len(next(iter(self._columns.values()), [0]))
        with np.errstate(all="ignore"):
            return np.array([np.broadcast_to(v, rows) for v in ar.sym.evaluate(exprs, inputs)])


@cache
def _model_class(names: tuple[str, ...], columns: tuple[str, ...]) -> Any:
    row = ar.model(type("Row", (ar.Item,), {"__annotations__": dict.fromkeys(columns, float)}))
    declared: Any = ar
    fields = dict.fromkeys(names, declared.Param[float]) | {"rows": declared.Table[row]}
    return ar.model(type("Model", (ar.Root,), {"__annotations__": fields}))


def by_scipy(
    formulas: Formulas,
    start: ArrayLike,
    bounds: tuple[Any, Any] | None = None,
    careful: bool = False,
) -> Doubles:
    """`least_squares` on its defaults or, if `careful`, with the Jacobian and tight tolerances."""
    from scipy.optimize import least_squares

    options: dict[str, Any] = {} if bounds is None else {"bounds": bounds}
    if careful:
        options |= dict.fromkeys(["ftol", "xtol", "gtol"], 1e-15)
        options |= {"jac": formulas.jacobian, "max_nfev": 2000}
    x0 = np.asarray(start if bounds is None else np.clip(start, *bounds), float)
    try:
        with np.errstate(all="ignore"):
            return np.asarray(least_squares(formulas.residuals, x0, **options).x)
    except (ValueError, np.linalg.LinAlgError):  # it refuses what is not finite
        return x0
