"""A small model's kernels in the native loop, against its Python methods in the Python loop."""

import copy

import numpy as np
import pytest

import arael_model as am
from arael_lm._registry.catalog import native_loop
from arael_model._native.kernel import jit_enabled
from arael_model._solving.problem import ModelProblem
from arael_sym import SE2, SE3, Vec2, Vec3

pytestmark = pytest.mark.skipif(not (native_loop() and jit_enabled()), reason="needs native code")


@am.model
class Camera(am.Item):
    zoom: am.Param[Vec2]
    pose: am.Param[SE3]


@am.model
class Sighting(am.Item):
    camera: am.Ref[Camera]
    point: Vec3
    pixel: Vec2

    @am.constraint
    def error(self, root):
        seen, zoom = self.camera.pose * self.point, self.camera.zoom
        return Vec2(zoom.x * seen.x, zoom.y * seen.y) / seen.z + root.centre - self.pixel


@am.model
class Rig(am.Root):
    centre: am.Param[Vec2]
    cameras: am.Table[Camera] = am.field()
    sightings: am.Table[Sighting] = am.field()


def rig():
    random, model = np.random.default_rng(0), Rig(centre=(0, 0))
    for _ in range(3):
        camera = model.cameras.append(Camera(zoom=(1, 1), pose=SE3.exp(random.normal(0, 0.1, 6))))
        for point in random.uniform([-3, -3, 3], [3, 3, 9], (15, 3)):
            pixel = random.normal(1.2 * point[:2] / point[2], 0.01)
            model.sightings.append(Sighting(camera=camera, point=point, pixel=pixel))
    return model


CHANGES = {
    "none": lambda model: None,
    "an item between two others is fixed": lambda model: model.cameras[1].fix(),
    "a pose is fixed": lambda model: model.cameras[0].fix("pose"),
    "an axis is fixed": lambda model: model.cameras[2].fix("pose.translation.z"),
    "a bound holds": lambda model: model.cameras[1].set_bounds("zoom.x", 0.5, 1.1),
}


@pytest.mark.parametrize("change", CHANGES)
def test_kernels_take_the_steps_of_the_python_loop(change, monkeypatch):
    model, steps, records = rig(), [], []
    CHANGES[change](model)
    watched, unwatched = copy.deepcopy(model), copy.deepcopy(model)
    expected = model.solve(backend="dense", callback=steps.append)
    monkeypatch.setattr(ModelProblem, "cost", None)
    monkeypatch.setattr(ModelProblem, "linearize", None)
    result = watched.solve(callback=records.append)
    assert result.converged
    assert len(steps) > 3
    for step, record in zip(steps[:4], records, strict=False):
        assert record.x == pytest.approx(step.x, abs=1e-8)
    assert watched.serialize() == pytest.approx(expected.x, abs=1e-6)
    assert np.array_equal(unwatched.solve().x, result.x)


@am.model
class Pose(am.Item):
    pose: am.Param[SE2]


@am.model
class Edge(am.Item):
    first: am.Ref[Pose]
    second: am.Ref[Pose]
    motion: SE2

    @am.constraint
    def error(self):
        return (self.motion.inverse() * self.first.pose.inverse() * self.second.pose).log()


@am.model
class Graph(am.Root):
    poses: am.Table[Pose] = am.field()
    edges: am.Table[Edge] = am.field()


@pytest.mark.parametrize("backend", ["auto", "dense"])
def test_rounding_far_from_the_origin_does_not_pass_for_a_gauge(backend):
    random = np.random.default_rng(0)
    angles = np.cumsum(random.normal(0, 0.3, 9))
    truth = np.column_stack([np.cumsum(np.cos(angles)), np.cumsum(np.sin(angles)), angles])
    first, second = np.array([(k, k + gap) for gap in (1, 2, 3) for k in range(9 - gap)]).T
    motions = random.normal(SE2.compose(SE2.inverse(truth[first]), truth[second]), 0.1)
    start, results = random.normal(truth, 0.1), []
    for offset in (0, 5e6):
        graph = Graph()
        graph.poses.extend(pose=start + np.array([offset, offset, 0]))
        graph.edges.extend(first=first, second=second, motion=motions)
        results.append(graph.solve(backend=backend))
    near, far = results
    assert far.converged
    assert far.loose
    assert far.end_cost == pytest.approx(near.end_cost, rel=1e-6)
    assert np.abs(graph.poses["pose"][:, :2] - 5e6).max() < 100
