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
def test_a_kernel_long_enough_for_stages(dtype):
    @am.model(root=True, dtype=dtype)
    class Decay:
        p: am.Param[sym.Vec2] = (1, 1)

        @am.constraint
        def curve(self):
            x = np.linspace(0, 5, 250)
            return self.p[0] * np.exp(-self.p[1] * x) - 2 * np.exp(-0.7 * x)

    assert Decay().solve().x == pytest.approx([2, 0.7], rel=1e-5)


@am.model
class Station:
    name: str = ""
    height: am.Param[float] | None = None


@am.model(root=True)
class Survey:
    stations: am.Arena[Station]


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_data_frame_gives_each_item_its_own_text(library):
    frame = pytest.importorskip(library).DataFrame({"name": ["a", "b"], "height": [1.0, 2.0]})
    stations = Survey(stations=frame).stations
    assert [(station.name, station.height) for station in stations] == [("a", 1), ("b", 2)]
    stations["name"] = frame["name"][::-1]
    assert list(stations["name"]) == ["b", "a"]


def test_a_series_may_have_gaps_and_a_range_is_a_column():
    heights = pytest.importorskip("pandas").Series([1, None], dtype=object)
    stations = Survey(stations={"name": range(2), "height": heights}).stations
    assert [(station.name, station.height) for station in stations] == [(0, 1), (1, None)]


@pytest.mark.parametrize(
    ("lower", "upper", "message"),
    [([0, 0, 0], [5, 5], "one for each of the 3 items"), (np.nan, None, "a bound is NaN")],
)
def test_faulty_bounds_are_named(lower, upper, message):
    with pytest.raises(am.ModelError, match=f"Station.height: .*{message}"):
        Survey(stations={"height": [1, 2, 3]}).stations.set_bounds("height", lower, upper)


def test_references_convert_to_positions_after_a_removal():
    stations = Survey(stations={"height": np.arange(6)}).stations
    refs = stations.refs
    stations.remove(refs[1])
    assert np.asarray(refs[[5, 0, 2]], int).tolist() == [4, 0, 1]
    with pytest.raises(am.RefError, match="removed"):
        np.asarray(refs, int)


def test_a_constructor_that_calls_the_inherited_one_fills_tables_once():
    @am.model
    class Site(am.Item):
        stations: am.Table[Station] = am.field(default_factory=lambda: [Station("default")])

        def __init__(self, *names):
            super().__init__(**({"stations": {"name": names}} if names else {}))

    assert list(Site().stations["name"]) == ["default"]
    assert list(Site("a", "b").stations["name"]) == ["a", "b"]


def test_a_ragged_binding_is_refused():
    with pytest.raises(am.ModelError, match="bind 'w' to a Ref, a number"):
        Line().add_constraint("slope", bind={"w": [[1], [1, 2]]})


@pytest.mark.parametrize("loss", [3, lambda: am.Huber()])
def test_a_numeric_constraint_refuses_what_is_no_loss(loss):
    line = Line(slope=3)
    line.add_numeric_constraint(lambda m: ([m.slope], [[1]]), [line])
    with pytest.raises(am.ModelError, match="a Loss or None"):
        line.set_loss("numeric", loss)
    assert line.calc_cost() == 9
