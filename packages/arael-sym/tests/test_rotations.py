import numpy as np
import pytest
from scipy.linalg import expm, expm_frechet
from scipy.spatial.transform import Rotation

import arael_sym as sym
from arael_sym import SE2, SE3, Mat3, Quat, Vec, Vec3

# Zero, both sides of each switch between series and closed form, and nearly a half turn.
ANGLES = [0, 1e-200, 1e-9, 1.9e-4, 2.1e-4, 0.0999, 0.1001, 1, 2.5, np.pi - 1e-4, np.pi - 1e-11]
AXES = [np.array(axis) / 7 for axis in ([6, 2, -3], [2, -6, 3], [-3, 2, 6])]


def close(actual, expected, tolerance=5e-15):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=tolerance)


def generator(tangent):
    """The matrix whose exponential is the transform."""
    if len(tangent) == 3:
        x, y, angle = tangent
        return np.array([[0, -angle, x], [angle, 0, y], [0, 0, 0]])
    x, y, z, a, b, c = tangent
    return np.array([[0, -c, b, x], [c, 0, -a, y], [-b, a, 0, z], [0, 0, 0, 0]])


@pytest.mark.parametrize("axis", AXES)
@pytest.mark.parametrize("angle", ANGLES)
def test_rotations_match_scipy(axis, angle):
    rotvec = axis * angle
    expected, q = Rotation.from_rotvec(rotvec), Quat.exp(rotvec)
    close(q, expected.as_quat())
    close(Mat3.exp(rotvec), expected.as_matrix())
    close(q @ (1, 2, 3), expected.apply([1, 2, 3]))
    close(Quat.from_matrix(expected.as_matrix()), q)
    for back in (q.log(), (-q).log(), (3 * q).log(), Mat3(expected.as_matrix()).log()):
        np.testing.assert_allclose(back, rotvec, rtol=3e-15)


def test_log_of_an_exact_half_turn():
    for axis in np.eye(3):
        close(abs(Mat3.diag(2 * axis - 1).log()), np.pi * axis)


def test_quaternion_algebra():
    a, b = Rotation.from_rotvec([[0.3, -1, 2], [1, 0.2, -0.4]])
    p, q = Quat(a.as_quat()), Quat(b.as_quat())
    close((p * q).rotation_matrix(), (a * b).as_matrix())
    close((2 * p).inverse() @ (p + p), Quat.identity())
    close((p * 5).normalized().conjugate().rotation_matrix(), a.inv().as_matrix())
    with pytest.raises(TypeError, match="q @ v"):
        p * Vec3(1, 2, 3)


@pytest.mark.parametrize("pitch", [0, 0.7, -1.5, np.pi / 2, 1e-9 - np.pi / 2])
def test_euler_angles(pitch):
    angles = Vec3(2.5, pitch, -1.2)
    expected = Rotation.from_euler("xyz", list(angles)).as_matrix()
    close(angles.rotation_matrix(), expected)
    close(Quat.from_euler(angles).rotation_matrix(), expected)
    recovered = Quat.from_matrix(expected).to_euler()
    close(Mat3.from_euler(*recovered), expected)
    if abs(pitch) < 1.55:
        close(recovered, angles, 1e-14)


def test_euler_angles_at_the_exact_lock():
    locked = Mat3([[0, -1, 0], [0, 0, 1], [-1, 0, 0]])
    close(locked.to_euler().rotation_matrix(), locked)


@pytest.fixture(scope="module", params=[SE2, SE3])
def group(request):
    """The group, and the Jacobians of exp and of log(exp) by a symbolic tangent."""
    kind = request.param
    step = Vec(sym.symbol(f"d{i}") for i in range(3 if kind is SE2 else 6))
    moved = kind.exp(step)
    return kind, step, sym.jacobian(moved.matrix(), step), sym.jacobian(moved.log(), step)


@pytest.mark.parametrize("angle", ANGLES)
def test_exp_log_and_their_derivatives(group, angle):
    kind, step, exp_jacobian, round_trip_jacobian = group
    tangent = [0.5, -1, angle] if kind is SE2 else [0.5, -1, 0.8, *(AXES[0] * angle)]
    close(kind.exp(tangent).matrix(), expm(generator(tangent)))
    close(kind.exp(tangent).log(), tangent)
    point, basis = dict(zip(step, tangent, strict=True)), np.eye(len(step))
    columns = [expm_frechet(generator(tangent), generator(e))[1].ravel() for e in basis]
    close(exp_jacobian.eval(point).T, columns, 1e-13)
    close(round_trip_jacobian.eval(point), basis, 1e-13)


def test_group_laws(group):
    kind, step, *_ = group
    a, b = map(kind.exp, np.random.default_rng(1).normal(size=(2, len(step))))
    point = a.translation + 1
    close((a * b).matrix(), np.array(a.matrix()) @ np.array(b.matrix()))
    close(a.inverse() @ a, kind.identity())
    close(b * point, (np.array(b.matrix()) @ [*point, 1])[:-1])


def test_derivatives_at_step_zero_fold_to_constants(group):
    _, step, exp_jacobian, _ = group
    folded = exp_jacobian.subs(dict.fromkeys(step, 0))
    assert {scalar.op for scalar in folded.flat()} == {"const"}
    close(folded.T, [generator(e).ravel() for e in np.eye(len(step))], 0)


def test_matrix_log_has_the_right_derivative_at_the_identity():
    step = sym.symbols("a b c")
    close(sym.jacobian(Mat3.exp(step).log(), step).eval(a=0, b=0, c=0), np.eye(3))
