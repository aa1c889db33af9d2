"""Code that uses expressions, geometry and sensors passes mypy and pyright, with useful types."""

import runpy

import pytest

from tests.test_editors import mypy, pyright

# Each line that ends in "# wrong" must be reported, and no other.
SCRIPT = """
import math
from typing import Literal, assert_type

import numpy as np

import arael as ar
import arael_sym as sym
from arael import sensors

x, y = sym.symbols("x y")
f = y * sym.sin(x) + x**2
assert_type(f.diff(x), sym.Expr)
assert_type(2 * x + 1, sym.Expr)
assert_type(sym.sin(0.5), float)
g: float = sym.sin(1)
h = sym.where((x > 0) & (x < 1), x, 0) + sym.gamma(x)
z = sym.sqrt(2)
z = 0.5
v = ar.Vec3(1, 2, 3)
n: float = v.norm() + v.x + v[0] + v.dot((1, 2, 3))
print(math.hypot(v.x, v.y), f"{v.z:.2f}")
assert_type(v + (1, 2, 3), ar.Vec3)
assert_type(2 * v, ar.Vec3)
assert_type(v * x, ar.Vec3)
assert_type(v.cross((0, 0, 1)), ar.Vec3)
assert_type(v.normalized(), ar.Vec3)
w = x * v
print(w.norm())
w2 = v.x * v
print(w2.norm())
w3 = v.dot(v) * v
print(w3.x)
e = ar.Vec2(x, y).norm()
print(sym.diff(e, x))
q = ar.Quat.exp((0, 0, 1))
assert_type(q, ar.Quat)
assert_type(q * q.conjugate(), ar.Quat)
assert_type(q.log(), ar.Vec3)
assert_type(q @ v, ar.Vec3)
pose = ar.SE3((1, 2, 3), q)
assert_type(pose.inverse(), ar.SE3)
assert_type(pose * pose, ar.SE3)
assert_type(pose * v, ar.Vec3)
assert_type(pose * (1, 2, 3), ar.Vec3)
assert_type((pose.inverse() * pose).translation, ar.Vec3)
print((pose * np.ones((5, 3))).mean(axis=0))
poses = ar.SE3.exp(np.zeros((4, 6)))
print(poses[:, :3], ar.SE3.matrix(poses)[0], ar.SE3.from_matrix(np.eye(4)).log())
flat = ar.SE2((1, 2), 0.3)
assert_type(flat * flat, ar.SE2)
assert_type(flat * (1, 2), ar.Vec2)
m = ar.Mat2.rotation(0.3).T @ (1, 0)
print(m.x, ar.Mat3.from_euler(0, 0, 1).T.log(), ar.Mat3.identity() @ v)
five: ar.Vec[Literal[5]] = ar.Vec(range(5))
print(sym.jacobian([f], [x, y])[0, 1], ar.Vec(np.ones(3)), ar.SE3(np.ones(3), np.eye(3)))
print(sym.diff(f, x).eval(x=1, y=2), sym.sin(v).x, sym.sin(np.ones(3)).sum(), sym.sin([1, 2]).sum())
lens = sensors.OpenCV(fx=1, fy=1, cx=0, cy=0)
print(lens.project(v), lens.k1, sensors.OpenCV.project(np.ones((2, 8)), np.ones((2, 3))))
imu = sensors.Imu(accelerometer_noise=1, gyroscope_noise=1, accelerometer_walk=1, gyroscope_walk=1)
print(imu.preintegrate([(0, 0, 0)], [(0, 0, 0)], 0.1).predict(pose, (0, 0, 0))[0].translation)


def mistakes() -> None:
    (pose * pose).translaton  # wrong
    (q @ v).norm(2)  # wrong
    sym.sin(x).dif(x)  # wrong
    pose * q.log  # wrong
"""


@pytest.mark.parametrize("checker", [mypy, pyright])
def test_right_code_is_clean_and_mistakes_are_caught(checker, tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    lines = enumerate(SCRIPT.splitlines(), 1)
    assert checker(tmp_path) == {("script.py", k) for k, text in lines if text.endswith("wrong")}


def test_the_right_code_also_runs(tmp_path):
    (tmp_path / "script.py").write_text(SCRIPT)
    assert runpy.run_path(str(tmp_path / "script.py"))["poses"].shape == (4, 7)
