"""A straight line through data of which some is far off."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

import arael as ar
from arael.demos import _arguments as check

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SLOPE, _INTERCEPT, _SIGMA = 0.8, 1.0, 0.1


@ar.model(root=True)
class Line(ar.Root):
    """`y = slope x + intercept`."""

    slope: ar.Param[float]
    intercept: ar.Param[float]
    sigma: float
    gamma: float = ar.saturation_gamma(10)
    data: ar.Table = ar.field(columns={"x": float, "y": float})  # type: ignore[type-arg]

    @ar.constraint(over="data")
    def miss(self, point: Any) -> Any:
        """Each point lies on the line."""
        error = (self.slope * point.x + self.intercept - point.y) / self.sigma
        return ar.saturate(error, self.gamma)


@ar.model(root=True, dtype="float32")
class Line32(Line):
    """`Line` in single precision."""


@dataclass(frozen=True, eq=False)
class LineFit:
    """A `Line` model, and two lines to compare it with, each as (slope, intercept)."""

    model: Line
    truth: tuple[float, float]
    least_squares: tuple[float, float]
    wrong: NDArray[np.bool_]
    """For each point: it is an outlier."""

    def solve(self, config: ar.LmConfig | None = None, **options: Any) -> list[ar.LmResult]:
        """Solve in one pass. `options` go to the model's `solve`."""
        return [self.model.solve(config, **options)]

    def plot(self) -> "Figure":
        """A matplotlib figure of the points and the lines."""
        from arael.demos._plots import line_figure

        return line_figure(self.model, self.wrong, self.truth, self.least_squares)


def linear_problem(
    points: int = 60, seed: int = 0, outliers: float = 0.25, dtype: DTypeLike = "float64"
) -> LineFit:
    """An unsolved `Line` that starts at the ordinary least-squares answer.

    `outliers` is the share of the points that lie 10 to 50 sigmas too high.
    """
    check.count("points", points, 2, "one point does not fix a line")
    check.share("outliers", outliers)
    root, rng = check.precision(dtype, Line, Line32), check.generator(seed)
    x, wrong = np.linspace(0, 5, points), rng.random(points) < outliers
    noise = rng.normal(size=points) + wrong * rng.uniform(10, 50, points)
    y = _SLOPE * x + _INTERCEPT + _SIGMA * noise
    slope, intercept = np.polyfit(x, y, 1).tolist()
    model = root(slope=slope, intercept=intercept, sigma=_SIGMA, data={"x": x, "y": y})
    return LineFit(model, (_SLOPE, _INTERCEPT), (slope, intercept), wrong)
