import numpy as np
import pytest

import arael_model as am
import arael_sym as sym


@am.model
class Pose:
    pos: am.Param[sym.Vec2]
    heading: am.Param[float]


@am.model
class Odometry:
    prev: am.Ref[Pose]
    cur: am.Ref[Pose]
    delta: sym.Vec2
    turn: float

    @am.constraint
    def motion(self, root):
        local = sym.Mat2.rotation(self.prev.heading).T @ (self.cur.pos - self.prev.pos)
        turn = sym.wrap_angle(self.cur.heading - self.prev.heading - self.turn)
        return [(local - self.delta) * root.isigma, turn]


@am.model(root=True)
class Path:
    poses: am.Table[Pose]
    odometry: am.Table[Odometry]
    isigma: float = 10.0


@pytest.fixture
def classes():
    return Pose, Odometry, Path


@pytest.fixture
def make_path():
    """A noisy chain with random extra edges, in both directions, and its first pose fixed."""

    def make(poses=6, extra=4, seed=0):
        rng = np.random.default_rng(seed)
        xy, heading = np.cumsum(rng.normal(size=(poses, 2)), axis=0), rng.uniform(-3, 3, poses)
        prev = np.concatenate([np.arange(poses - 1), rng.integers(poses, size=extra)])
        cur = np.concatenate([np.arange(1, poses), rng.integers(poses, size=extra)])
        turn_back = np.cos(heading) - 1j * np.sin(heading)  # Wine has no complex exp
        step = (xy[cur] - xy[prev]) @ [1, 1j] * turn_back[prev]
        path = Path()
        refs = path.poses.extend(pos=xy + 0.1 * rng.normal(size=xy.shape), heading=heading)
        path.odometry.extend(
            prev=refs[prev],
            cur=refs[cur],
            delta=np.c_[step.real, step.imag] + 0.02 * rng.normal(size=(len(prev), 2)),
            turn=heading[cur] - heading[prev] + 0.02 * rng.normal(size=len(prev)),
        )
        path.poses[0].fix()
        return path

    return make


@pytest.fixture(params=["compiled", "numpy"])
def route(request, monkeypatch):
    """Runs a test on the kernels and again on the NumPy evaluator."""
    monkeypatch.setenv("ARAEL_JIT", "1" if request.param == "compiled" else "0")


@pytest.fixture
def central_differences():
    def differentiate(function, x, step=1e-6):
        steps = step * np.eye(len(x))
        return np.array([(function(x + h) - function(x - h)) / (2 * step) for h in steps]).T

    return differentiate
