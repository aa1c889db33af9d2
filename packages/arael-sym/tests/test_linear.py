import copy
import operator
import pickle

import numpy as np
import pytest

import arael_sym as sym
from arael_sym import SE2, SE3, Mat, Mat2, Mat3, Quat, ShapeError, Vec, Vec2, Vec3

pytestmark = pytest.mark.filterwarnings("error")
x, y = sym.symbols("x y")


def test_sizes_choose_the_class():
    assert (Vec[2], Vec[3], Mat[2, 2], Mat[3, 3]) == (Vec2, Vec3, Mat2, Mat3)
    assert type(Vec(range(5))) is Vec[5]
    assert type(Vec(range(5))[:3]) is Vec3
    assert type(Mat(np.ones((2, 5))) @ np.ones(5)) is Vec2
    assert type(Mat.identity(6)[:3, 3:]) is Mat3
    assert Mat[2, 3].from_flat(range(6)).T[2] == (2, 5)


@pytest.mark.parametrize("kind", [Vec2, Vec3, Vec[5], Mat2, Mat3, Mat[2, 4], Quat, SE2, SE3])
def test_flat_round_trip_and_pickle(kind):
    items = (x, *range(1, int(np.prod(kind.shape))))
    value = kind.from_flat(items)
    for twin in (value, pickle.loads(pickle.dumps(value)), copy.deepcopy(value)):
        assert type(twin) is kind
        assert twin.flat() == items
    numeric = np.asarray(value.eval(x=0))
    np.testing.assert_array_equal(numeric, np.arange(len(items), dtype=float).reshape(kind.shape))
    with pytest.raises(ShapeError, match=f"expected {len(items)} .* got 1"):
        kind.from_flat([1])


@pytest.mark.parametrize("op", [operator.add, operator.sub, operator.mul, operator.truediv])
@pytest.mark.parametrize("other", [2, np.float64(2), (1, 2, 4), [1, 2, 4], np.array([1, 2, 4])])
def test_arithmetic_with_other_operands(op, other):
    v, plain = Vec3(x, 5, 7), np.array([3.0, 5, 7])
    assert op(v, other).eval(x=3) == tuple(op(plain, other))
    assert op(other, v).eval(x=3) == tuple(op(other, plain))


def test_products_match_numpy():
    rng = np.random.default_rng(0)
    a, b, u, v = rng.normal(size=(2, 3)), rng.normal(size=(3, 4)), *rng.normal(size=(2, 3))
    pairs = [
        (Mat(a) @ Mat(b), a @ b),
        (a @ Mat(b), a @ b),
        (a @ Vec(u), a @ u),
        (a.tolist() @ Vec(u), a @ u),
        (Vec(u) @ b, u @ b),
        (u @ Mat(b), u @ b),
        (u @ Vec(v), u @ v),
        (Vec(u).cross(v), np.cross(u, v)),
        (Vec(u).skew() @ v, np.cross(u, v)),
        (Vec2(1, 2).cross((3, 4)), -2),
        (Vec(u).normalized(), u / np.linalg.norm(u)),
        (Mat(b)[:, -1], b[:, -1]),
        (Mat.diag(u).trace(), u.sum()),
        (2 ** Vec(u), 2**u),
        (abs(-Vec(u)) ** 3, abs(u) ** 3),
    ]
    for ours, expected in pairs:
        np.testing.assert_allclose(ours, expected, rtol=1e-13)


@pytest.mark.parametrize("size", [1, 2, 3, 4, 6])
def test_determinant_and_inverse(size):
    a = np.random.default_rng(size).normal(size=(size, size))
    assert Mat(a).det() == pytest.approx(np.linalg.det(a))
    np.testing.assert_allclose((Mat(a) * x).inverse().eval(x=2), np.linalg.inv(2 * a))


def test_numeric_vectors_work_with_numpy():
    v, points = Vec3(1, 2, 3), np.zeros((4, 3))
    points += v
    assert (points - v).tolist() == (v - points).tolist() == [[0, 0, 0]] * 4
    assert np.sum(v) == 6
    assert np.isfinite(v).all()
    assert np.stack([v, v]).shape == np.array([v, v]).shape == (2, 3)
    assert np.isnan(Vec2(0, 0).normalized()).all()


def test_equality_of_symbolic_vectors_is_a_condition():
    assert Vec2(1, 2) != Vec3(1, 2, 3)
    assert (Vec2(x, 1) != (y, 1)).eval(x=[0, 1], y=1).tolist() == [True, False]
    assert sym.where(x < 0, Vec2(1, 2), (3, y)).eval(x=1, y=4) == (3, 4)


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: Vec3(1, 2), "expected 3 .* got 2"),
        (lambda: Vec2(1, 2) + Vec3(1, 2, 3), r"\(2,\), got shape \(3,\)"),
        (lambda: np.ones(2) - Vec3(x, 2, 3), r"\(3,\), got shape \(2,\)"),
        (lambda: Vec3(1, 2, 3).dot((1, 2)), "expected 3 .* got 2"),
        (lambda: Vec(Vec2(1, 2), 3), "scalar elements"),
        (lambda: Vec(1, 2, 3, 4).cross((1, 2, 3, 4)), "size 2 or 3"),
        (lambda: Mat([[1, 2], [3]]), "one length"),
        (lambda: Mat([1, 2]), "rows"),
        (lambda: Mat3(np.eye(2)), r"\(3, 3\) .* got shape \(2, 2\)"),
        (lambda: Mat3.identity() @ Vec2(1, 2), r"expected 3 .* got shape \(2,\)"),
        (lambda: Mat3.identity() * Vec3(1, 2, 3), "matrix product is @"),
        (lambda: Mat([[1, 2]]).det(), "square"),
        (lambda: Mat.identity(9).inverse(), "at most 8"),
        (lambda: SE3.identity() * (1, 2), "expected 3 .* got 2"),
        (lambda: Vec[-1], "whole number"),
    ],
)
def test_shape_errors_state_expected_and_received(mistake, message):
    with pytest.raises(ShapeError, match=message):
        mistake()
