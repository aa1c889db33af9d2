import numpy as np
import pytest

from arael_lm import LmConfig, Status, minimize


@pytest.mark.parametrize("seed", range(30))
def test_bounded_linear_problems_agree_with_scipy(residuals, method, seed):
    optimize = pytest.importorskip("scipy.optimize")
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 25)
    a = rng.normal(size=(size + 3, size)) + 3 * rng.normal(size=(size + 3, 1))
    a *= 10 ** rng.uniform(-1, 1, size)
    b = 10 * rng.normal(size=size + 3)
    lower = rng.choice([-np.inf, -0.3, 0], size)
    upper = rng.choice([np.inf, 0.1, 1], size)
    problem = residuals(lambda x: a @ x - b, size, lambda x: a, (lower, upper))
    result = minimize(problem, np.zeros(size), LmConfig.well_initialised(method=method))
    expected = optimize.lsq_linear(a, b, (lower, upper), method="bvls", tol=1e-14)
    assert result.converged
    assert result.end_cost == pytest.approx(2 * expected.cost, rel=1e-6)
    assert result.iterations <= 12
    assert all(((lower - 1e-12 <= x) & (x <= upper + 1e-12)).all() for x in problem.evaluated)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize(
    "bounds", [([-2, 1.5], [9, 9]), ([-2, -2], [0.5, 9]), ([1.2, -2], [9, 1.1]), ([-9, -9], [9, 9])]
)
def test_bounded_rosenbrock_agrees_with_scipy(rosenbrock, method, bounds, dtype):
    optimize = pytest.importorskip("scipy.optimize")
    rosenbrock.bounds = np.array(bounds)
    start = np.clip([2.0, 2.0], *bounds)
    expected = optimize.least_squares(rosenbrock.function, start, bounds=bounds, gtol=1e-14)
    result = minimize(rosenbrock, start.astype(dtype), LmConfig(method=method))
    assert result.converged
    np.testing.assert_allclose(result.x, expected.x, atol=1e-4)


def test_infeasible_start_is_projected_and_gtol_ignores_held_unknowns(residuals):
    problem = residuals(lambda x: x - [5, 2, 7], 3, bounds=([0, 0, 3], [1, 9, 3]))
    result = minimize(problem, [4.0, -1.0, 0.0], LmConfig(gtol=1e-4))
    assert problem.accepted[0].tolist() == [1, 0, 3]
    assert (result.status, result.loose) == (Status.SMALL_GRADIENT, ())
    assert result.x.tolist() == [1, pytest.approx(2, abs=1e-3), 3]


def test_a_hair_from_the_bound_does_not_stall(residuals, method):
    a = np.array([[1, 0.9], [0, 0.3]])
    problem = residuals(lambda x: a @ x - [1, -2], 2, bounds=([0, 0], [np.inf, np.inf]))
    result = minimize(problem, [0, 1e-30], LmConfig(method=method))
    np.testing.assert_allclose(result.x, [1, 0], atol=1e-7)


def test_crossed_bounds_are_named(residuals):
    with pytest.raises(ValueError, match=r"lower bound of x\[1\] is above"):
        minimize(residuals(lambda x: x, 2, bounds=([0, 2], [1, 1])), [0.0, 0.0])
