"""Habits from NumPy and from plain Python, which either work or get a remedy."""

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym


@am.model
class Sample:
    x: float
    y: float

    @am.constraint
    def error(self, root):
        return root.slope * self.x - self.y


@am.model(root=True)
class Line:
    samples: am.Table[Sample]
    slope: am.Param[float] = 0.0


class Frame:
    """The part of a data frame that pandas and Polars share."""

    columns = ("x", "y")

    def __getitem__(self, name):
        return {"x": [1, 2], "y": [3, 6]}[name]


@pytest.mark.parametrize("data", [Frame(), np.array([(1, 3), (2, 6)], [("x", "f4"), ("y", "i2")])])
def test_named_columns_fill_a_table(data):
    line = Line(samples=data)
    assert len(line.samples.extend(data)) == 2
    assert line.solve().x == pytest.approx([3])


def test_a_masked_value_is_not_taken_for_data():
    line = Line(samples={"x": [1, 2], "y": np.ma.masked_equal([3, -999], -999)})
    with pytest.raises(am.NonFiniteError, match=r"samples\[1\].y holds nan"):
        line.solve()


@pytest.mark.parametrize(
    "hint", [list[Sample], dict[str, list[am.Ref[Sample]]], tuple[am.Param[float], ...]]
)
def test_a_python_container_of_items_is_refused_unless_skipped(hint):
    def declare(**defaults):
        return am.model(root=True)(type("Box", (), {"__annotations__": {"held": hint}, **defaults}))

    with pytest.raises(am.ModelError, match=r"Box.held: .* use a Table"):
        declare()(held=[])
    assert declare(held=am.field(skip=True))(held=[]).held == []


@pytest.mark.parametrize("function", [np.sin, np.max, lambda a: np.linalg.inv(np.diag(a))])
def test_an_array_of_symbols_gets_a_remedy(function):
    line = Line()
    with pytest.raises(am.ModelError, match=r"arael\.Vec"):
        line.add_constraint(lambda self: function(np.array([self.slope, 1.0])))


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_a_kernel_too_long_to_optimise(dtype):
    @am.model(root=True, dtype=dtype)
    class Decay:
        p: am.Param[sym.Vec2] = (1, 1)

        @am.constraint
        def curve(self):
            x = np.linspace(0, 5, 250)
            return self.p[0] * np.exp(-self.p[1] * x) - 2 * np.exp(-0.7 * x)

    assert Decay().solve().x == pytest.approx([2, 0.7], rel=1e-5)
