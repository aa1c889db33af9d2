"""Fixing or bounding one coordinate of a pose's translation."""

import pickle

import numpy as np
import pytest

import arael_model as am
from arael_sym import SE2, SE3, Sim3, Vec

TURNED = {
    SE2: SE2((1, 0), 1.2),
    SE3: SE3((1, 0, 0), SE3.exp((0, 0, 0, 0.3, -0.5, 1.2)).rotation),
    Sim3: Sim3((1, 0, 0), SE3.exp((0, 0, 0, 0.3, -0.5, 1.2)).rotation, 1.5),
}


def pulled(group, dtype="float64"):
    """Three poses, each pulled to the translation (5, 5, ...) and to no rotation."""

    @am.model
    class Body(am.Item):
        mass: am.Param[float]
        pose: am.Param[group]

        @am.constraint
        def pull(self):
            shift = self.pose.translation - 5
            return [self.mass - 1, shift, self.pose.log()[len(shift) :]]

    @am.model(dtype=dtype)
    class World(am.Root):
        bodies: am.Table[Body]

    return World(bodies={"mass": 0, "pose": [TURNED[group]] * 3})


@pytest.mark.parametrize("group", TURNED)
def test_a_fixed_or_bounded_axis_is_a_coordinate_of_the_world(group, route):
    world = pulled(group)
    fixed, bounded, free = world.bodies
    world.calc_cost()  # the structure is built before the limits are set
    fixed.fix("pose.translation.x")
    bounded.set_bounds("pose.translation[1]", upper=2)
    assert world.check_gradients()
    assert world.solve().converged
    assert (fixed.pose.translation.x, bounded.pose.translation.y) == (1, 2)
    expected = np.full((3, len(free.pose.translation)), 5.0)
    expected[0, 0], expected[1, 1] = 1, 2
    np.testing.assert_allclose([b.pose.translation for b in world.bodies], expected, atol=1e-5)
    fixed.free()
    world.bodies.set_bounds("pose.translation", upper=4)
    assert [finding.kind for finding in world.validate()] == ["bounds"]
    assert world.solve().converged
    np.testing.assert_allclose([b.pose.translation for b in world.bodies], 4, atol=1e-5)


def test_float32_keeps_every_bit_of_a_fixed_coordinate():
    world = pulled(SE3, "float32")
    world.bodies[0].pose = SE3((0.1, 0, 0), TURNED[SE3].rotation)
    world.bodies[0].fix("pose.translation[0]")
    world.solve()
    assert world.bodies[0].pose.translation.x == 0.1


@am.model
class Frame(am.Item):
    pose: am.Param[SE2]


@am.model
class Frames(am.Root):
    frames: am.Table[Frame]


def test_numeric_jacobians_priors_and_other_items_keep_their_meaning():
    def pull(frame):
        jacobian = np.eye(3)  # by the documented step, along the pose's own axes
        jacobian[:2, :2] = frame.pose.rotation_matrix()
        return Vec(*frame.pose.translation, frame.pose.angle) - (5, 5, 1), jacobian

    model = Frames(frames={"pose": [TURNED[SE2]] * 3})
    held, other, leaving = model.frames.refs
    model.add_numeric_constraint(pull, [held])
    model.add_constraint(lambda p: p.pose.log() * (1, 2, 3), bind={"p": other})
    before = model.calc_hessian()[3:6, 3:6]
    held.fix("pose.translation.x")
    np.testing.assert_allclose(model.calc_hessian()[2:5, 2:5], before)
    model.add_constraint(
        lambda p, q: (p.pose.inverse() * q.pose).log(), bind={"p": held, "q": leaving}
    )
    model.add_constraint(lambda q: q.pose.log(), bind={"q": leaving})
    gradient = model.calc_gradient()
    hessian = model.calc_hessian()
    model.marginalize(leaving)
    assert model.check_gradients()
    reduced = gradient[:5] - hessian[:5, 5:] @ np.linalg.solve(hessian[5:, 5:], gradient[5:])
    np.testing.assert_allclose(model.calc_gradient(), reduced, atol=1e-12)


def test_limits_are_pickled_and_wrong_names_explained():
    model = Frames(frames={"pose": [TURNED[SE2]]})
    model.add_constraint("pose.translation.x + 3", over=model.frames)
    model.frames[0].set_bounds("pose.translation", lower=(0.5, -np.inf))
    twin = pickle.loads(pickle.dumps(model))
    twin.solve()
    assert twin.frames[0].pose.translation.x == 0.5
    with pytest.raises(am.ModelError, match=r"pose\.translation\[\d\]"):
        model.frames[0].fix("pose.translation.z")
    for name in ("pose", "pose.angle"):
        with pytest.raises(am.ModelError, match="a pose's translation"):
            model.frames[0].set_bounds(name, lower=0)
