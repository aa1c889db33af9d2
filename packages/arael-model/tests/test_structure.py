"""Nested models, optional fields, parents, chained references, guards and starting values."""

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym


@am.model
class Feature:
    offset: float


@am.model
class Gps:
    x: float


@am.model
class Bias:
    value: am.Param[float] = 0.0

    @am.constraint
    def follows(self, parent):
        return self.value - parent.x


@am.model
class Info:
    features: am.Table[Feature]
    gps: Gps | None = None


@am.model
class Frame:
    x: am.Param[float]
    info: Info
    bias: Bias | None = None

    @am.constraint(name="gps", guard=lambda self: self.info.gps is not None)
    def near_gps(self):
        return self.x - self.info.gps.x


@am.model
class Sighting:
    feature: am.Ref[Feature] = am.field(table="frame.info.features")
    frame: am.Ref[Frame]
    enabled: bool = True
    id: int = am.field(constraint_id=True)

    @am.constraint(guard="enabled")
    def seen(self, parent):
        return parent.x - self.frame.x - self.feature.offset


@am.model
class Landmark:
    x: am.Param[float]
    sightings: am.Table[Sighting]


@am.model(root=True)
class World:
    frames: am.Deque[Frame]
    landmarks: am.Table[Landmark]


@pytest.fixture
def world():
    first = Frame(0.5, Info([Feature(9), Feature(5)], Gps(1)))
    second = Frame(0.5, Info([Feature(3)]), Bias())
    sightings = [Sighting(first.info.features.ref(1), first), Sighting(0, second)]
    return World(frames=[first, second], landmarks=[Landmark(0, sightings)])


def test_a_nested_model_solves(world, route):
    result = world.solve()
    assert (result.converged, result.parameters, result.loose) == (True, 4, ())
    assert world.parameter_names() == [
        "frames[0].x",
        "frames[1].x",
        "frames[1].bias.value",
        "landmarks[0].x",
    ]
    np.testing.assert_allclose(result.x, [1, 3, 3, 6], atol=1e-6)
    assert world.frames[1].bias.value == result.x[2]


def test_guards_and_optional_fields_take_effect_at_the_next_solve(world):
    def rows():
        return {label: entry.rows for label, entry in world.calc_cost_table().items()}

    assert rows() == {"gps": 1, "follows": 1, "seen": 2}
    world.landmarks[0].sightings[0].enabled = False
    assert rows() == {"gps": 1, "follows": 1, "seen": 1}
    world.frames[1].info.gps = Gps(4)
    world.frames[1].bias = None
    world.landmarks["sightings"]["enabled"][1] = False
    assert rows() == {"gps": 2, "follows": 0, "seen": 0}


def test_rows_carry_labels_ids_and_items(world):
    jacobian = world.calc_jacobian()
    sightings = world.landmarks[0].sightings
    assert jacobian.labels.tolist() == ["gps", "follows", "seen", "seen"]
    assert jacobian.constraint_ids[2:].tolist() == sightings["id"].tolist()
    assert len(set(jacobian.constraint_ids)) == 4
    assert [jacobian.item(0), jacobian.item(-1)] == [world.frames[0], sightings[1]]


def test_a_chained_reference_stays_within_its_owner(world):
    sightings = world.landmarks[0].sightings
    with pytest.raises(am.RefError, match=r"Sighting\.feature must point into frame\.info"):
        sightings.append(Sighting(world.frames[0].info.features.ref(0), 1))
    with pytest.raises(am.RefError, match="position 1 is out of range"):
        sightings.extend(frame=[0, 1], feature=[1, 1])
    assert [s.feature.offset for s in sightings.extend(frame=[1, 0], feature=[0, 0])] == [3, 9]
    sightings[0].frame = 1
    with pytest.raises(am.RefError, match=r"landmarks\[0\]\.sightings\[0\] is stale"):
        world.solve()


def test_a_stale_reference_is_an_error_unless_it_is_guarded_out(world):
    world.frames.popleft()
    world.frames.appendleft(Frame(0, Info([Feature(0), Feature(0)], Gps(0))))
    with pytest.raises(am.RefError, match=r"of landmarks\[0\]\.sightings\[0\] is stale"):
        world.solve()
    world.landmarks[0].sightings[0].enabled = False
    assert world.solve().converged


def test_an_unguarded_optional_field_is_an_error_only_where_it_is_none():
    @am.model
    class Point:
        x: am.Param[float] = 0.0
        goal: float | None = None
        weight: float | None = None

        @am.constraint
        def pull(self):
            return (self.x - self.goal) * (1 if self.weight is None else self.weight)

    @am.model(root=True)
    class Points:
        points: am.Table[Point]

    model = Points({"goal": [1, 2, 3], "weight": [None, 10, None]})
    np.testing.assert_allclose(model.calc_residuals("pull").values[:, 0], [-1, -20, -3])
    model.points[2].goal = None
    with pytest.raises(am.ModelError, match=r"Point\.goal is None for points\[2\].*guard="):
        model.solve()


def test_a_guard_may_read_parameters(route):
    @am.model(root=True)
    class Hinge:
        x: am.Param[float] = 0.0

        @am.constraint
        def pull(self):
            return self.x - 3

        @am.constraint(guard=lambda self: self.x > 1)
        def wall(self):
            return sym.sqrt(self.x - 1) ** 2

    hinge = Hinge()
    assert hinge.solve().converged
    assert hinge.x == pytest.approx(2)


def test_initial_is_the_value_at_the_start_of_each_solve(route):
    @am.model(root=True)
    class Drift:
        x: am.Param[float] = 0.0

        @am.constraint
        def both(self):
            return [self.x - 8, self.x - am.initial(self).x]

    model, seen = Drift(), []
    model.solve(callback=lambda it: seen.append((model.calc_cost(), it.cost_after)))
    assert model.x == pytest.approx(4)
    assert seen[0][0] == pytest.approx(seen[0][1])
    model.solve()
    assert model.x == pytest.approx(6)
