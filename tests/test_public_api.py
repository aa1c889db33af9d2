"""The example that the public API is defined by."""

import subprocess
import sys

import numpy as np
import pytest

import arael as ar


@ar.model
class Pose:
    pos: ar.Param[ar.Vec2]
    heading: ar.Param[float]


@ar.model
class Odometry:
    prev: ar.Ref[Pose]
    cur: ar.Ref[Pose]
    delta: ar.Vec2
    turn: float

    @ar.constraint
    def motion(self, root):
        local = ar.Mat2.rotation(self.prev.heading).T @ (self.cur.pos - self.prev.pos)
        turn = ar.wrap_angle(self.cur.heading - self.prev.heading - self.turn)
        return [(local - self.delta) * root.isigma, turn]


@ar.model(root=True)
class Path:
    poses: ar.Table[Pose]
    odometry: ar.Table[Odometry]
    isigma: float = 10.0


def test_a_square_is_walked():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1]])
    xy = square + np.random.default_rng(0).normal(scale=0.2, size=(4, 2))
    angles, deltas, turns = [0.1, 1.2, 3.0, 5.0], np.tile([1, 0], (3, 1)), np.full(3, np.pi / 2)

    path = Path()
    a = path.poses.append(Pose(pos=(0, 0), heading=0))
    refs = path.poses.extend(pos=xy, heading=angles)
    path.odometry.extend(prev=refs[:-1], cur=refs[1:], delta=deltas, turn=turns)
    path.odometry.append(Odometry(prev=a, cur=refs[0], delta=(0, 0), turn=0))
    path.poses[a].fix()
    result = path.solve()

    assert (result.converged, result.status) == (True, "converged")
    assert result.start_cost > 1 > 1e-12 > result.end_cost
    assert 0 < result.iterations < 20
    assert tuple(path.poses[a].pos) == (0, 0)
    np.testing.assert_allclose(path.poses["pos"], [[0, 0], *square], atol=1e-7)


def test_a_curve_is_fitted():
    x = np.linspace(0, 3, 20)
    y = 2 * np.exp(-0.7 * x) + 1e-3 * np.cos(9 * x)
    fit = ar.fit("y = a*exp(-k*x)", {"x": x, "y": y}, start={"a": 1, "k": 1})
    assert fit.values["a"] == pytest.approx(2, abs=5 * fit.stderr["a"])
    assert 0 < fit.stderr["a"] < 1e-3


def test_every_exported_name_exists():
    assert [name for name in ar.__all__ if not hasattr(ar, name)] == []


def test_importing_loads_no_heavy_library():
    code = "import arael, sys; print(*{name.partition('.')[0] for name in sys.modules})"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "sympy", "llvmlite", "matplotlib", "asyncio"} & set(loaded)
