"""Residuals that can only be called, against the same ones traced."""

import math

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym

T = np.linspace(0, 4, 30)
Y = 2 * np.exp(-0.7 * T) + 0.01 * np.cos(9 * T)


@am.model
class Decay(am.Root):
    a: am.Param[float] = 1.0
    k: am.Param[float] = 0.0
    data: am.Table = am.field(columns={"t": float, "y": float})


def fitted(curve):
    decay = Decay(data={"t": T, "y": Y})
    decay.add_constraint(lambda e, root: curve(root.a, root.k, e.t) - e.y, over=decay.data)
    return decay.solve().x


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-6), (np.float32, 1e-4)])
def test_steps_suit_the_precision_of_the_function(dtype, tolerance, route):
    def curve(a, k, t):
        return dtype(a) * np.exp(-dtype(k) * dtype(t))

    expected = fitted(lambda a, k, t: a * sym.exp(-k * t))
    np.testing.assert_allclose(fitted(sym.function(curve, opaque=True)), expected, rtol=tolerance)
    decay = Decay()
    for _ in range(2):  # the second time, the noise is measured at the solution
        added = decay.add_numeric_constraint(lambda m: curve(m.a, m.k, T) - Y, [decay])
        np.testing.assert_allclose(decay.solve().x, expected, rtol=tolerance)
        exact = np.c_[np.exp(-decay.k * T), -decay.a * T * np.exp(-decay.k * T)]
        np.testing.assert_allclose(
            decay.calc_jacobian().matrix.toarray(), exact, atol=10 * tolerance
        )
        added.remove()


@am.model
class Body(am.Item):
    pose: am.Param[sym.SE3]
    angles: am.Param[am.EulerAngles]
    far: am.Param[sym.Vec2]


@am.model
class Bodies(am.Root):
    bodies: am.Table[Body]


def test_manifolds_fixed_parts_and_an_item_given_twice():
    def residuals(a, b, again):
        turned = a.angles.rotation_matrix() @ again.pose.translation
        return [*(a.pose.inverse() * b.pose).log(), *turned, (a.far - b.far).norm() * 1e-6]

    rng, matrices = np.random.default_rng(0), []
    columns = {"pose": rng.normal(size=(2, 7)), "angles": rng.normal(size=(2, 3))}
    for numeric in (True, False):
        model = Bodies(bodies={**columns, "far": [(1e6, 0), (3e6, 2e6)]})
        a, b = model.bodies.refs
        a.fix("pose.translation.y", "far.x")
        b.fix("angles")
        if numeric:
            model.add_numeric_constraint(residuals, [a, b, a])
        else:
            model.add_constraint(residuals, bind={"a": a, "b": b, "again": a})
        before = model.serialize()
        matrices.append((model.calc_jacobian().matrix.toarray(), model.calc_hessian()))
        np.testing.assert_array_equal(model.serialize(), before)
    for mine, traced in zip(*matrices, strict=True):
        np.testing.assert_allclose(mine, traced, atol=1e-7)


def test_the_function_is_not_called_beyond_the_bounds():
    def residuals(model):
        assert 0 <= model.k <= 0.5
        return model.a * np.exp(-model.k * T) - Y

    decay = Decay().set_bounds("k", 0, 0.5)
    decay.add_numeric_constraint(residuals, [decay])
    decay.solve()
    assert decay.k == 0.5


@am.model
class Scalar(am.Root):
    x: am.Param[float] = 3.0


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda m: m.x * m.x - 4, 2),
        (lambda m: (m.x * m.x - 4, 2 * m.x), 2),  # a residual and its derivative
        (lambda m: [m.x - 1, m.x - 2], 1.5),  # two residuals, though the second starts at 1
        (lambda m: ([m.x - 1, m.x - 2], None), 1.5),
        (lambda m: math.sqrt(3 - m.x) - 1, 2),  # it starts at the edge of its domain
    ],
)
def test_forms_of_the_answer(function, expected):
    model = Scalar()
    model.add_numeric_constraint(function, [model])
    model.solve()
    assert model.x == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda m: None, "real numbers"),
        (lambda m: 1j * m.x, "real numbers"),
        (lambda m: [1, [2, 3], 4], "real numbers"),
        (lambda m: sym.SE2((0, 0), m.x), r"\.log\(\)"),
        (lambda m: ([1, 2], [1, 2, 3]), "Jacobian of shape"),
        (lambda m: np.ones(1 + (m.x > 3)), "number of its residuals"),
    ],
)
def test_wrong_answers_are_explained(function, words):
    model = Scalar()
    model.add_numeric_constraint(function, [model], name="box")
    with pytest.raises(am.ModelError, match=f"box.*{words}"):
        model.solve()
