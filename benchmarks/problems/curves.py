"""The two curves that are fitted: an equation for arael, and NumPy functions for its peers."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


class Curve(NamedTuple):
    equation: str
    function: Callable[..., Floats]
    jacobian: Callable[..., Floats]
    start: dict[str, float]
    truth: tuple[float, ...]
    span: float
    noise: float

    def sample(self, sets: int, points: int) -> Floats:
        """A row of x, then a row of y for each data set."""
        x = np.linspace(0, self.span, points)
        noise = np.random.default_rng(0).normal(0, self.noise, (sets, points))
        return np.vstack([x, self.function(x, *self.truth) + noise])

    def cost(self, data: Floats, values: Floats) -> float:
        """The sum of squares over all data sets, each with its own parameters."""
        parameters = values.reshape(len(data) - 1, -1).T[:, :, None]
        return float(np.sum((self.function(data[0], *parameters) - data[1:]) ** 2))


def decay(x: Floats, a: float, k: float, c: float) -> Floats:
    return a * np.exp(-k * x) + c


def decay_jacobian(x: Floats, a: float, k: float, c: float) -> Floats:
    falling = np.exp(-k * x)
    return np.array([falling, -a * x * falling, np.ones_like(x)]).T


def peaks(
    x: Floats, a: float, k: float, b: float, m: float, s: float, c: float, n: float, t: float
) -> Floats:
    first, second = np.exp(-(((x - m) / s) ** 2)), np.exp(-(((x - n) / t) ** 2))
    return a * np.exp(-k * x) + b * first + c * second


def peaks_jacobian(x: Floats, a: float, k: float, *shapes: float) -> Floats:
    falling = np.exp(-k * x)
    columns = [falling, -a * x * falling]
    for height, centre, width in (shapes[:3], shapes[3:]):
        u = (x - centre) / width
        bell = np.exp(-(u**2))
        slope = 2 * height / width * u * bell
        columns += [bell, slope, slope * u]
    return np.array(columns).T


CURVES = {
    "peaks": Curve(
        "y = a*exp(-k*x) + b*exp(-((x-m)/s)^2) + c*exp(-((x-n)/t)^2)",
        peaks,
        peaks_jacobian,
        start={"a": 90, "k": 0.009, "b": 90, "m": 63, "s": 20, "c": 80, "n": 183, "t": 22},
        truth=(99, 0.0105, 100, 67.5, 23, 72, 179, 18),
        span=250,
        noise=2.5,
    ),
    "decay": Curve(
        "y = a*exp(-k*x) + c",
        decay,
        decay_jacobian,
        start={"a": 1, "k": 1, "c": 1},
        truth=(2.5, 1.3, 0.5),
        span=4,
        noise=0.05,
    ),
}
