"""Convergence is reported at a minimum, and only there."""

from functools import partial

import numpy as np
import pytest

from arael_lm import LmConfig, Status, minimize

PRESETS = [LmConfig, LmConfig.well_initialised, LmConfig.high_precision]


CONFIGS = {
    f"{preset.__name__}-{method}": partial(preset, method=method)
    for preset in PRESETS
    for method in ("lm", "gauss-newton", "dogleg")
} | {method: partial(LmConfig.auto, method=method) for method in ("trust-region", "hybrid")}


@pytest.fixture(params=CONFIGS.values(), ids=CONFIGS)
def config(request):
    return request.param


@pytest.fixture
def slow(residuals):
    """A large residual: convergence is linear, so many small steps precede rounding."""
    return residuals(lambda x: np.array([x[0] + 1, 0.8 * x[0] ** 2 + x[0] - 1]), 1)


@pytest.mark.parametrize("patience", [1, 3, 6])
@pytest.mark.parametrize(("absolute", "relative"), [(1e-6, 1e-4), (1e-2, 1e-5)])
def test_patience_counts_steps_under_both_precisions(slow, patience, absolute, relative):
    records = []
    config = LmConfig(patience=patience, abs_precision=absolute, rel_precision=relative)
    assert minimize(slow, [1.0], config, callback=records.append).converged
    small = [
        r.cost_before - r.cost_after < min(absolute, relative * r.cost_before) for r in records
    ]
    assert small[-patience - 1 :] == [False] + [True] * patience


def test_min_iters_delays_convergence(slow):
    assert minimize(slow, [1.0], LmConfig()).accepted_steps < 40
    assert minimize(slow, [1.0], LmConfig(min_iters=40)).accepted_steps == 40


def test_no_linearisation_after_the_last_step(slow):
    result = minimize(slow, [1.0], LmConfig.well_initialised())
    assert len(slow.linearized) == len(slow.evaluated) == result.accepted_steps


@pytest.mark.parametrize(
    ("options", "status", "iterations"),
    [
        ({"max_iters": 0}, Status.MAX_ITERS, 0),
        ({"max_iters": 2}, Status.MAX_ITERS, 2),
        ({"time_limit": 0}, Status.TIME_LIMIT, 0),
        ({"cost_threshold": 5.0}, Status.COST_THRESHOLD, 0),
        ({"cost_threshold": 3.0}, Status.COST_THRESHOLD, 1),
    ],
)
def test_limits(slow, options, status, iterations):
    result = minimize(slow, [1.0], LmConfig(**options))
    assert (result.status, result.iterations) == (status, iterations)
    assert result.converged == (status is Status.COST_THRESHOLD)


def test_gtol_and_mtol(slow):
    result = minimize(slow, [1.0], LmConfig(gtol=1e-2))
    gradient = 2 * slow.jacobian(result.x).T @ slow.function(result.x)
    assert result.status is Status.SMALL_GRADIENT
    assert 0.7e-2 < abs(gradient[0]) / (1 + result.end_cost) < 1e-2
    records = []
    result = minimize(slow, [1.0], LmConfig(mtol=1e-2), callback=records.append)
    assert result.status is Status.SMALL_STEP
    assert abs(records[-1].step[0]) < 1e-2 <= abs(records[-2].step[0])


def test_empty_problem_converges_at_once(residuals, config):
    result = minimize(residuals(lambda x: np.array([2.0]), 0), [], config())
    assert (result.converged, result.iterations, result.end_cost) == (True, 0, 4)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_start_at_the_minimum_burns_no_iterations(decay, rosenbrock, config, dtype):
    assert minimize(rosenbrock, np.ones(2, dtype), config()).iterations == 0
    x = minimize(decay, [1, 1], LmConfig.high_precision()).x.astype(dtype)
    result = minimize(decay, x, config())
    assert result.converged
    assert result.iterations <= 2


@pytest.mark.parametrize("weight", [1e-40, 1e-6, 1e40])
@pytest.mark.parametrize("units", [(1, 1), (1e9, 1e-9)])
def test_scale_does_not_matter(residuals, decay, config, weight, units):
    expected = minimize(decay, [1, 1], LmConfig.high_precision()).x
    problem = residuals(lambda x: weight * decay.function(x / units), 2)
    result = minimize(problem, units, config())
    assert result.converged
    np.testing.assert_allclose(result.x / units, expected, rtol=1e-4)


@pytest.mark.parametrize("unit", [1e3, 1e6, 1e12])
def test_unscaled_damping_does_not_freeze_a_weak_unknown(residuals, config, unit):
    problem = residuals(lambda x: np.array([x[0] - 1, x[0] - 2, x[1] / unit - 1]), 2)
    result = minimize(problem, [5.0, 0.0], config(scaling="identity"))
    assert result.converged
    np.testing.assert_allclose(result.x, [1.5, unit], rtol=1e-3)


def test_huge_initial_damping_is_not_convergence(decay):
    expected = minimize(decay, [1, 1]).end_cost
    for preset in PRESETS:
        result = minimize(decay, [1, 1], preset(initial_lambda=1e20, mtol=1e-8))
        assert result.converged
        assert result.end_cost == pytest.approx(expected)


@pytest.mark.parametrize("error", [[[-1, 0], [0, -1]], [[0, 1], [-1, 0]], [[1, 0], [0, -1]]])
def test_wrong_jacobian_is_not_convergence(residuals, config, error):
    problem = residuals(lambda x: x - [1, 2], 2, jacobian=lambda x: error)
    result = minimize(problem, [5.0, 3.0], config())
    assert not result.converged


@pytest.mark.parametrize("wall", [np.nan, np.inf, 1e6])
def test_wall_is_not_convergence(residuals, config, wall):
    problem = residuals(lambda x: np.where(x < 1, x - 3, wall), 1, jacobian=lambda x: [[1]])
    result = minimize(problem, [0.0], config(max_iters=2000))
    assert result.status is Status.STALLED
    assert result.x[0] == pytest.approx(1)


def test_minimum_where_the_jacobian_vanishes(residuals, config):
    result = minimize(residuals(lambda x: x**2 + 1, 1), [3.0], config(max_iters=1000))
    assert result.converged
    assert result.end_cost == pytest.approx(1)


def test_multiple_root(residuals, config):
    def powell(x):
        a, b, c, d = x
        return np.array([a + 10 * b, 5**0.5 * (c - d), (b - 2 * c) ** 2, 10**0.5 * (a - d) ** 2])

    result = minimize(residuals(powell, 4), [3, -1, 0, 1], config())
    assert result.converged
    np.testing.assert_allclose(result.x, 0, atol=1e-6)


def test_noise_from_large_data_is_a_minimum(residuals, config):
    y = 1e9 + np.array([0.1, 0.2, 0.3])
    result = minimize(residuals(lambda x: 1e9 + x[0] * np.arange(1, 4) - y, 1), [5.0], config())
    assert result.converged
    assert result.x[0] == pytest.approx(0.1, abs=1e-6)


def test_non_finite_trial_only_rejects_the_step(residuals, config):
    problem = residuals(np.log, 1)
    result = minimize(problem, [50.0], config())
    assert min(x[0] for x in problem.evaluated) < 0
    assert result.converged
    assert result.x[0] == pytest.approx(1)


@pytest.mark.parametrize(("start", "iterations"), [(-1.0, 0), (0.0, 0), (9.0, 1)])
def test_non_finite_cost_or_derivative_ends_the_solve(residuals, start, iterations):
    problem = residuals(lambda x: np.sqrt(x) - 2, 1, jacobian=lambda x: [0.5 / x**0.5 / (x > 5)])
    problem.explain_non_finite = lambda x: f"Look at {x[0]:.0f}."
    result = minimize(problem, [start])
    assert (result.status, result.iterations) == (Status.NON_FINITE, iterations)
    assert result.message.endswith(f"Look at {result.x[0]:.0f}.")
