import numpy as np
import pytest
import scipy.sparse

from arael_lm import EquationProblem, LmConfig, MinimumNormSolver, Status, descend, minimize

FORMS = [np.asarray, scipy.sparse.csr_array]


def with_a_long_column_and_a_repeated_row(rng):
    jacobian = rng.normal(size=(100, 160)) * (rng.random((100, 160)) < 0.03)
    jacobian[np.arange(100), np.arange(100)] = 1
    jacobian[:, -1] = rng.normal(size=100)
    jacobian[-1] = jacobian[0]
    return jacobian


@pytest.mark.parametrize("form", FORMS)
def test_steps_agree_with_the_singular_value_decomposition(form):
    rng, solver = np.random.default_rng(0), MinimumNormSolver()
    first = with_a_long_column_and_a_repeated_row(rng)
    jacobians = [first, first * rng.uniform(1, 2, 160), with_a_long_column_and_a_repeated_row(rng)]
    spaces = [solver.at(form(jacobian)) for jacobian in jacobians]
    for jacobian, rows in 2 * list(zip(jacobians, spaces, strict=True)):  # they share one back end
        b, directions = jacobian @ rng.normal(size=160), rng.normal(size=(160, 2))
        inverse = np.linalg.pinv(jacobian)
        damped = np.linalg.solve(jacobian.T @ jacobian + 0.1 * np.eye(160), jacobian.T @ b)
        assert rows.step(b) == pytest.approx(inverse @ b, abs=1e-8)
        assert rows.step(b, 0.1) == pytest.approx(damped, abs=1e-8)
        free = directions - inverse @ jacobian @ directions
        assert rows.null_space_part(directions) == pytest.approx(free, abs=1e-8)


def test_entries_stored_twice_are_summed():
    jacobian = scipy.sparse.csr_array(([1.0, 2.0, 4.0], [0, 0, 1], [0, 3]))
    assert MinimumNormSolver().at(jacobian).step(np.array([25.0]), 25) == pytest.approx([1.5, 2])


@pytest.mark.parametrize("form", FORMS)
def test_a_point_goes_to_the_nearest_place_on_a_sphere(form):
    class Sphere(EquationProblem):
        def equations(self, x):
            return np.array([x @ x - 1]), form(2 * x[None])

    start = np.array([3.0, 0.4, -1.2])
    result = minimize(Sphere(form(np.ones((1, 3)))), start, LmConfig(method="minimum-norm"))
    assert result.converged
    assert result.x == pytest.approx(start / np.linalg.norm(start), abs=1e-12)


class Valley(EquationProblem):
    """Rosenbrock's residuals, and one that repeats the second but for `miss`."""

    def __init__(self, form, miss=0.0):
        super().__init__(form(np.ones((3, 4))))
        self.form, self.miss = form, miss

    def equations(self, x):
        a, b = x[0] + x[2], x[1] - x[3]
        slopes = np.array([[-20 * a, 10], [-1, 0], [-1, 0]])
        residuals = np.array([10 * (b - a * a), 1 - a, 1 + self.miss - a])
        return residuals, self.form(slopes @ [[1, 0, 1, 0], [0, 1, 0, -1]])


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("damping", ["ladder", "nielsen"])
def test_descend_takes_the_steps_of_minimize_without_the_normal_equations(form, damping):
    config, start = LmConfig(method="minimum-norm", damping=damping), np.array([-2.0, 1, 0, 0])
    short, full, problem = [], [], Valley(form)
    outcome = descend(problem, start, config, lambda it: short.append(it) or it.iteration == 12)
    minimize(Valley(form), start, config, callback=lambda it: full.append(it) or it.iteration == 12)
    assert (outcome.status, outcome.iterations) == (Status.STOPPED, 12)
    assert outcome.end_cost == problem.cost(outcome.x)
    assert "pattern" not in vars(problem)
    assert {it.accepted for it in full} == {True, False}
    for ours, theirs in zip(short, full, strict=True):
        for name in ("accepted", "retry", "lam", "gain_ratio", "gradient_norm", "cost_after", "x"):
            assert getattr(ours, name) == pytest.approx(getattr(theirs, name), rel=1e-6), name


@pytest.mark.parametrize("miss", [0.0, 0.5])
def test_descend_converges_or_runs_out_as_minimize_does(miss):
    start, seen = np.array([-2.0, 1, 0, 0]), []
    config = LmConfig(method="minimum-norm")
    outcome = descend(Valley(np.asarray, miss), start, config, lambda it: seen.append(it.iteration))
    assert outcome.status is Status.CONVERGED
    assert outcome.end_cost == pytest.approx(miss**2 / 2, abs=1e-12)
    assert seen == list(range(1, outcome.iterations + 1))
    brief = LmConfig(method="minimum-norm", max_iters=3)
    assert descend(Valley(np.asarray, miss), start, brief).status is Status.MAX_ITERS
