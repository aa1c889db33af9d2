"""What a model class may declare, and the errors for what it may not."""

from __future__ import annotations

import math
from typing import ClassVar

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym


def root_with(body, **options):
    @am.model(root=True)
    class Broken:
        v: am.Param[sym.Vec2] = (1, 2)
        name: str = "text"
        rows: am.Table = am.field(columns={"x": float})

        @am.constraint(**options)
        def rule(self):
            return body(self)

    return Broken()


@pytest.mark.parametrize(
    ("body", "message"),
    [
        (lambda m: 1 if m.v.x > 0 else m.v.y, "where"),
        (lambda m: 1 if m.v.x == 0 else m.v.y, "where"),
        (lambda m: math.sin(m.v.x), r"arael\.sin"),
        (lambda m: max(m.v.x, 0), "maximum"),
        (lambda m: m.v + sym.Vec3(1, 2, 3), r"shape \(2,\), got shape \(3,\)"),
        (lambda m: None, "returned None"),
        (lambda m: m.v.x == 1, "returned a comparison"),
        (lambda m: m.name, r"Broken\.name is a Python object"),
        (lambda m: m.rows[0], r"Broken\.rows is a table"),
        (lambda m: m.w, "no attribute 'w'"),
        (lambda m: m.v.x - sym.symbol("k"), "the symbol 'k' is no field"),
        (lambda m: setattr(m, "v", 0), "cannot assign"),
    ],
)
def test_a_faulty_body_is_named_with_its_line_and_a_remedy(body, message):
    place = r"constraint Broken\.rule at .*test_declaration\.py:\d+: .*"
    with pytest.raises(am.ModelError, match=place + message):
        root_with(body).solve()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"loss": am.Huber}, r"an instance such as Huber\(1.0\)"),
        ({"loss": lambda self: am.Huber(self.v.x)}, "the loss depends on a parameter"),
        ({"loss": lambda s: 1.0}, "subclass Loss"),
        ({"guard": 3}, "the guard must be a function"),
        ({"guard": lambda self, other: True}, "no argument 'other'"),
        ({"over": "row"}, "over='row' is no table of the class; did you mean 'rows'"),
    ],
)
def test_faulty_options(options, message):
    with pytest.raises(am.ModelError, match=message):
        root_with(lambda m: m.v, **options).solve()


def test_which_table_a_reference_means():
    @am.model
    class Edge:
        point: am.Ref[Point]  # declared below

    @am.model
    class Point:
        x: am.Param[float]

    @am.model
    class NamedEdge:
        point: am.Ref[Point] = am.field(table="second")

    @am.model(root=True)
    class NoTable:
        edges: am.Table[Edge]

    @am.model(root=True)
    class TwoTables:
        first: am.Table[Point]
        second: am.Table[Point]
        edges: am.Table[Edge]

    @am.model(root=True)
    class Named:
        first: am.Table[Point]
        second: am.Table[Point]
        edges: am.Table[NamedEdge]

    with pytest.raises(am.ModelError, match=r"Edge\.point: NoTable has no table of Point"):
        NoTable()
    with pytest.raises(am.ModelError, match=r'several tables.*field\(table="first"\)'):
        TwoTables()
    model = Named(first=[Point(1)], second=[Point(2)], edges=[NamedEdge(0)])
    assert model.edges[0].point.x == 2
    with pytest.raises(am.RefError, match=r"into Named\.second, got one into Named\.first"):
        model.edges.append(NamedEdge(model.first.ref(0)))


@pytest.mark.parametrize(
    ("annotation", "default", "message"),
    [
        (am.Param[int], 0, "int cannot be a parameter"),
        (am.Param[sym.Vec], (0, 0), "give the size"),
        (am.Table, [], "name the class of the items"),
        (am.Table[int], [], "int is not a model"),
        (float, am.field(0.0, bounds=(0, 1)), "`bounds` applies to a Param field only"),
        (am.Param[sym.Quat], am.field((0, 0, 0, 1), bounds=(0, 1)), "take bounds"),
        (am.Param[float], am.field(0.0, bounds=(1, 0)), "exceeds the upper"),
        (am.Param[sym.Quat], (0, 0, 0, 0), "is zero, which is no quaternion"),
        ("Missing", 0, "cannot be resolved"),
    ],
)
def test_faulty_fields(annotation, default, message):
    cls = type("Faulty", (), {"__annotations__": {"f": annotation}, "f": default})
    with pytest.raises(am.ModelError, match=f"Faulty.*{message}"):
        am.model(root=True)(cls)()


def test_inheritance_helpers_class_variables_and_own_constructors():
    @am.model
    class Base:
        goal: ClassVar[float] = 3.0
        x: am.Param[float] = 0.0

        @property
        def doubled(self):
            return 2 * self.x

        @am.constraint
        def pull(self):
            return self.doubled - self.goal

    @am.model
    class Derived(Base):
        y: am.Param[float] = am.field(5.0, fixed=True)
        cache: list = am.field(default_factory=list, skip=True)

        def __post_init__(self):
            self.cache.append(self.y)

    @am.model(root=True)
    class Top(am.Root):
        part: Derived
        cost: float
        items: am.Table[Derived]

        def __init__(self, count):
            self.cost = 7
            self.items.extend(x=np.zeros(count))

    top = Top(2)
    assert top.solve().parameters == 3
    assert (top.part.doubled, top.items[1].x, top.cost) == pytest.approx((3, 1.5, 7))
    assert top.items[0].cache is not top.items[1].cache
    assert Derived().cache == [5]

    class Undecorated(Base):
        pass

    with pytest.raises(am.ModelError, match="decorate its class with @model"):
        Undecorated()


def test_the_one_class_shorthand_for_a_fit():
    @am.model(root=True)
    class Line:
        a: am.Param[float] = 0.0
        b: am.Param[float] = 0.0
        data: am.Table = am.field(columns={"x": float, "y": float})

        @am.constraint(over="data")
        def fit(self, e):
            return self.a * e.x + self.b - e.y

    x, y = np.random.default_rng(0).normal(size=(2, 21))
    line = Line(data={"x": x, "y": y})
    line.solve()
    np.testing.assert_allclose([line.a, line.b], np.polyfit(x, y, 1), rtol=1e-7)
