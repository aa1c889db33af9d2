"""What a fit found, and the curve that it gives."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from arael import _wording
from arael._fit.curves.data_set import DataSet
from arael._fit.errors import FitError, listed
from arael._fit.inputs.frame import Columns, Frame, has_columns
from arael._fit.inputs.observations import SIGMA
from arael._fit.inputs.times import is_time
from arael._fit.results import report
from arael._fit.results.estimates import Estimates
from arael._fit.results.stored import upgraded
from arael_lm.arrays import Doubles

if TYPE_CHECKING:
    import os

    from matplotlib.figure import Figure


class FitResult(Estimates):
    """The result of `fit`. `print` it for a report.

    Attributes:
        values: every parameter by name, the fixed ones too.
        names: the parameters in the order of `covariance` and `correlation`.
        status: why the fit ended.
        converged: whether that was at a minimum.
        end_cost: the sum of the squared residuals over sigma, or of their losses.
        points: the number of rows used; a complex row counts twice.
        dof: `points` less the number of parameters that were not fixed.
        iterations: the steps tried.
        warnings: what the caller should know, as sentences. They are not printed.
        time_scale: the `unit` and the `origin` of dates and durations; None if there are none.
    """

    @cached_property
    def residuals(self) -> NDArray[Any]:
        """Left side minus right for each row used, not divided by sigma; set after set.

        A single grid keeps its shape, with NaN where a pixel was not used.
        """
        owns = [(data, data.own(self._values)) for data in self._sets]
        residuals = np.concatenate([data.left(own) - data.right(own) for data, own in owns])
        return self._sets[0].on_grid(residuals) if len(owns) == 1 else residuals

    @np.errstate(all="ignore")
    def predict(self, data: Any = None, /, *, data_set: int = 0, **columns: Any) -> Any:
        """The right side of the equation: a number for numbers, an array for arrays.

        Give the predictors by name, as a data set or, if there is only one, as an array. With
        none, the rows that were fitted are used. One given by name overrides that in `data`.
        `data_set` selects the model and its parameters.
        """
        chosen = self._chosen(data_set, "predict")
        points = self._points(chosen, data, columns, "predict")
        return _plain(self._curve_at(chosen, points, data))

    @np.errstate(all="ignore")
    def band(
        self,
        data: Any = None,
        /,
        level: float = 0.95,
        *,
        prediction: bool = False,
        sigma: Any = None,
        data_set: int = 0,
        **columns: Any,
    ) -> tuple[Any, Any]:
        """The lower and upper confidence limits of the curve, at each point by itself.

        The points are given as to `predict`. With `prediction`, the limits are those of a new
        measurement whose error is `sigma`, which by default is interpolated from the data's. For
        a complex curve, the real and the imaginary part each have their own limits.
        """
        chosen, quantile = self._chosen(data_set, "band"), self._quantile(level)
        points = self._points(chosen, data, columns, "band")
        centre = self._curve_at(chosen, points, data)
        names = [self.names[place] for place in chosen.places]
        free = [k for k, name in enumerate(names) if name in self._unknown_of]
        slopes = chosen.slopes(chosen.own(self._values), free, points)
        scatter = _new_sigma(chosen, points, sigma) if prediction else np.zeros(())

        def half_width(slopes: Doubles, scatter: Doubles) -> Doubles:
            rows = slopes.reshape(-1 if free else 1, len(free))
            variance = self._information.propagate(rows, [self._unknown_of[names[k]] for k in free])
            variance = variance.reshape(slopes.shape[:-1] if free else ()) + scatter**2
            return quantile * np.sqrt(variance * self._variance)

        half: NDArray[Any] = half_width(slopes.real, scatter.real)
        if np.iscomplexobj(centre):
            of_imaginary = scatter.imag if np.iscomplexobj(scatter) else scatter
            half = half + 1j * half_width(slopes.imag, of_imaginary)
        half = chosen.on_grid(np.broadcast_to(half, chosen.rows)) if points is None else half
        return _plain(centre - half), _plain(centre + half)

    def report(self, *, warnings: bool = True, level: float | None = None) -> str:
        """The model, the quality of the fit, the parameters, strong correlations and warnings.

        With a `level` such as 0.95, it has each parameter's `interval` as well.
        """
        return report.as_text(self, level, warnings)

    def plot(
        self, path: str | os.PathLike[str] | None = None, *, level: float | None = 0.95
    ) -> Figure:
        """Draw the data, the curve and the residuals, and save that if there is a `path`.

        The extension chooses the format. The curve has its `band` at `level`, unless that is
        None. Needs matplotlib.
        """
        from arael._figures import save_figure
        from arael._fit.results.plot import draw

        def band(number: int, points: Columns | None) -> tuple[Any, Any]:
            return self.band(points, level or 0, data_set=number)

        drawn = level is not None and (self.dof or self._absolute)
        figure = draw(self._sets, self._values, self.time_scale, (level, band) if drawn else None)
        if path is not None:
            save_figure(figure, path)
        return figure

    def __str__(self) -> str:
        return self.report()

    def __repr__(self) -> str:
        values = _wording.listed([f"{name}={value:.6g}" for name, value in self.values.items()], 40)
        return f"<FitResult {self.status}: {values}>"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(upgraded(state) if "_local" in state else state)

    def _repr_html_(self) -> str:
        return report.as_html(self)

    def _chosen(self, data_set: int, method: str) -> DataSet:
        if not 0 <= data_set < len(self._sets):
            raise FitError(f"{method}: data_set must be 0 to {len(self._sets) - 1}, got {data_set}")
        return self._sets[data_set]

    def _curve_at(self, chosen: DataSet, points: Columns | None, data: Any) -> NDArray[Any]:
        own = chosen.own(self._values)
        if points is None:
            return chosen.on_grid(chosen.right(own))
        shape = np.shape(next(iter(points.values()), data))  # a constant curve has no predictors
        right = np.broadcast_to(chosen.curve.right(points, own), shape)
        return right.astype(np.result_type(right, np.float64))

    def _points(
        self, chosen: DataSet, data: Any, by_name: dict[str, Any], method: str
    ) -> Columns | None:
        """The predictors as arrays of numbers of one shape; None for the rows that were fitted."""
        if data is None and not by_name:
            return None
        wanted, given = chosen.curve.predictors, {}
        if isinstance(data, dict):
            given = {name: data[name] for name in wanted if name in data}
        elif has_columns(data) and not (isinstance(data, str) and is_time(data)):
            given = Frame(data).read([name for name in wanted if name not in by_name])
        elif data is not None and len(wanted) == 1:
            given = {wanted[0]: data}
        elif isinstance(data, Collection) and len(data) == len(wanted):
            given = dict(zip(wanted, data, strict=True))
        given |= by_name
        if set(given) != set(wanted):
            raise FitError(
                f"{method}: give the predictors {listed(wanted)}, by name, and nothing else"
            )
        try:
            arrays = [self._numbers(name, given[name]) for name in wanted]
            return dict(zip(wanted, np.broadcast_arrays(*arrays), strict=True))
        except (ValueError, FitError) as error:
            raise FitError(
                f"{method}: give numbers, or arrays of one shape, for {listed(wanted)} ({error})"
            ) from None

    def _numbers(self, name: str, values: Any) -> NDArray[Any]:
        array, scale = Frame({}).array(values, repr(name)), self.time_scale
        if array.dtype.kind not in "mM":
            return array
        if scale is None or name not in (
            scale.dates if array.dtype.kind == "M" else scale.durations
        ):
            raise FitError(f"{name!r} did not hold such times in the fit")
        return scale.numbers(array)


def _plain(values: NDArray[Any]) -> Any:
    return values.copy() if values.ndim else values.item()


def _new_sigma(data: DataSet, points: Columns | None, given: Any) -> NDArray[Any]:
    """The standard deviation of a new measurement at each point, in the terms of `sigma`."""
    shape = (data.rows,) if points is None else np.broadcast_shapes(*map(np.shape, points.values()))
    if given is not None:
        sigma = Frame({}).array(given, "band: sigma")
        if sigma.shape not in (shape, ()):
            raise FitError(f"band: sigma must be a number, or an array of the shape {shape}")
        return sigma
    sigma = data.columns.get(SIGMA, np.ones(1))
    if (sigma == sigma[0]).all():
        return np.asarray(sigma[0])
    if points is None:
        return sigma
    if len(points) != 1:
        raise FitError("band: the sigmas differ from row to row, so give sigma for the new points")
    ((name, x),) = points.items()
    order = np.argsort(data.columns[name])
    return np.asarray(np.interp(x, data.columns[name][order], sigma[order]))
