import numpy as np
import pytest

from arael_lm import BlockMatrix, BlockPattern, LmProblem, LmSolver


class Residuals(LmProblem):
    """A dense problem from a residual function; the Jacobian defaults to the complex step."""

    def __init__(self, function, size, jacobian=None, bounds=None, sizes=None):
        self.function, self.bounds = function, bounds
        self.jacobian = jacobian or self.complex_step
        sizes = sizes or ([size] if size else [])
        self.pattern = BlockPattern(sizes, *np.tril_indices(len(sizes)))
        self.linearized, self.evaluated, self.accepted = [], [], []

    def complex_step(self, x):
        columns = [np.imag(self.function(x + 1e-100j * unit)) for unit in np.eye(len(x))]
        return np.reshape(columns, (len(x), len(self.function(x)))).T * 1e100

    def cost(self, x):
        self.evaluated.append(x)
        return np.sum(np.square(self.function(x), dtype=float))

    def linearize(self, x, gradient, hessian):
        self.linearized.append(x)
        residuals, jacobian = np.asarray(self.function(x)), np.asarray(self.jacobian(x), float)
        gradient[:] = 2 * jacobian.T @ residuals
        hessian.values[:] = BlockMatrix.from_dense(self.pattern, 2 * jacobian.T @ jacobian).values
        return np.sum(np.square(residuals, dtype=float))

    def step_bounds(self, x):
        return None if self.bounds is None else (self.bounds[0] - x, self.bounds[1] - x)

    def accept(self, x):
        self.accepted.append(x)


@pytest.fixture(scope="session")
def residuals():
    return Residuals


@pytest.fixture
def rosenbrock():
    return Residuals(lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0]]), 2)


@pytest.fixture
def decay():
    """An exponential fit whose minimum has a cost above zero."""
    t = np.linspace(0, 4, 30)
    y = 3 * np.exp(-0.7 * t) + 0.05 * np.sin(17 * t)
    return Residuals(lambda x: x[0] * np.exp(-x[1] * t) - y, 2)


@pytest.fixture(params=["lm", "gauss-newton", "dogleg", "trust-region", "hybrid"])
def method(request):
    return request.param


class PoseGraph(LmProblem):
    """g2o's SE(2) cost. `anchor` weighs a prior on the first pose; 0 leaves the gauge free."""

    def __init__(self, pairs, measured, information, anchor=1e4):
        self.a, self.b = np.transpose(pairs)
        self.measured, self.anchor = measured, anchor
        self.root = np.linalg.cholesky(information).transpose(0, 2, 1)
        self.pattern = BlockPattern(np.full(np.max(pairs) + 1, 3), self.a, self.b)

    def residuals(self, a, b):
        angle = a[:, 2] + self.measured[:, 2]
        dx, dy, turn = (b - a).T
        mx, my, measured_turn = self.measured.T
        c, s, mc, ms = np.cos(angle), np.sin(angle), np.cos(measured_turn), np.sin(measured_turn)
        turn = turn - measured_turn
        error = [
            c * dx + s * dy - (mc * mx + ms * my),
            c * dy - s * dx - (mc * my - ms * mx),
            turn - 2 * np.pi * np.round(turn.real / (2 * np.pi)),
        ]
        return np.einsum("kij,jk->ki", self.root, error)

    def cost(self, x):
        poses = x.reshape(-1, 3)
        edges = np.sum(self.residuals(poses[self.a], poses[self.b]) ** 2)
        return edges + self.anchor * np.sum(poses[0] ** 2)

    def linearize(self, x, gradient, hessian):
        poses = x.reshape(-1, 3)
        a, b, steps = poses[self.a], poses[self.b], 1e-100j * np.eye(3)
        r = self.residuals(a, b)
        ends = [
            (self.a, np.stack([self.residuals(a + h, b).imag * 1e100 for h in steps], axis=2)),
            (self.b, np.stack([self.residuals(a, b + h).imag * 1e100 for h in steps], axis=2)),
        ]
        gradient[:] = hessian.values[:] = 0
        for row, left in ends:
            np.add.at(gradient.reshape(-1, 3), row, 2 * np.einsum("kij,ki->kj", left, r))
            for col, right in ends:
                kept = row >= col
                blocks = 2 * np.einsum("kij,kil->kjl", left[kept], right[kept]).reshape(-1, 9)
                at = self.pattern.locate(row[kept], col[kept])[:, None] + np.arange(9)
                np.add.at(hessian.values, at, blocks)
        gradient[:3] += 2 * self.anchor * poses[0]
        hessian.values[:9:4] += 2 * self.anchor
        return self.cost(x)

    @classmethod
    def read(cls, path, anchor=1e4):
        rows = [line.split() for line in path.read_text().splitlines() if line.strip()]
        x0 = np.array([row[2:] for row in rows if row[0] == "VERTEX_SE2"], float).ravel()
        edges = np.array([row[1:] for row in rows if row[0] == "EDGE_SE2"], float)
        information = edges[:, 5:][:, [0, 1, 2, 1, 3, 4, 2, 4, 5]].reshape(-1, 3, 3)
        return cls(edges[:, :2].astype(int), edges[:, 2:5], information, anchor), x0


class SuperLu(LmSolver):
    """A sparse solver for the large tests, since this package ships none."""

    def analyze(self, pattern, dtype=np.float64):
        self.factorisations = self.solves = 0

    def factor(self, matrix, damping=None):
        from scipy.sparse import diags_array
        from scipy.sparse.linalg import splu

        self.factorisations += 1
        damped = (matrix.to_scipy() + diags_array(damping)).tocsc()
        try:
            self.lu = splu(damped, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
        except RuntimeError:
            return False
        return bool((self.lu.U.diagonal() > 0).all())

    def solve(self, rhs):
        self.solves += 1
        return self.lu.solve(rhs)


@pytest.fixture(scope="session")
def pose_graph():
    return PoseGraph


@pytest.fixture
def superlu():
    pytest.importorskip("scipy")
    return SuperLu()
