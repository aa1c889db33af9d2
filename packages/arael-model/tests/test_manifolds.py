"""One set of properties, run over every kind of parameter."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import arael_model as am
import arael_sym as sym


class Circle(am.Manifold):
    size, dof = 2, 1

    def retract(self, value, step):
        return sym.Mat2.rotation(step) @ value


class Positive(am.Manifold):
    size, dof = 1, 1

    def retract(self, value, step):
        return value * sym.exp(step)


def unit(v):
    return v / np.linalg.norm(v)


def itself(value):
    return value


def rotation(value):
    return value.rotation_matrix()


# For each type: its degrees of freedom, a random value, and what two equal values have in common.
KINDS = {
    "float": (float, 1, lambda r: r.normal(), itself),
    "vector": (sym.Vec[5], 5, lambda r: r.normal(size=5), itself),
    "matrix": (sym.Mat[2, 3], 6, lambda r: r.normal(size=(2, 3)), itself),
    "simple euler": (am.SimpleEulerAngles, 3, lambda r: r.uniform(-0.6, 0.6, 3), rotation),
    "euler": (am.EulerAngles, 3, lambda r: r.uniform(-1.5, 1.5, 3), rotation),
    "quaternion": (sym.Quat, 3, lambda r: unit(r.normal(size=4)), rotation),
    "se2": (sym.SE2, 3, lambda r: r.normal(size=3), lambda v: v.matrix()),
    "se3": (
        sym.SE3,
        6,
        lambda r: np.r_[r.normal(size=3), unit(r.normal(size=4))],
        lambda v: v.matrix(),
    ),
    "direction": (am.UnitVec3, 2, lambda r: unit(r.normal(size=3)), itself),
    "circle": (Circle, 1, lambda r: unit(r.normal(size=2)), itself),
    "positive": (Positive, 1, lambda r: r.uniform(0.1, 9), itself),
}


def matching(kind, features):
    def match(self):
        return sym.Vec(sym.flatten(features(self.value))) - sym.flatten(features(self.goal))

    fields = {"value": am.Param[kind], "goal": kind, "other": am.Param[float]}
    body = {"__annotations__": fields, "other": am.field(0.0), "match": am.constraint(match)}
    item = am.model(type("Match", (), body))
    return am.model(root=True)(type("Matches", (), {"__annotations__": {"items": am.Table[item]}}))


@pytest.mark.parametrize("name", KINDS)
def test_every_manifold(name, route):
    kind, dof, draw, features = KINDS[name]
    rng = np.random.default_rng(1)
    start, goal = (np.array([draw(rng) for _ in range(7)]) for _ in range(2))
    model = matching(kind, features)({"value": start, "goal": goal})
    np.testing.assert_allclose(model.items["value"], start, atol=1e-14)
    model.items.fix("other", where=range(1, 7))
    model.items[0].fix("value")
    held = model.items["value"][0].copy()
    check = model.check_gradients(1e-7)
    assert check, str(check)
    assert len(check.worst) == 1

    result = model.solve()
    assert result.parameters == 6 * dof + 1
    assert result.loose == ("items[0].other",)
    np.testing.assert_array_equal(model.items["value"][0], held)
    for item in model.items[1:]:
        np.testing.assert_allclose(features(item.value), features(item.goal), atol=1e-6)


def test_euler_angles_pass_through_gimbal_lock_where_simple_ones_lose_a_direction():
    locked, goal = (0.3, np.pi / 2, -0.2), (0.4, 1.2, 1.0)
    ranks = {}
    for kind in (am.EulerAngles, am.SimpleEulerAngles):
        model = matching(kind, rotation)({"value": [locked], "goal": [goal]})
        model.items.fix("other")
        ranks[kind] = int((model.calc_jacobian().singular_values() > 1e-9).sum())
        expected = Rotation.from_euler("xyz", locked).as_matrix()
        np.testing.assert_allclose(model.items[0].value.rotation_matrix(), expected, atol=1e-12)
    assert ranks == {am.EulerAngles: 3, am.SimpleEulerAngles: 2}
    model = matching(am.EulerAngles, rotation)({"value": [locked], "goal": [goal]})
    model.solve()
    np.testing.assert_allclose(model.items[0].value, goal, atol=1e-7)


def test_part_of_a_pose_can_be_fixed():
    start, goal = [1, 2, 3, 0, 0, 0, 2], [0, 0, 0, 0.6, 0, 0, 0.8]
    model = matching(sym.SE3, lambda v: v.matrix())({"value": [start], "goal": [goal]})
    model.items[0].fix("value.translation")
    model.solve()
    np.testing.assert_allclose(model.items["value"][0], [1, 2, 3, 0.6, 0, 0, 0.8], atol=1e-6)


def test_a_faulty_manifold_is_named():
    class Short(am.Manifold):
        size, dof = 3, 2

        def retract(self, value, step):
            return step

    with pytest.raises(am.ModelError, match=r"Match\.value: Short\.retract: it must give 3"):
        matching(Short, itself)({"value": [(1, 2, 3)], "goal": (1, 2, 3)}).solve()
