"""What a fit found."""

from __future__ import annotations

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from arael._fit.errors import FitError, listed
from arael._fit.inputs.data import Columns, Frame, has_columns
from arael._fit.results.report import report
from arael._fit.solving import uncertainty
from arael._fit.solving.descent import Outcome
from arael._fit.solving.problem import Problem
from arael_lm import Status
from arael_lm.arrays import Doubles

if TYPE_CHECKING:
    import os

    from matplotlib.figure import Figure

_ADVICE = {
    Status.MAX_ITERS: "it was still moving when its iterations ran out",
    Status.STALLED: "no step lowers the cost, although its slope is not zero",
    Status.SINGULAR: "it ended on a plateau",
}


class FitResult:
    """The result of `fit`. `print` it for a report.

    Attributes:
        values: every parameter by name, the fixed ones too.
        names: the parameters in the order of `covariance` and `correlation`.
        fixed: the names of those that were fixed.
        status: why the fit ended.
        converged: whether that was at a minimum.
        end_cost: the sum of the squared residuals over sigma, or of their losses.
        points: the number of rows used.
        dof: `points` less the number of parameters that were not fixed.
        iterations: the steps tried.
        warnings: what the caller should know, as sentences. They are not printed.
    """

    def __init__(
        self, problem: Problem, outcome: Outcome, steps: int, absolute: bool, warnings: list[str]
    ) -> None:
        parameters, local = problem.parameters, outcome.local
        self._sets, self._free, self._loss = problem.sets, parameters.free, problem.loss
        self._local, self._absolute = local, absolute
        self._values = parameters.values(outcome.x)
        self.names = tuple(parameters.names)
        self.values = dict(zip(self.names, self._values, strict=True))
        self.status, self.end_cost, self.iterations = outcome.status, local.cost, steps
        self.points, self.dof = problem.count, problem.count - problem.size
        unknown = uncertainty.undetermined(local)
        if unknown or local.moving is not None or not self.dof or not self.status.converged:
            warnings += self._diagnose(problem, unknown)
        self.converged = self.status.converged
        self.warnings = list(dict.fromkeys(warnings))

    @property
    def fixed(self) -> tuple[str, ...]:
        return tuple(name for k, name in enumerate(self.names) if k not in self._free)

    @property
    def reduced_chi_square(self) -> float:
        """`end_cost / dof`; NaN if there are no degrees of freedom."""
        return self.end_cost / self.dof if self.dof else math.nan

    @cached_property
    @np.errstate(all="ignore")
    def covariance(self) -> Doubles:
        """`(J'J)^-1`, times the reduced chi-square unless the sigmas are absolute.

        The row and column of a parameter without a standard error are NaN.
        """
        return self._inverse * (1.0 if self._absolute else self.reduced_chi_square)

    @cached_property
    def stderr(self) -> dict[str, float | None]:
        """Standard errors; None for a parameter that is fixed, undetermined or at a bound."""
        variances = zip(self.names, self.covariance.diagonal().tolist(), strict=True)
        return {name: math.sqrt(v) if v < math.inf else None for name, v in variances}

    @cached_property
    @np.errstate(all="ignore")
    def correlation(self) -> Doubles:
        """The covariance, scaled to a diagonal of ones."""
        sizes = np.sqrt(self._inverse.diagonal())
        return np.asarray(np.clip(self._inverse / sizes / sizes[:, None], -1, 1))

    @cached_property
    def residuals(self) -> Doubles:
        """Left side minus right for each row used, not divided by sigma; set after set."""
        return np.concatenate([np.subtract(*data.sides(self._values)) for data in self._sets])

    def predict(self, data: Any = None, /, *, data_set: int = 0, **columns: Any) -> Any:
        """The right side of the equation: a float for numbers, an array for arrays.

        Give the predictors by name, as a data set or, if there is only one, as an array. With
        none, the rows that were fitted are used. One given by name overrides that in `data`.
        `data_set` selects the model and its parameters.
        """
        if not 0 <= data_set < len(self._sets):
            raise FitError(f"predict: data_set must be 0 to {len(self._sets) - 1}, got {data_set}")
        chosen = self._sets[data_set]
        if data is None and not columns:
            return chosen.sides(self._values)[1].copy()
        inputs = _predictors(chosen.curve.predictors, data, columns)
        with np.errstate(all="ignore"):
            right = chosen.curve.right(inputs, chosen.own(self._values))
        right = np.broadcast_to(right, np.shape(next(iter(inputs.values()), data)))
        return right.copy() if right.ndim else float(right)

    def report(self, *, warnings: bool = True) -> str:
        """The model, the parameters with their errors, strong correlations and the warnings."""
        text = report(self, [data.curve.text for data in self._sets], self._loss)
        return "\n".join([text, *(f"warning: {line}" for line in self.warnings if warnings)])

    def plot(self, path: str | os.PathLike[str] | None = None) -> Figure:
        """Draw the data and the curve above the residuals, and save it if there is a `path`.

        The extension chooses the format. Needs matplotlib.
        """
        from arael._figures import save_figure
        from arael._fit.results.plot import draw

        figure = draw(self._sets, self._values)
        if path is not None:
            save_figure(figure, path)
        return figure

    def __str__(self) -> str:
        return self.report()

    def __repr__(self) -> str:
        values = ", ".join(f"{name}={value:.6g}" for name, value in self.values.items())
        return f"<FitResult {self.status}: {values}>"

    @cached_property
    def _inverse(self) -> Doubles:
        inverse = uncertainty.inverse_information(self._local)
        if len(inverse) == len(self.names):
            return inverse
        full = np.full((len(self.names),) * 2, np.nan)
        full[np.ix_(self._free, self._free)] = inverse
        return full

    def _diagnose(self, problem: Problem, unknown: list[int]) -> list[str]:
        local, names = self._local, [self.names[k] for k in self._free]
        flat = [j for j in uncertainty.flat(local) if j in unknown]
        inexact = local.cost > (100 * local.noise) ** 2
        if self.status.converged and inexact and set(flat).difference(problem.linear):
            self.status = Status.SINGULAR
        found = []
        if not self.status.converged:
            found.append(f"the fit did not converge: {_ADVICE[self.status]}; try another start")
        if flat:
            found.append(
                f"{listed(names[j] for j in flat)} cannot be determined: "
                "no effect on the curve near these values"
            )
        if tied := [names[j] for j in unknown if j not in flat]:
            found.append(
                f"{listed(tied)} cannot be determined separately: a change in one is undone by the "
                "others; fix one, or check for a mistyped column name"
            )
        if pressed := [name for j, name in enumerate(names) if uncertainty.pressed(local, j)]:
            found.append(f"{listed(pressed)} ended at a bound, where there is no standard error")
        if not self.dof and not self._absolute:
            found.append("there are as many parameters as points, so there are no standard errors")
        return found


def _predictors(wanted: tuple[str, ...], data: Any, by_name: dict[str, Any]) -> Columns:
    """The arguments of `predict` as arrays of one shape."""
    given = {}
    if isinstance(data, dict):
        given = {name: data[name] for name in wanted if name in data}
    elif has_columns(data):
        frame = Frame(data)
        given = {name: frame.column(name) for name in wanted if name not in by_name}
    elif data is not None and (len(wanted) == 1 or np.shape(data)[:1] == (len(wanted),)):
        given = dict(zip(wanted, [data] if len(wanted) == 1 else data, strict=True))
    given |= by_name
    if set(given) != set(wanted):
        raise FitError(f"predict: give the predictors {listed(wanted)}, by name, and nothing else")
    try:
        arrays = np.broadcast_arrays(*(np.asarray(given[name], np.float64) for name in wanted))
    except (TypeError, ValueError) as error:
        raise FitError(
            f"predict: give numbers, or arrays of one shape, for {listed(wanted)} ({error})"
        ) from None
    return dict(zip(wanted, arrays, strict=True))
