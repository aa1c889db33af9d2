"""A fit as a picture: the data and the curve, above the residuals."""

from __future__ import annotations

from typing import Any

import numpy as np

from arael._fit.inputs.data import SIGMA
from arael._fit.solving.problem import DataSet
from arael_lm.arrays import Doubles

try:
    from matplotlib.figure import Figure
except ImportError as error:
    raise ImportError("plots need matplotlib: pip install matplotlib") from error

_MOST_MARKERS = 20_000
_MOST_BARS = 500


def draw(sets: list[DataSet], values: list[float]) -> Figure:
    """With one predictor, the curve is drawn over it; with more, the data over the fitted value."""
    figure = Figure(figsize=(7.5, 5.5), dpi=130, layout="constrained")
    top, bottom = figure.subplots(2, 1, sharex=True, height_ratios=(3, 1))
    simple = all(len(data.curve.predictors) == 1 for data in sets)
    weighted = all(SIGMA in data.columns for data in sets)
    for k, data in enumerate(sets):
        left, right = data.sides(values)
        x = data.columns[data.curve.predictors[0]] if simple else right
        shown = slice(None, None, -(-data.rows // _MOST_MARKERS))
        sigma = data.columns.get(SIGMA)
        style: dict[str, Any] = {"color": f"C{k}", "marker": "o", "linestyle": "none", "alpha": 0.7}
        style["markersize"] = 3.5 if data.rows <= _MOST_BARS else 1
        bars = sigma if data.rows <= _MOST_BARS else None
        label = f"data set {k}" if len(sets) > 1 else "data"
        top.errorbar(x[shown], left[shown], bars, elinewidth=0.7, label=label, **style)
        line = _line(data, x, right, values) if simple else (np.sort(right),) * 2
        alone = len(sets) == 1
        top.plot(*line, color="C3" if alone else f"C{k}", zorder=3, label="fit" if alone else None)
        residuals = (left - right) / (data.columns[SIGMA] if weighted else 1.0)
        bottom.plot(x[shown], residuals[shown], **style)
    bottom.axhline(0, color="0.3", linewidth=0.8)
    curves = [data.curve for data in sets]
    across = [curve.predictors[0] if simple else "fitted value" for curve in curves]
    title = "\n".join(dict.fromkeys(curve.text for curve in curves))
    top.set_title(title, fontsize=10, wrap=True, parse_math=False)
    top.set_ylabel(", ".join(dict.fromkeys(curve.response for curve in curves)), parse_math=False)
    bottom.set_xlabel(", ".join(dict.fromkeys(across)), parse_math=False)
    bottom.set_ylabel("residual / sigma" if weighted else "residual")
    if len(sets) <= 10:
        top.legend(frameon=False)
    for axes in (top, bottom):
        axes.grid(alpha=0.25)
    return figure


def _line(
    data: DataSet, x: Doubles, fitted: Doubles, values: list[float]
) -> tuple[Doubles, Doubles]:
    if not data.curve.exact:  # it may depend on the rows that it was given
        return np.sort(x), fitted[np.argsort(x)]
    # Quantiles as well, for data that is dense at one end.
    fractions = np.linspace(0, 1, 1000)
    grid = np.union1d(x.min() + np.ptp(x) * fractions, np.quantile(x, fractions))
    curve = data.curve.right({data.curve.predictors[0]: grid}, data.own(values))
    return grid, np.broadcast_to(curve, grid.shape)
