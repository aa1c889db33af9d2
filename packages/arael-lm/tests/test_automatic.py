"""The automatic strategy, and what `converged` promises under every configuration."""

import itertools

import numpy as np
import pytest

from arael_lm import BlockPattern, JacobianProblem, LmConfig, Status, minimize

CONFIGS = {
    "auto": LmConfig.auto,
    "reference": LmConfig,
    "well_initialised": LmConfig.well_initialised,
    "high_precision": LmConfig.high_precision,
}


@pytest.fixture(params=CONFIGS)
def config(request):
    return CONFIGS[request.param]


@pytest.fixture
def with_rows(residuals):
    class WithRows(residuals, JacobianProblem):
        def jacobian_rows(self, x):
            return np.array_split(self.jacobian(x), 3)

    return WithRows


def test_no_config_is_the_automatic_one(rosenbrock):
    bare, auto = (minimize(rosenbrock, [-1.2, 1], c) for c in (None, LmConfig.auto()))
    assert (bare.iterations, bare.x.tolist()) == (auto.iterations, auto.x.tolist())
    assert LmConfig.auto(max_iters=20).max_iters == 20
    assert LmConfig().method == "lm"


@pytest.mark.parametrize("size", [3, 120])
def test_a_linear_problem_takes_one_full_step_from_anywhere(residuals, size):
    rng = np.random.default_rng(size)
    a, b = rng.normal(size=(2 * size, size)), 1e6 * rng.normal(size=2 * size)
    records, problem = [], residuals(lambda x: a @ x - b, size, lambda x: a)
    assert minimize(problem, np.ones(size), callback=records.append).converged
    np.testing.assert_allclose(records[0].x, np.linalg.lstsq(a, b)[0], rtol=1e-9)
    assert len(records) <= 2


@pytest.mark.parametrize("method", ["trust-region", "hybrid"])
@pytest.mark.parametrize("scaling", ["auto", "diagonal", "identity"])
def test_each_strategy_follows_a_curved_valley_downhill(rosenbrock, method, scaling):
    records = []
    config = LmConfig.auto(method=method, scaling=scaling)
    result = minimize(rosenbrock, [-120, 100], config, callback=records.append)
    np.testing.assert_allclose(result.x, 1, rtol=1e-6)
    costs = [record.cost_after for record in records if record.accepted]
    assert result.converged
    assert all(later < earlier for earlier, later in itertools.pairwise(costs))


def test_the_path_is_the_same_in_any_units(residuals, rosenbrock):
    units = np.array([2.0**30, 2.0**-20])
    rescaled = residuals(lambda x: 2.0**-12 * rosenbrock.function(x / units), 2)
    paths = [], []
    minimize(rosenbrock, [-12, 10], callback=lambda it: paths[0].append(it.x))
    minimize(rescaled, units * [-12, 10], callback=lambda it: paths[1].append(it.x / units))
    np.testing.assert_allclose(*paths, rtol=1e-6)


@pytest.mark.parametrize("start", [1e-12, 0])
def test_an_unknown_that_starts_near_zero_is_not_frozen(decay, start):
    expected = minimize(decay, [3, 1], LmConfig.high_precision()).x
    for x0 in ([start, 1], [1, start]):
        np.testing.assert_allclose(minimize(decay, x0).x, expected, rtol=1e-6)


def test_a_large_residual_polynomial_from_far_away(residuals):
    t = np.arange(1, 21) / 5  # Brown and Dennis

    def function(x):
        return (x[0] + t * x[1] - np.exp(t)) ** 2 + (x[2] + x[3] * np.sin(t) - np.cos(t)) ** 2

    result = minimize(residuals(function, 4), [2500, 500, -500, -100])
    assert (result.converged, result.end_cost) == (True, pytest.approx(85822.2016))


def test_qr_keeps_the_digits_that_the_normal_equations_lose(with_rows):
    years = np.linspace(1990, 2020, 60)
    y = np.sin(years / 7)
    powers = years[:, None] ** np.arange(5)
    result = minimize(with_rows(lambda x: powers @ x - y, 5, lambda x: powers), np.ones(5))
    expected = np.polynomial.Polynomial.fit(years, y, 4)
    assert (result.converged, result.warnings) == (True, ())
    assert result.end_cost == pytest.approx(np.sum((expected(years) - y) ** 2), rel=1e-4)


def test_qr_names_a_redundant_pair_and_no_other(with_rows, decay):
    result = minimize(with_rows(lambda x: decay.function([x[0] * x[2], x[1]]), 3), [1, 1, 1])
    assert (result.converged, result.loose) == (True, ("x[0]", "x[2]"))
    assert result.end_cost == pytest.approx(minimize(decay, [1, 1]).end_cost)


def test_polishing_reaches_digits_that_the_cost_cannot_judge(decay):
    x = minimize(decay, [1, 1], LmConfig.auto(rel_precision=0)).x
    step = np.linalg.lstsq(decay.jacobian(x), decay.function(x))[0]
    assert np.abs(step / x).max() < 1e-13


def test_a_steep_slope_is_not_a_minimum(residuals, config):
    i = np.arange(1, 11)  # Jennrich and Sampson
    problem = residuals(lambda x: 2 + 2 * i - np.exp(i * x[0]) - np.exp(i * x[1]), 2)
    result = minimize(problem, [10.0, 10.0], config())
    assert not result.converged or result.end_cost == pytest.approx(124.362, rel=1e-5)


def test_a_descent_from_far_away_is_not_a_multiple_root(residuals, config):
    result = minimize(residuals(lambda x: x**4 - 1, 1), [1e10], config(max_iters=1000))
    assert (result.converged, result.x[0]) == (True, pytest.approx(1))


@pytest.mark.parametrize("method", ["lm", "hybrid"])
def test_a_huge_first_decrease_does_not_hide_a_slow_mode(residuals, method):
    """Damping holds the difference of the unknowns back, and a thousandth of the cost with it."""
    a = np.array([[1, 1], [1, 1.0001], [0, 0]])
    problem = residuals(lambda x: a @ x - [0, 0.045, 1], 2, lambda x: a)
    config = LmConfig.well_initialised(initial_lambda=1e-4, rel_precision=1e-5, method=method)
    result = minimize(problem, [1e4, 1e4], config)
    assert (result.converged, result.end_cost) == (True, pytest.approx(1, rel=1e-4))


def test_a_runaway_is_named_and_the_others_converge(residuals, config):
    problem = residuals(lambda x: np.array([1 + 1 / x[0], x[1] - 3 + 1 / x[0], x[1] - 3]), 2)
    result = minimize(problem, [1.0, 0.0], config())
    assert (result.status, result.diverged, result.loose) == (Status.DIVERGED, ("x[0]",), ())
    assert "x[0] ran off towards infinity" in result.message
    assert "fix a parameter" not in str(result)
    assert result.x[1] == pytest.approx(3, abs=1e-4)


def test_a_distant_minimum_is_not_a_runaway(residuals, config):
    problem = residuals(lambda x: np.log(x) - [20, 21], 1)
    result = minimize(problem, [1.0], config())
    assert (result.converged, result.warnings) == (True, ())
    assert result.x[0] == pytest.approx(np.exp(20.5), rel=1e-3)


def test_an_endless_valley_is_left_early(residuals):
    t = np.linspace(0, 4, 16)
    y = 5 - t - 0.02 * t**2 + 0.3 * np.sin(9 * t)  # bent the other way than any decay
    problem = residuals(lambda x: x[0] * np.exp(-x[1] * t) + x[2] - y, 3)
    result = minimize(problem, [4, 0.5, 0], LmConfig.auto(detours=False))
    assert result.status is Status.DIVERGED
    assert result.iterations < LmConfig.auto().max_iters / 4


def test_a_detour_crosses_a_jump_but_reports_only_improvements(residuals):
    def function(x):
        return np.where(x.real < 1, x - 3, (x - 40) / 10)

    problem = residuals(function, 1)
    assert minimize(problem, [0.0], LmConfig.auto(detours=False)).status is Status.STALLED
    records = []
    result = minimize(problem, [0.0], callback=records.append)
    assert (result.converged, result.x[0]) == (True, pytest.approx(40))
    costs = [record.cost_after for record in records if record.accepted]
    assert costs == sorted(costs, reverse=True)


def test_landmarks_are_damped_from_the_start_and_a_chain_is_not(residuals):
    def first_lambda(first, second):
        problem = residuals(lambda x: x - 1, 122, lambda x: np.eye(122))
        problem.pattern = BlockPattern([2] + [3] * 40, first, second)
        records = []
        assert minimize(problem, np.zeros(122), callback=records.append).converged
        return records[0].lam

    later = np.arange(1, 41)
    assert first_lambda(later - 1, later) == 0
    assert first_lambda(0 * later, later) == LmConfig.auto().initial_lambda


def test_a_huge_constant_in_the_cost_does_not_end_a_large_solve_early(residuals):
    targets = np.linspace(1, 9, 120)

    def jacobian(x):
        return np.vstack([np.diag(np.exp(x)), np.zeros(120)])

    problem = residuals(lambda x: np.append(np.exp(x) - targets, 1e5), 120, jacobian)
    result = minimize(problem, np.full(120, 4.0))
    assert result.converged
    np.testing.assert_allclose(result.x, np.log(targets), atol=0.01)


def test_slow_linear_convergence_ends_before_the_budget_does(residuals):
    """With so large a residual, each step gains 99.4% of what the last one did."""
    problem = residuals(lambda x: np.array([x[0] + 1, 0.997 * x[0] ** 2 + x[0] - 1]), 1)
    result = minimize(problem, [1.0])
    assert (result.converged, result.end_cost) == (True, pytest.approx(2, rel=1e-4))
