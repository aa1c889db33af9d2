"""What the fits of many curves found."""

from __future__ import annotations

from collections import Counter
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from arael._fit.curves.curve import Curve
from arael._fit.inputs.times import TimeScale
from arael._fit.many.fitting import Fits
from arael._fit.results.estimates import data_frame
from arael._fit.results.report import aligned, model_lines
from arael._wording import counted
from arael_lm.arrays import Doubles


class FitManyResult:
    """The result of `fit_many`. Each array has the shape of `ys` without its last axis.

    Attributes:
        names: the parameters, in the order of `covariance`.
        values: an array for each parameter; NaN where a curve could not be fitted.
        converged: whether each curve's fit ended at a minimum that determines its parameters.
        status: why each ended, as a `Status`.
        end_cost: the sum of the squared residuals over sigma, or of their losses.
        points: the number of points used; a complex one counts twice.
        dof: `points` less the number of parameters that were not fixed.
        iterations: the steps tried.
        warnings: what the caller should know, as sentences. They are not printed.
        time_scale: the `unit` and the `origin` of dates and durations; None if there are none.
    """

    def __init__(
        self,
        curve: Curve,
        fits: Fits,
        values: Doubles,
        free: list[int],
        absolute: bool,
        warnings: list[str],
        time_scale: TimeScale | None,
    ) -> None:
        shape = values.shape[:-1]
        fitted = Fits._make(array.reshape(shape + array.shape[1:]) for array in fits)
        self.status, self.converged, self.end_cost = fitted.status, fitted.converged, fitted.cost
        self.iterations, self.points, self._inverse = (
            fitted.iterations,
            fitted.points,
            fitted.inverse,
        )
        self._text, self._free, self._absolute = curve.text, np.array(free), absolute
        self.names, self.time_scale = curve.parameters, time_scale
        self.values: dict[str, Doubles] = {
            n: values[..., k].copy() for k, n in enumerate(self.names)
        }
        self.values |= {self.names[k]: fitted.x[..., j].copy() for j, k in enumerate(free)}
        self.dof = self.points - len(free)
        self.warnings = list(dict.fromkeys(warnings))
        if failed := Counter(fits.status[~fits.converged].tolist()):
            kinds = ", ".join(f"{count} {status}" for status, count in failed.most_common())
            self.warnings.append(
                f"{failed.total()} of {counted(len(self), 'curve')} did not converge ({kinds}); "
                "select the others with `converged`"
            )

    @cached_property
    def reduced_chi_square(self) -> Doubles:
        """`end_cost / dof`; NaN where there are no degrees of freedom."""
        return np.asarray(self.end_cost / np.where(self.dof > 0, self.dof, np.nan))

    @cached_property
    def covariance(self) -> Doubles:
        """Each curve's matrix in the last two axes, as `FitResult.covariance` is."""
        full = np.full(self.dof.shape + (len(self.names),) * 2, np.nan)
        full[..., self._free[:, None], self._free] = self._inverse
        return full if self._absolute else full * self.reduced_chi_square[..., None, None]

    @cached_property
    def stderr(self) -> dict[str, Doubles]:
        """Standard errors; NaN where a parameter is fixed, undetermined or at a bound."""
        variances = np.abs(np.einsum("...ii->i...", self.covariance))
        return dict(zip(self.names, np.sqrt(variances), strict=True))

    def to_frame(self) -> Any:
        """A pandas frame with a row for each curve: `k`, `k_stderr`, ..., and how the fit ended."""
        columns: dict[str, NDArray[Any]] = {}
        for name in self.names:
            columns |= {name: self.values[name], f"{name}_stderr": self.stderr[name]}
        for name in ("converged", "status", "end_cost"):
            columns[f"fit_{name}" if name in columns else name] = getattr(self, name)
        return data_frame({name: column.ravel() for name, column in columns.items()}, None, "curve")

    def __len__(self) -> int:
        """The number of curves."""
        return int(self.converged.size)

    def __str__(self) -> str:
        count = int(self.converged.sum())
        lines = [*model_lines([self._text], self.time_scale), f"{count} of {len(self)} converged"]
        if count:
            rows: list[tuple[str, ...]] = [("parameter", "5%", "median", "95%")]
            for name, values in self.values.items():
                quantiles = np.percentile(values[self.converged], (5, 50, 95))
                rows.append((name, *(f"{value:.6g}" for value in quantiles)))
            lines += ["", *aligned(rows)]
        return "\n".join([*lines, *(f"warning: {line}" for line in self.warnings)])

    def __repr__(self) -> str:
        return f"<FitManyResult: {self.converged.sum()} of {len(self)} converged>"
