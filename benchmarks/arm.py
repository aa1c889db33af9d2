"""The trajectory of `examples/arm_demo.py`, beside SciPy's SLSQP with exact Jacobians.

    python -m benchmarks.arm [--steps 100] [--seconds 70]

Both start from a plain swing of the first joint towards the goal, since SLSQP gets nowhere from an
arm at rest. It is stopped as soon as it violates nothing by more than 1e-6 and is within 0.01% of
arael's cost. If it ends or `--seconds` pass before that, the ratio is a lower bound.
"""

import argparse
import contextlib
import runpy
from pathlib import Path
from time import perf_counter
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from arael_lm.arrays import Doubles

ARM = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "examples/arm_demo.py")))
JOINTS = 7
NEAR_COST, NEAR_FEASIBLE = 1e-4, 1e-6


class Run(NamedTuple):
    seconds: float
    iterations: int
    cost: float
    violation: float


def kinematics(angles: Doubles) -> tuple[Doubles, Doubles, Doubles, Doubles]:
    """By step: the links' ends, the tool's direction, and the derivatives of both by joint."""
    turn = np.tile(np.eye(3), (len(angles), 1, 1))
    ends, axes = np.zeros((len(angles), JOINTS + 1, 3)), np.zeros((len(angles), JOINTS, 3))
    for k, (axis, length) in enumerate(zip(ARM.AXES, ARM.LENGTHS, strict=True)):
        axes[:, k] = turn @ axis
        turn = turn @ Rotation.from_rotvec(angles[:, k, None] * axis).as_matrix()
        ends[:, k + 1] = ends[:, k] + length * turn[:, :, 2]
    levers = (ends[:, 1:, None] - ends[:, None, :-1]) * np.tri(JOINTS)[:, :, None]
    tool = turn[:, :, 2]
    return ends[:, 1:], tool, np.cross(axes[:, None], levers), np.cross(axes, tool[:, None])


class Peer:
    """The same problem in NumPy. Its cost is not scaled, which suits SLSQP's first Hessian."""

    def __init__(self, steps: int) -> None:
        self.steps = steps
        k, unit = np.arange(steps + 1), np.eye(steps + 1)
        self._bends = (unit[np.maximum(k - 1, 0)] - 2 * unit + unit[k + (k < steps)])[:, 1:]

    def cost(self, x: Doubles) -> tuple[float, Doubles]:
        accelerations = self._bends @ (x.reshape(-1, JOINTS) - ARM.START)
        return float(np.square(accelerations).sum()), 2 * (self._bends.T @ accelerations).ravel()

    def goal(self, x: Doubles) -> Doubles:
        ends, tool, _, _ = kinematics(x[None, -JOINTS:])
        return np.concatenate([ends[0, -1] - ARM.GOAL, (tool[0] - ARM.POINTING)[:2]])

    def goal_jacobian(self, x: Doubles) -> Doubles:
        _, _, end_rates, tool_rates = kinematics(x[None, -JOINTS:])
        jacobian = np.zeros((5, len(x)))
        jacobian[:, -JOINTS:] = np.vstack([end_rates[0, -1].T, tool_rates[0].T[:2]])
        return jacobian

    def clearance(self, x: Doubles) -> Doubles:
        offsets = kinematics(x.reshape(-1, JOINTS))[0][:, 3:] - ARM.CENTRE
        return np.asarray(np.linalg.norm(offsets, axis=2).ravel() - ARM.RADIUS)

    def clearance_jacobian(self, x: Doubles) -> Doubles:
        ends, _, rates, _ = kinematics(x.reshape(-1, JOINTS))
        offsets, k = ends[:, 3:] - ARM.CENTRE, np.arange(self.steps)
        normals = offsets / np.linalg.norm(offsets, axis=2, keepdims=True)
        jacobian = np.zeros((self.steps, JOINTS - 3, self.steps, JOINTS))
        jacobian[k, :, k] = np.einsum("sea,seja->sej", normals, rates[:, 3:])
        return jacobian.reshape(-1, len(x))

    def judge(self, x: Doubles) -> tuple[float, float]:
        """The cost in the example's units, and the violation."""
        violation = max(np.abs(self.goal(x)).max(), -self.clearance(x).min())
        return self.cost(x)[0] * ARM.STEPS**3, float(violation)


def swing(steps: int) -> Doubles:
    angles = np.tile(ARM.START, (steps + 1, 1))
    angles[:, 0] = np.linspace(ARM.START[0], np.arctan2(ARM.GOAL[1], ARM.GOAL[0]), steps + 1)
    return angles


def with_arael(steps: int) -> Run:
    ARM.resting_arm(steps).solve()  # compiles
    started = perf_counter()
    motion = ARM.resting_arm(steps)
    motion.postures["angles"] = swing(steps)
    result = motion.solve()
    seconds = perf_counter() - started
    if not result.converged:
        raise SystemExit(str(result))
    return Run(seconds, result.iterations, *Peer(steps).judge(result.x))


def reaches(cost: float, violation: float, target: float) -> bool:
    return violation <= NEAR_FEASIBLE and cost <= (1 + NEAR_COST) * target


def with_slsqp(steps: int, target: float, limit: float) -> Run:
    peer, started = Peer(steps), perf_counter()
    runs: list[Run] = []

    def watch(x: Any) -> None:
        runs.append(run := Run(perf_counter() - started, len(runs) + 1, *peer.judge(x)))
        if reaches(run.cost, run.violation, target) or run.seconds > limit:
            raise TimeoutError  # SLSQP heeds StopIteration only in recent versions

    with contextlib.suppress(TimeoutError):
        minimize(
            peer.cost,
            swing(steps)[1:].ravel(),
            jac=True,
            method="SLSQP",
            bounds=np.tile(np.c_[-ARM.LIMITS, ARM.LIMITS], (steps, 1)),
            constraints=[
                {"type": "eq", "fun": peer.goal, "jac": peer.goal_jacobian},
                {"type": "ineq", "fun": peer.clearance, "jac": peer.clearance_jacobian},
            ],
            callback=watch,
            options={"maxiter": 100_000, "ftol": 1e-14},
        )
    return runs[-1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=ARM.STEPS)
    parser.add_argument("--seconds", type=float, default=70)
    options = parser.parse_args()
    ours = with_arael(options.steps)
    theirs = with_slsqp(options.steps, ours.cost, options.seconds)
    print("       seconds  iterations          cost  violation")
    for name, (seconds, iterations, cost, violation) in {"arael": ours, "SLSQP": theirs}.items():
        print(f"{name}  {seconds:7.3f}  {iterations:10}  {cost:12.6f}  {violation:9.1e}")
    bound = "" if reaches(theirs.cost, theirs.violation, ours.cost) else "more than "
    print(f"SLSQP's time to arael's cost, over arael's: {bound}{theirs.seconds / ours.seconds:.1f}")


if __name__ == "__main__":
    main()
