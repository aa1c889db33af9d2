"""A line through outliers, as a model of one class, against ordinary least squares.

`ar.saturate` is opt-in, and the subject of US patent 12,346,118. A loss is the other way to resist
outliers: `@ar.constraint(over="data", loss=ar.Cauchy(1))`.
"""

import numpy as np

import arael as ar


@ar.model
class Line(ar.Root):
    slope: ar.Param[float]
    intercept: ar.Param[float]
    data: ar.Table = ar.field(columns={"x": float, "y": float})
    sigma: float = 0.1
    gamma: float = ar.saturation_gamma(cap=10)

    @ar.constraint(over="data")
    def miss(self, point):
        error = (self.slope * point.x + self.intercept - point.y) / self.sigma
        return ar.saturate(error, self.gamma)


rng = np.random.default_rng(0)
x = np.linspace(0, 5, 60)
y = rng.normal(0.8 * x + 1, 0.1)
y[::4] += rng.uniform(1, 5, 15)  # every fourth point is far too high

plain = np.polyfit(x, y, 1)
line = Line(slope=plain[0], intercept=plain[1], data={"x": x, "y": y})
print(line.solve())

print("truth:          y = 0.800 x + 1.000")
print(f"least squares:  y = {plain[0]:.3f} x + {plain[1]:.3f}")
print(f"robust:         y = {line.slope:.3f} x + {line.intercept:.3f}")
