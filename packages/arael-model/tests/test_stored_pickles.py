"""A pickle of each format that has been released loads whole."""

import pickle
import sys
import types
from pathlib import Path

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym

SOURCE = """
@am.model
class Mark:
    note: str
    number: int

@am.model
class Pose:
    pose: am.Param[sym.SE3]
    speed: am.Param[float]
    marks: am.Table[Mark]
    gps: sym.Vec3 | None = None

@am.model
class Link:
    a: am.Ref[Pose]
    b: am.Ref[Pose]

    @am.constraint
    def apart(self):
        return self.b.pose.translation - self.a.pose.translation - (1, 0, 0)

@am.model(root=True)
class Trip:
    poses: am.Deque[Pose]
    links: am.Table[Link]
"""


@pytest.fixture
def stored_classes(monkeypatch):
    module = types.ModuleType("stored_classes")
    vars(module).update(am=am, sym=sym)
    monkeypatch.setitem(sys.modules, module.__name__, module)
    exec(SOURCE, vars(module))
    return module


def test_format_1(stored_classes):
    trip, gone, prior = pickle.loads((Path(__file__).parent / "format-1.pickle").read_bytes())
    first, second = trip.poses
    assert gone not in trip.poses
    assert (first.gps, second.gps, first.is_fixed()) == (None, (7, 8, 9), True)
    assert (second.marks[0].note, second.marks[0].number) == ("gate", 2**60 + 1)
    np.testing.assert_allclose(second.pose, [3, 0, 0, 0, 0.6, 0, 0.8])
    assert trip.calc_cost() == pytest.approx(2 * 0.5 * 2 - 0.5**2 + (1 - 5) ** 2)
    prior["goal"] = 9
    trip.solve()
    assert (second.speed, second.pose.translation.x) == pytest.approx((2, 1))


def test_format_2_with_a_prior(stored_classes):
    """Three poses a unit apart, of which the first was fixed and the middle one marginalised."""
    trip = pickle.loads((Path(__file__).parent / "format-2.pickle").read_bytes())
    (last,) = trip.poses
    last.pose = sym.SE3((5, 1, 0), last.pose.rotation)
    assert trip.calc_cost() == pytest.approx((3**2 + 1**2) / 2)
