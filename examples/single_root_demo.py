"""The smallest model with structure: parameters on the root, and in a model nested in it."""

import arael as ar


@ar.model
class Offset(ar.Item):
    value: ar.Param[float] = 0.0

    @ar.constraint
    def closes_the_sum(self, parent):
        return parent.x + parent.y + self.value - 10


@ar.model
class Point(ar.Root):
    offset: Offset
    x: ar.Param[float] = 0.0
    y: ar.Param[float] = 0.0
    isigma: float = 2.0

    @ar.constraint
    def x_is_three(self):
        return (self.x - 3) * self.isigma

    @ar.constraint
    def on_circle(self):
        return (ar.hypot(self.x, self.y) - 5) * self.isigma


point = Point(offset=Offset(), y=1)
print(point.solve())
print(f"x = {point.x:.6f}, y = {point.y:.6f}, offset = {point.offset.value:.6f}")
print(point.generated_code("on_circle"))
