"""A user's model reaches the same minimum wherever its origin lies, and whatever its units."""

import numpy as np
import pytest

import arael_model as am
from arael_sym import SE2, SE3, Quat, Sim3, Vec2, Vec3

UTM, EARTH_CENTRED = (5e5, 5.5e6, 100), (4.1e6, 6e5, 4.8e6)


@am.model
class Point(am.Item):
    pos: am.Param[Vec3]


@am.model
class Camera(am.Item):
    from_world: am.Param[SE3]


@am.model
class SplitCamera(am.Item):
    rotation: am.Param[Quat]
    translation: am.Param[Vec3]

    @property
    def from_world(self):
        return SE3(self.translation, self.rotation)


def bundle_class(camera):
    @am.model
    class Observation(am.Item):
        seer: am.Ref[camera]
        point: am.Ref[Point]
        pixel: Vec2

        @am.constraint
        def reprojection(self):
            local = self.seer.from_world * self.point.pos
            return 900 * local[:2] / local.z - self.pixel

    @am.model
    class Bundle(am.Root):
        cameras: am.Table[camera]
        points: am.Table[Point]
        observations: am.Table[Observation]

    return Bundle


BUNDLES = {camera: bundle_class(camera) for camera in (Camera, SplitCamera)}


def bundle(seed, origin=(0, 0, 0), unit=1.0, camera=Camera, count=40):
    rng = np.random.default_rng(seed)
    points, turns = rng.normal(0, 4, (count, 3)), Quat.exp(rng.normal(0, 0.3, (5, 3)))
    shifts = rng.normal((0, 0, 25), 1.5, (5, 3))
    seers, seen = np.divmod(np.arange(5 * count), count)
    local = Quat.rotate(turns[seers], points[seen]) + shifts[seers]
    pixels = rng.normal(900 * local[:, :2] / local[:, 2:], 0.5)
    turns = Quat.compose(Quat.exp(rng.normal(0, 0.02, (5, 3))), turns)
    shifts = unit * (shifts - Quat.rotate(turns, np.array(origin, float)))
    model = BUNDLES[camera]()
    if camera is Camera:
        model.cameras.extend(from_world=np.hstack([shifts, turns]))
    else:
        model.cameras.extend(rotation=turns, translation=shifts)
    model.points.extend(pos=unit * (rng.normal(points, 0.3) + origin))
    model.observations.extend(seer=seers, point=seen, pixel=pixels)
    model.cameras[0].fix()
    model.points[0].fix("pos.z")
    return model


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("origin", "unit"), [(UTM, 1), (EARTH_CENTRED, 1), (UTM, 1e3), ((0, 0, 0), 1e3)]
)
def test_world_to_camera_poses(seed, origin, unit):
    near, far = bundle(seed).solve(), bundle(seed, origin, unit).solve()
    assert (far.converged, far.warnings) == (True, ())
    assert far.end_cost == pytest.approx(near.end_cost, rel=1e-5)
    assert far.iterations <= near.iterations + 3


def test_numeric_constraints_follow_the_pivots():
    def solved(origin):
        model, target = bundle(0, origin), Vec3(np.add(origin, (1, 2, 3)))
        camera = model.cameras[1]
        model.add_numeric_constraint(lambda c: c.from_world * target - (0, 0, 30), [camera])
        return model.solve()

    near, far = solved((0, 0, 0)), solved((1e5, 1e5, 0))
    assert far.converged
    assert far.end_cost == pytest.approx(near.end_cost, rel=1e-4)


def test_priors_follow_the_pivots():
    model = bundle(0, (1e5, 1e5, 0))
    model.solve()
    model.marginalize(model.points.refs[1:30])
    minimum = model.calc_cost()
    model.points["pos"][1:] += 0.01
    model.cameras[1].from_world = SE3.exp((0, 0, 0, 1e-3, 0, 0)) * model.cameras[1].from_world
    result = model.solve()
    assert result.converged
    assert result.end_cost == pytest.approx(minimum, rel=1e-4)


@pytest.mark.parametrize("group", [SE2, SE3, Sim3])
def test_registering_one_far_cloud_with_another(group, route):
    size, dof = len(group.identity().translation), len(group.identity().log())
    point = Vec2 if size == 2 else Vec3

    @am.model
    class Registration(am.Root):
        motion: am.Param[group]
        pairs: am.Table = am.field(columns={"source": point, "target": point})

        @am.constraint(over="pairs")
        def distance(self, pair):
            return self.motion * pair.source - pair.target

    rng = np.random.default_rng(0)
    source = rng.normal(size=(20, size))
    target = rng.normal(group.exp(rng.normal(0, 0.3, dof)) * source, 0.01)
    costs = []
    for here, there in [
        (np.zeros(size),) * 2,
        (UTM[:size],) * 2,
        (UTM[:size], EARTH_CENTRED[:size]),
    ]:
        start = np.array(group.identity())
        start[:size] = np.subtract(there, here)
        model = Registration(
            motion=start, pairs={"source": source + here, "target": target + there}
        )
        result = model.solve()
        assert (result.converged, result.warnings) == (True, ())
        costs.append(result.end_cost)
    assert costs == pytest.approx(costs[:1] * 3, rel=1e-5)


def test_a_model_that_cannot_be_saved_says_so():
    assert bundle(0, camera=SplitCamera).solve().warnings == ()
    warnings = bundle(0, UTM, camera=SplitCamera).solve().warnings
    assert any("Bundle.cameras" in text and "local origin" in text for text in warnings)
