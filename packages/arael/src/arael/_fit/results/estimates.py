"""The parameters that a fit found, their uncertainty, and how good the fit is."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from importlib import import_module
from numbers import Real
from typing import Any

import numpy as np

import arael_sym as sym
from arael._fit.curves.equation import parse_formula
from arael._fit.errors import FitError, suggestion
from arael._fit.inputs.times import TimeScale
from arael._fit.solving.diagnosis import diagnose
from arael._fit.solving.minimum import Minimum
from arael._fit.solving.problem import Problem
from arael._fit.solving.profile import profile_limits
from arael_lm.arrays import Doubles


class Estimates:
    """The numbers of a `FitResult`, which documents the attributes."""

    def __init__(
        self,
        problem: Problem,
        found: Minimum,
        absolute: bool,
        warnings: list[str],
        time_scale: TimeScale | None,
    ) -> None:
        self._sets, self._parameters, self._loss = problem.sets, problem.parameters, problem.loss
        self._information, self._absolute = found.information, absolute
        self._values = problem.parameters.values(found.x)
        self.names = tuple(problem.parameters.names)
        self.values = dict(zip(self.names, self._values, strict=True))
        self.end_cost, self.iterations = found.cost, found.iterations
        self.points, self.dof = problem.count, problem.count - problem.size
        self.time_scale = time_scale
        self.status, diagnosed = diagnose(problem, found)
        self.converged = self.status.converged
        if not self.dof and not absolute:
            diagnosed.append(
                "there are as many parameters as points, so there are no standard errors"
            )
        self.warnings = list(dict.fromkeys(warnings + diagnosed))

    @property
    def fixed(self) -> tuple[str, ...]:
        """The names of the parameters that were fixed."""
        return tuple(name for name in self.names if name not in self._unknown_of)

    @property
    def reduced_chi_square(self) -> float:
        """`end_cost / dof`; NaN if there are no degrees of freedom."""
        return self.end_cost / self.dof if self.dof else math.nan

    @cached_property
    def r_squared(self) -> float:
        """One less the squared residuals over the data's squared deviations from each set's mean.

        Neither is weighted. It is NaN for constant data.
        """
        left = [data.left(data.own(self._values)) for data in self._sets]
        right = [data.right(data.own(self._values)) for data in self._sets]
        missed = sum(np.linalg.norm(y - f) ** 2 for y, f in zip(left, right, strict=True))
        total = sum(len(y) * y.var() for y in left if (y != y[0]).any())
        return float(1 - missed / total) if total else math.nan

    @property
    def aic(self) -> float:
        """Akaike's criterion for `n` points and `k` unknowns: `n log(end_cost/n) + 2k`."""
        return self._deviance + 2 * (self.points - self.dof)

    @property
    def bic(self) -> float:
        """Schwarz's criterion for `n` points and `k` unknowns: `n log(end_cost/n) + k log(n)`."""
        return self._deviance + math.log(self.points) * (self.points - self.dof)

    @cached_property
    @np.errstate(all="ignore")
    def covariance(self) -> Doubles:
        """`(J'J)^-1`, times the reduced chi-square unless the sigmas are absolute.

        The row and column of a parameter without a standard error are NaN.
        """
        return self._inverse(self.names) * self._variance

    @cached_property
    def stderr(self) -> dict[str, float | None]:
        """Standard errors; None for a parameter that is fixed, undetermined or at a bound."""
        errors: dict[str, float | None] = dict.fromkeys(self.names)
        factor, variances = self._variance, self._information.variances.tolist()
        for k, variance in zip(self._parameters.free, variances, strict=True):
            if variance * factor < math.inf:
                errors[self.names[k]] = math.sqrt(variance * factor)
        return errors

    @cached_property
    def correlation(self) -> Doubles:
        """The covariance, scaled to a diagonal of ones."""
        return self._correlation(self.names)

    @np.errstate(all="ignore")
    def interval(self, name: str, level: float = 0.95) -> tuple[float, float]:
        """The lower and upper confidence limits of a parameter, by profiling the cost.

        At a limit, the best fit with the parameter held there is worse by an amount that is just
        significant. The limits need not be symmetric, and for a linear model are Student's. Where
        the data set no limit, it is the parameter's bound, or infinite.
        """
        if self._known(name, "interval") not in self._unknown_of:
            raise FitError(f"interval: {name!r} is fixed, so it has no confidence interval")
        rise = self._quantile(level) ** 2 * self._variance
        if (name, level) not in self._profiled:
            problem = Problem(self._sets, self._parameters, self._loss)
            limits = profile_limits(problem, self._information, self._unknown_of[name], rise)
            self._profiled[name, level] = limits
        return self._profiled[name, level]

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """The `interval` of each parameter that is not fixed."""
        return {name: self.interval(name, level) for name in self._unknown_of}

    @np.errstate(all="ignore")
    def derived(self, formula: str) -> tuple[float, float | None]:
        """The value and the standard error of a formula of the parameters, such as `log(2)/k`.

        The error is propagated to first order, with the correlations. It is None if the data do not
        determine the quantity.
        """
        expr = parse_formula(formula)
        values = {s: self.values[self._known(s.name, "derived")] for s in expr.free_symbols}
        moving = [s for s in values if s.name in self._unknown_of]
        value, *gradient = map(float, sym.evaluate([expr, *map(expr.diff, moving)], values))
        unknowns = [self._unknown_of[s.name] for s in moving]
        information = self._information
        variance = information.propagate(np.array([gradient]), unknowns)[0] * self._variance
        known = variance < math.inf and set(unknowns).isdisjoint(
            information.flat + information.pressed
        )
        return value, math.sqrt(variance) if known and math.isfinite(value) else None

    def to_frame(self, level: float | None = None) -> Any:
        """A pandas frame with a row for each parameter: its `value`, `stderr` and `fixed`.

        With a `level`, the columns `lower` and `upper` hold each `interval`.
        """
        columns: dict[str, Any] = {
            "value": self._values,
            "stderr": np.array(list(self.stderr.values()), float),
            "fixed": [name not in self._unknown_of for name in self.names],
        }
        if level is not None:
            intervals = self.intervals(level)
            limits = [intervals.get(name, (math.nan, math.nan)) for name in self.names]
            columns["lower"], columns["upper"] = zip(*limits, strict=True)
        return data_frame(columns, self.names, "parameter")

    @cached_property
    def _profiled(self) -> dict[tuple[str, float], tuple[float, float]]:
        return {}

    @cached_property
    def _unknown_of(self) -> dict[str, int]:
        return {self.names[k]: j for j, k in enumerate(self._parameters.free)}

    @property
    def _variance(self) -> float:
        """Of a weighted residual."""
        return 1.0 if self._absolute else self.reduced_chi_square

    @property
    def _deviance(self) -> float:
        return self.points * math.log(self.end_cost / self.points) if self.end_cost else -math.inf

    def _known(self, name: str, method: str) -> str:
        if name not in self.values:
            hint = suggestion(name, self.names, "parameters")
            raise FitError(f"{method}: there is no parameter {name!r}; {hint}")
        return name

    def _quantile(self, level: float) -> float:
        """How many standard errors a two-sided limit lies away: Student's t, or normal."""
        from scipy.special import ndtri, stdtrit  # slow to import

        if not (isinstance(level, Real) and 0 < level < 1):
            raise FitError(f"level must lie between 0 and 1, as 0.95 does; got {level!r}")
        if not self.dof and not self._absolute:
            raise FitError("confidence limits need more points than parameters, or absolute sigmas")
        tail = (1 - level) / 2
        return -float(ndtri(tail) if self._absolute else stdtrit(self.dof, tail))

    def _inverse(self, names: Sequence[str]) -> Doubles:
        """Of `J'J`, for these parameters."""
        if len(names) == len(self.names) == len(self._parameters.free):
            return self._information.inverse()
        free = [k for k, name in enumerate(names) if name in self._unknown_of]
        inverse = np.full((len(names),) * 2, np.nan)
        unknowns = [self._unknown_of[names[k]] for k in free]
        inverse[np.ix_(free, free)] = self._information.covariance(unknowns)
        return inverse

    @np.errstate(all="ignore")
    def _correlation(self, names: Sequence[str]) -> Doubles:
        inverse = self._inverse(names)
        sizes = np.sqrt(inverse.diagonal())
        return np.asarray(np.clip(inverse / sizes / sizes[:, None], -1, 1))


def data_frame(columns: dict[str, Any], rows: Sequence[str] | None, kind: str) -> Any:
    try:
        pandas = import_module("pandas")
    except ImportError as error:
        raise ImportError("to_frame needs pandas: pip install pandas") from error
    return pandas.DataFrame(columns, rows).rename_axis(kind)
