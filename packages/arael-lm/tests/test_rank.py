import numpy as np
import pytest

from arael_lm import LmConfig, Status, create_backend, minimize

T = np.linspace(1, 2, 20)


@pytest.fixture
def redundant(residuals):
    """Only the product of x[0] and x[2] matters."""
    return residuals(lambda x: x[0] * x[2] * T + x[1] - np.exp(T), 3)


def chain(pose_graph, count, anchor):
    first = np.arange(count - 1)
    measured = np.tile([1.0, 0, 0], (count - 1, 1))
    information = np.tile(np.diag([100.0, 100, 1000]), (count - 1, 1, 1))
    problem = pose_graph(np.c_[first, first + 1], measured, information, anchor)
    start = np.outer(np.arange(count), [1, 0, 0]).ravel()
    return problem, start + np.random.default_rng(0).normal(0, 1e-3, start.shape)


def test_unknown_without_influence_stays_put_and_is_named(residuals, method):
    problem = residuals(lambda x: x[[0, 2]] - 1, 3)
    problem.unknown_name = "abc".__getitem__
    result = minimize(problem, [5, 6, 7], LmConfig(method=method, check_rank=False))
    assert (result.converged, result.loose) == (True, ("b",))
    assert result.x.tolist() == [pytest.approx(1), 6, pytest.approx(1)]
    (warning,) = result.warnings
    assert "does not determine b; fix a parameter or add a constraint" in warning
    assert warning in result.message


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("method", ["lm", "dogleg"])
@pytest.mark.parametrize("preset", [LmConfig, LmConfig.well_initialised, LmConfig.high_precision])
def test_gauge_freedom_is_named(redundant, preset, method, dtype):
    result = minimize(redundant, np.array([1, 1, 30], dtype), preset(method=method))
    assert result.converged
    assert sorted(result.loose) == ["x[0]", "x[2]"]


def test_check_is_skipped_on_request_and_for_iterative_back_ends(redundant):
    class Iterative(type(create_backend("dense"))):
        direct = False

    assert minimize(redundant, [1, 1, 3], LmConfig(check_rank=False)).loose == ()
    assert minimize(redundant, [1, 1, 3], backend=Iterative()).loose == ()


def test_gauss_newton_reports_a_singular_system(residuals):
    problem = residuals(lambda x: np.array([x[0] - 1, x[1] + x[2], x[1] + x[2] - 1]), 3)
    result = minimize(problem, [0, 0, 0], LmConfig(method="gauss-newton", check_rank=False))
    assert (result.status, result.loose) == (Status.SINGULAR, ("x[1]", "x[2]"))


@pytest.mark.parametrize(("value", "status"), [(1e9, Status.SINGULAR), (np.nan, Status.NON_FINITE)])
def test_matrix_that_never_factors(residuals, method, value, status):
    class Faulty(residuals):
        def linearize(self, x, gradient, hessian):
            cost = super().linearize(x, gradient, hessian)
            hessian.values[1:3] = value
            return cost

    assert minimize(Faulty(lambda x: x, 2), [1, 1], LmConfig(method=method)).status is status


def test_influence_that_appears_with_the_last_step_is_not_blamed(residuals):
    problem = residuals(lambda x: x[0] * np.exp(-x[1] * T) - 1 / T, 2)
    assert minimize(problem, [0, 1], LmConfig(max_iters=0)).loose == ("x[1]",)
    assert minimize(problem, [0, 1], LmConfig(max_iters=1)).loose == ()


def test_names_are_capped(residuals):
    result = minimize(residuals(lambda x: x[:1] - 1, 26), np.zeros(26))
    assert len(result.loose) == 10
    assert "and 15 more" in result.message


@pytest.mark.parametrize(("anchor", "singular"), [(1e4, False), (0, True)])
def test_long_chain_is_singular_only_when_it_floats(pose_graph, superlu, anchor, singular):
    config = LmConfig.well_initialised(max_iters=3)
    result = minimize(*chain(pose_graph, 5000, anchor), config, backend=superlu)
    assert bool(result.loose) == singular


@pytest.mark.parametrize("lam", [1e-6, 1e-9])
@pytest.mark.parametrize("singular", [False, True])
def test_a_damped_factor_clears_a_healthy_system_and_no_other(residuals, lam, singular):
    class Counting(type(create_backend("dense"))):
        factorisations = 0

        def factor(self, *system):
            self.factorisations += 1
            return super().factor(*system)

    a = np.random.default_rng(0).normal(size=(60, 40))
    if singular:
        a[:, 7] = a[:, 3] - a[:, 20]
    solver, config = Counting(), LmConfig(initial_lambda=lam, max_iters=1)
    result = minimize(residuals(lambda x: a @ x - 1, 40), np.zeros(40), config, backend=solver)
    assert set(result.loose) == ({"x[3]", "x[7]", "x[20]"} if singular else set())
    assert (solver.factorisations > 1) == singular


def test_large_float32_graph_is_not_blamed(pose_graph, superlu):
    problem, start = chain(pose_graph, 300, 1e4)
    assert minimize(problem, start.astype("f4"), LmConfig(max_iters=3), backend=superlu).loose == ()
