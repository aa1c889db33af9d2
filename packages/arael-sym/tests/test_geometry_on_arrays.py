"""Transforms against their matrices, and arrays and symbols against single numbers."""

import pickle
from typing import Literal

import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet, logm
from scipy.spatial.transform import Rotation, Slerp

import arael_sym as sym
from arael_sym import SE2, SE3, Mat, Mat2, Mat3, Quat, ShapeError, Sim3, Vec, Vec3

DOF = {SE2: 3, SE3: 6, Sim3: 7, Quat: 3}
TRANSFORMS = [SE2, SE3, Sim3]


def close(actual, expected, tolerance=1e-13):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def random(*shape, seed=0):
    return np.random.default_rng(seed).uniform(-1, 1, shape)


def similarity_generator(tangent):
    x, y, z, a, b, c, s = tangent
    return np.array([[s, -c, b, x], [c, s, -a, y], [-b, a, s, z], [0, 0, 0, 0]])


@pytest.fixture(scope="module")
def similarity_jacobians():
    step = Vec(sym.symbols("x y z a b c s"))
    moved = Sim3.exp(step)
    return step, sym.jacobian(moved.matrix(), step), sym.jacobian(moved.log(), step)


@pytest.mark.parametrize("angle", [0, 1e-9, 0.07, 0.0999, 0.1001, 2, np.pi - 1e-6])
@pytest.mark.parametrize("log_scale", [0, -1e-9, 0.071, -0.1001, 1.5])
def test_similarity_exp_log_and_their_derivatives(similarity_jacobians, angle, log_scale):
    step, exp_jacobian, round_trip_jacobian = similarity_jacobians
    tangent = [0.5, -1, 0.8, *np.array([6, 2, -3]) * angle / 7, log_scale]
    generator = similarity_generator(tangent)
    close(Sim3.exp(tangent).matrix(), expm(generator), 1e-12)
    close(Sim3.exp(tangent).log(), tangent)
    point = dict(zip(step, tangent, strict=True))
    columns = [expm_frechet(generator, similarity_generator(e))[1].ravel() for e in np.eye(7)]
    close(exp_jacobian.eval(point).T, columns, 1e-12)
    close(round_trip_jacobian.eval(point), np.eye(7), 1e-12)


@pytest.mark.parametrize("kind", TRANSFORMS)
def test_transforms_act_as_their_matrices(kind):
    u, v, w = random(3, DOF[kind])
    a, b = kind.exp(u), kind.exp(v)
    first, second = np.array(a.matrix()), np.array(b.matrix())
    close((a * b).matrix(), first @ second)
    close(a.inverse().matrix(), np.linalg.inv(first))
    close(kind.from_matrix(first), a)
    close(kind.from_matrix(first[:-1].tolist()), a)
    close((a * kind.exp(w)).matrix(), (kind.exp(a.adjoint() @ w) * a).matrix())
    between = first @ expm(0.3 * logm(np.linalg.solve(first, second)))
    close(a.interpolate(b, 0.3).matrix(), between)
    for count in (0, 2, 3, 5000):  # also as many points as each has elements
        cloud = random(count, len(first) - 1)
        close(a * cloud, cloud @ first[:-1, :-1].T + first[:-1, -1])


@pytest.mark.parametrize("kind", [*TRANSFORMS, Quat])
def test_arrays_give_what_each_value_gives(kind):
    tangents = random(2, 3, DOF[kind])
    firsts, seconds = kind.exp(tangents)
    singles = [kind.exp(tangent) for tangent in tangents[0]]
    close(firsts, singles)
    names = ["inverse", "log", "rotation_matrix"]
    names += ["to_euler", "conjugate", "normalized"] if kind is Quat else ["matrix", "adjoint"]
    for name in names:
        close(getattr(kind, name)(firsts), [getattr(a, name)() for a in singles])
    pairs = list(zip(singles, map(kind.from_flat, seconds), strict=True))
    close(kind.compose(firsts, seconds), [a * b for a, b in pairs])
    close(kind.interpolate(firsts, seconds, 0.2), [a.interpolate(b, 0.2) for a, b in pairs])
    a, b = pairs[0]
    close(a.interpolate(b, fraction=np.array([0, 1])), [a, b])
    matrices = kind.rotation_matrix(singles) if kind is Quat else kind.matrix(singles)
    close(kind.from_matrix(matrices), firsts)


def test_symbols_pass_through_matrices_and_point_arrays():
    step, tangent = Vec(sym.symbols("x y z a b c")), random(6)
    point, cloud = dict(zip(step, tangent, strict=True)), random(4, 3)
    pose = SE3.exp(step)
    close((pose * cloud).eval(point), SE3.exp(tangent) * cloud)
    close(SE3.from_matrix(pose.matrix()).eval(point), SE3.exp(tangent))
    close(SE3(pose.translation, pose.rotation_matrix()).eval(point), SE3.exp(tangent))


def test_rotation_arrays_match_scipy():
    rotvecs = random(50, 3) * 1.8
    expected = Rotation.from_rotvec(rotvecs)
    angles = expected.as_euler("xyz")
    close(Quat.exp(rotvecs), expected.as_quat())
    close(Mat3.exp(rotvecs), expected.as_matrix())
    close(Mat3.log(expected.as_matrix()), rotvecs)
    close(Mat3.to_euler(expected.as_matrix()), angles)
    close(Mat3.from_euler(*angles.T), expected.as_matrix())
    close(Quat.rotation_matrix(Quat.from_euler(angles)), expected.as_matrix())
    close(Mat3.from_euler(0, 0, angles[:, 2])[:, :2, :2], Mat2.rotation(angles[:, 2]))
    close(Mat2.log(3 * Mat2.rotation(angles[:, 2])), angles[:, 2])
    close(Quat.rotate(expected.as_quat(), (1, 2, 3)), expected.apply([1, 2, 3]))
    slerp = Slerp([0, 1], expected[:2])(0.3).as_matrix()
    close(Quat(expected[0]).interpolate(-Quat(expected[1]), 0.3).rotation_matrix(), slerp)


def test_the_nearest_rotation_is_that_of_the_svd():
    matrices = 40 * (Mat3.exp(random(50, 3) * 1.8) + 0.1 * random(50, 3, 3, seed=1))
    left, _, right = np.linalg.svd(matrices)
    close(Quat.rotation_matrix(Quat.nearest(matrices)), left @ right, 1e-8)
    assert Quat.nearest(np.zeros((3, 3))) == Quat.identity()


def test_a_rotation_is_given_in_any_form():
    rotation = Rotation.from_rotvec([0.3, -1, 2])
    matrix = rotation.as_matrix()
    for given in (rotation, matrix, matrix.tolist(), Mat3(matrix), rotation.as_quat()):
        for kind in (SE3, Sim3):
            close(kind((1, 2, 3), given).scipy_rotation().as_matrix(), matrix)
    about_z = Rotation.from_rotvec([0, 0, 2])
    for given in (2, about_z, about_z.as_matrix()[:2, :2]):
        close(SE2((1, 2), given), (1, 2, 2))
    close(SE2((1, 2), 2).scipy_rotation().as_rotvec(), (0, 0, 2))
    assert len(SE3.scipy_rotation(SE3.exp(random(5, 6)))) == 5


def test_arrays_of_parts_give_an_array_of_transforms():
    places, rotations = random(3, 3), Rotation.from_rotvec(random(3, 3, seed=1))
    expected = np.hstack([places, rotations.as_quat()])
    for given in (rotations, rotations.as_matrix(), rotations.as_quat()):
        close(SE3(places, given), expected)
    close(Sim3(places, rotations, [1, 2, 3]), np.column_stack([expected, [1, 2, 3]]))
    close(SE2(places[:, :2], Mat2.rotation(places[:, 2])), places)
    close(SE2((1, 2), [3, 4]), [(1, 2, 3), (1, 2, 4)])
    assert pickle.loads(pickle.dumps(SE3.matrix)) is SE3.matrix


MOVED = np.array(SE3.exp(random(6)).matrix())


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: SE3.from_matrix(MOVED.T), "the matrix has a last row .* transposed"),
        (lambda: SE3.from_matrix([MOVED, MOVED * (2, 2, 2, 1)]), "matrix 1 holds no rotation"),
        (lambda: Sim3.from_matrix(MOVED * (2, 1, 1, 1)), "no rotation"),
        (lambda: Sim3.from_matrix(np.zeros((3, 4))), "no rotation"),
        (lambda: SE3((0, 0, 0), -np.eye(3)), "reflection"),
        (lambda: SE3.from_matrix(np.eye(3)), r"4 x 4 .* got shape \(3, 3\)"),
        (lambda: SE3.identity() * np.ones((3, 5)), r"\(\.\.\., 3\) for Vec3, got \(3, 5\)"),
        (lambda: Quat.rotate(np.ones((2, 4)), np.ones((3, 3))), "equally many"),
        (lambda: SE2((0, 0), Rotation.from_rotvec([1, 0, 0])), "about z"),
        (lambda: Quat(Rotation.identity(2)), "one rotation"),
        (lambda: Quat.identity() @ Mat3.identity(), "ambiguous"),
        (lambda: Quat.identity() @ SE2.identity(), "expected a Vec3, got a SE2"),
        (lambda: SE3((0, 0, 0), (0, 0, 1)), "Quat.exp for a rotation vector"),
        (lambda: Quat(np.eye(3)), "Quat.from_matrix"),
        (lambda: Quat.exp(0.5), "expected 3 scalars"),
        (lambda: SE3.identity() * SE2.identity(), "cannot compose SE3 with SE2"),
        (lambda: sym.sqrt_information([np.eye(2), np.ones((2, 2))]), "1 is not positive definite"),
        (lambda: sym.sqrt_information([[1, 0.5], [0, 1]]), "not symmetric"),
        (lambda: sym.sqrt_information([[np.nan]]), "NaN"),
        (lambda: sym.sqrt_information([1, 2]), "square"),
    ],
)
def test_mistakes_are_named(mistake, message):
    with pytest.raises((ValueError, TypeError), match=message):
        mistake()


def test_sqrt_information_whitens():
    factors = random(3, 5, 5) * np.logspace(-6, 6, 5)[:, None]
    covariances = factors @ factors.swapaxes(1, 2)
    roots = sym.sqrt_information(covariances)
    close(roots @ covariances @ roots.swapaxes(1, 2), [np.eye(5)] * 3, 1e-9)
    assert not np.tril(roots, -1).any()
    assert sym.sqrt_information(covariances[0]) == Mat(roots[0])
    symbolic = sym.sqrt_information(Mat(covariances[0]) * sym.symbol("x"))
    np.testing.assert_allclose(symbolic.eval(x=4), roots[0] / 2, rtol=1e-9)


def test_unit_rows_survive_extremes_and_a_second_call():
    rows = sym.unit_rows([[3e300, 4e300], [3e-320, 0], [0, 0], [1, 2]])
    close(rows, [[0.6, 0.8], [1, 0], [np.nan] * 2, np.array([1, 2]) / 5**0.5])
    np.testing.assert_array_equal(sym.unit_rows(rows), rows)


def test_a_users_function_is_batched():
    @sym.batched(Vec3, float)
    def is_near(point, radius=1.0):
        return point.norm() < radius

    assert is_near((0, 0, 0.5)) is True
    points = np.array([[0, 0, 0.5], [0, 2, 0]])
    assert is_near(points).tolist() == [True, False]
    assert is_near(points, np.array([[0.1], [3]])).tolist() == [[False, False], [True, True]]
    with pytest.raises(ShapeError, match="Vec3"):
        is_near(np.ones((2, 2)))


def test_rows_of_symbols_keep_a_functions_own_derivative():
    length = sym.batched(Vec3)(lambda v: sym.safe_sqrt(v.squared_norm()))
    x = sym.symbol("x")
    close(length(Mat([[x, 0, 0], [x + 3, 4, 0]])).diff(x).eval(x=0), (0, 0.6))


def test_a_subclass_composes_with_its_base():
    class Placement(SE3):
        pass

    moved = SE3.exp(random(6))
    close(Placement.identity() * moved, moved)


def test_a_literal_type_gives_a_size():
    assert Vec[Literal[5]] is Vec[5]
    assert Mat[Literal[3], Literal[3]] is Mat3
