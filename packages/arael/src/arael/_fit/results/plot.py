"""A fit as a picture: the data and the curve, above the residuals."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from arael._figures import as_typed
from arael._fit.curves.data_set import DataSet
from arael._fit.inputs.frame import Columns
from arael._fit.inputs.observations import SIGMA
from arael._fit.inputs.times import TimeScale
from arael_lm.arrays import Doubles

try:
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError("plots need matplotlib: pip install matplotlib") from error

_MOST_MARKERS = 20_000
_MOST_BARS = 500
_MOST_SETS = 50
_MOST_IN_LEGEND = 10
_LINE_POINTS = 1000
_LOGARITHMIC = 1000  # the ratio of the greatest x to the least from which its axis may be so
_TITLE_WIDTH = 90  # characters
_MARKERS: dict[str, Any] = {"marker": "o", "linestyle": "none", "alpha": 0.7}
_COMPLEX_PARTS: dict[str, Any] = {", real": np.real, ", imaginary": np.imag}

# The level, and what gives the limits for a data set's number and points.
Band = tuple[Any, Callable[[int, Columns | None], tuple[Any, Any]]]


def draw(
    sets: list[DataSet], values: list[float], scale: TimeScale | None, band: Band | None
) -> Figure:
    """A curve over its one predictor, an image over its two, or the data over the fitted value."""
    first, equations = sets[0], list(dict.fromkeys(data.curve.text for data in sets))
    title = "\n".join(equations[:_MOST_IN_LEGEND])
    if (
        len(sets) == 1
        and first.layout
        and len(first.layout.shape) == len(first.curve.predictors) == 2
    ):
        figure = _draw_image(first, first.own(values), scale)
        as_typed(figure.suptitle(title, fontsize=10), _TITLE_WIDTH)
        return figure
    if len(sets) > _MOST_SETS:
        title += f"\nthe first {_MOST_SETS} of {len(sets)} data sets"
    chart = _Chart(sets[:_MOST_SETS], values, band)
    across = [data.curve.predictors[0] if chart.simple else "fitted value" for data in chart.sets]
    as_typed(chart.top.set_title(title, fontsize=10), _TITLE_WIDTH)
    as_typed(chart.top.set_ylabel(_with_units((d.curve.response for d in chart.sets), scale)))
    as_typed(chart.bottom.set_xlabel(_with_units(across, scale)))
    return chart.figure


class _Chart:
    def __init__(self, sets: list[DataSet], values: list[float], band: Band | None) -> None:
        self.sets, self._values, self._band = sets, values, band
        self.figure = Figure(figsize=(7.5, 5.5), dpi=130, layout="constrained")
        self.top, self.bottom = self.figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
        self.simple = all(len(data.curve.predictors) == 1 for data in sets)
        self._weighted = all(SIGMA in data.columns for data in sets)
        for number, data in enumerate(sets):
            self._draw_set(number, data)
        if self.simple and all(_spans_decades(d.columns[d.curve.predictors[0]].real) for d in sets):
            self.top.set_xscale("log")
        self.bottom.axhline(0, color="0.3", linewidth=0.8)
        self.bottom.set_ylabel("residual / sigma" if self._weighted else "residual")
        if len(sets) <= _MOST_IN_LEGEND:
            self.top.legend(frameon=False)
        for axes in (self.top, self.bottom):
            axes.grid(alpha=0.25)

    def _draw_set(self, number: int, data: DataSet) -> None:
        own, alone = data.own(self._values), len(self.sets) == 1
        left, right = data.left(own), data.right(own)
        sigma = data.columns.get(SIGMA, np.ones(data.rows))
        few, rows = data.rows <= _MOST_BARS, slice(None, None, -(-data.rows // _MOST_MARKERS))
        parts = _COMPLEX_PARTS if np.iscomplexobj(left) else {"": np.real}
        for k, (suffix, part) in enumerate(parts.items()):
            color = f"C{len(parts) * number + k}"
            x = data.columns[data.curve.predictors[0]].real if self.simple else part(right)
            errors = part(sigma) if np.iscomplexobj(sigma) else sigma
            style = _MARKERS | {"color": color, "markersize": 3.5 if few else 1}
            self.top.errorbar(
                x[rows],
                part(left)[rows],
                errors if few and SIGMA in data.columns else None,
                next(iter(data.sigma_x.values())) if few and self.simple and data.sigma_x else None,
                elinewidth=0.7,
                label=("data" if alone else f"data set {number}") + suffix,
                **style,
            )
            residuals = part(left - right) / (errors if self._weighted else 1)
            self.bottom.plot(x[rows], residuals[rows], **style)
            self._draw_curve(number, x, right, part, "C3" if alone else color, alone and not k)

    def _draw_curve(
        self, number: int, x: Doubles, fitted: Any, part: Any, color: str, in_legend: bool
    ) -> None:
        data, points = self.sets[number], None
        if self.simple and data.curve.exact:  # otherwise it may depend on the rows that it is given
            x = _dense(x)
            points = {data.curve.predictors[0]: x}
            fitted = np.broadcast_to(data.curve.right(points, data.own(self._values)), x.shape)
        order = np.argsort(x)
        label = "fit" if in_legend else None
        self.top.plot(x[order], part(fitted)[order], color=color, zorder=3, label=label)
        if self._band is not None and self.simple:
            level, limits_at = self._band
            limits = limits_at(number, points)
            if limits[0].shape == x.shape:
                lower, upper = (part(limit)[order] for limit in limits)
                label = f"{100 * level:g}% confidence" if in_legend else None
                self.top.fill_between(x[order], lower, upper, fc=color, alpha=0.2, label=label)


def _draw_image(data: DataSet, values: list[float], scale: TimeScale | None) -> Figure:
    """The data, the fit and the residuals side by side; magnitudes if they are complex."""
    assert data.layout is not None
    figure = Figure(figsize=(11, 3.6), dpi=130, layout="constrained")
    panels = figure.subplots(1, 3, sharex=True, sharey=True)
    left, right = data.left(values), data.right(values)
    images = [np.abs(z) if np.iscomplexobj(z) else z for z in (left, right, left - right)]
    names, grid = ["column", "row"], []
    if not data.layout.gaps.size:  # the predictor that changes along a row goes across
        inputs = data.layout.inputs
        names = sorted(inputs, key=lambda name: not np.ptp(inputs[name][0].real))
        grid = [inputs[name].real for name in names]
    common = {"vmin": min(map(np.min, images[:2])), "vmax": max(map(np.max, images[:2]))}
    reach = np.abs(images[2]).max()
    colors = [common, common, {"vmin": -reach, "vmax": reach, "cmap": "RdBu_r"}]
    titles = [_with_units([data.curve.response], scale), "fit", "residual"]
    for axes, image, style, title in zip(panels, images, colors, titles, strict=True):
        mesh = axes.pcolormesh(*grid, data.on_grid(image), rasterized=True, **style)
        figure.colorbar(mesh, ax=axes)
        as_typed(axes.set_title(title, fontsize=10))
        as_typed(axes.set_xlabel(_with_units(names[:1], scale)))
    as_typed(panels[0].set_ylabel(_with_units(names[1:], scale)))
    return figure


def _with_units(names: Iterable[str], scale: TimeScale | None) -> str:
    units = {name: scale and scale.meaning(name) for name in names}
    return ", ".join(f"{name} ({unit})" if unit else name for name, unit in units.items())


def _spans_decades(x: Doubles) -> bool:
    """Whether the points are spaced by factors, as frequencies and doses are."""
    return bool(0 < _LOGARITHMIC * x.min() <= x.max() and np.median(x) < x.max() / 20)


def _dense(x: Doubles) -> Doubles:
    """Evenly spaced points, and quantiles as well, for data that is dense at one end."""
    fractions = np.linspace(0, 1, _LINE_POINTS)
    return np.union1d(x.min() + np.ptp(x) * fractions, np.quantile(x, fractions))
