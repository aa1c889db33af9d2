"""The interface of a solve: input, callback, result, trace."""

import asyncio
import dataclasses
import itertools
import pickle
import re

import numpy as np
import pytest

from arael_lm import (
    BlockPattern,
    Ladder,
    LmConfig,
    LmProblem,
    Nielsen,
    Status,
    minimize,
    minimize_async,
)

START = [-1.2, 1.0]


def history(problem, x0, config=None):
    records = []
    return minimize(problem, x0, config, callback=records.append), records


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_result_and_records_tell_the_same_story(rosenbrock, method, dtype, capsys):
    x0 = np.array(START, dtype)
    result, records = history(rosenbrock, x0, LmConfig(method=method))
    accepted = [record for record in records if record.accepted]
    np.testing.assert_allclose(result.x, 1, atol=1e-5)
    np.testing.assert_array_equal(x0, np.array(START, dtype))
    assert (result.converged, result.x.dtype, result.parameters) == (True, dtype, 2)
    assert [record.iteration for record in records] == list(range(1, result.iterations + 1))
    assert result.accepted_steps == len(accepted) < len(records)
    assert [id(record.x) for record in accepted] == [id(x) for x in rosenbrock.accepted]
    assert result.start_cost == pytest.approx(24.2)
    assert result.end_cost == accepted[-1].cost_after == rosenbrock.cost(result.x)
    assert all(record.cost_after < record.cost_before for record in accepted)
    assert capsys.readouterr() == ("", "")


def test_gain_ratio_is_one_on_a_linear_problem(residuals):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(9, 4)), rng.normal(size=9)
    problem = residuals(lambda x: a @ x - b, 4, sizes=[1, 3])
    _, records = history(problem, np.zeros(4), LmConfig(initial_lambda=3.0, max_iters=3))
    normal = a.T @ a
    expected = np.linalg.solve(normal + 3 * np.diag(normal.diagonal()), a.T @ b)
    np.testing.assert_allclose(records[0].step, expected)
    assert records[0].gradient_norm == pytest.approx(np.abs(2 * a.T @ b).max())
    assert [record.gain_ratio for record in records] == pytest.approx([1, 1, 1])


def test_ladder_schedule(rosenbrock):
    _, records = history(rosenbrock, START, LmConfig())
    assert records[0].lam == 1e-4
    for this, following in itertools.pairwise(records):
        assert following.lam == pytest.approx(this.lam * (0.2 if this.accepted else 10), abs=0)
        assert following.retry == (0 if this.accepted else this.retry + 1)


def test_nielsen_schedule(rosenbrock):
    _, records = history(rosenbrock, START, LmConfig(damping="nielsen", initial_lambda=1e-7))
    assert max(record.retry for record in records) >= 2
    for this, following in itertools.pairwise(records):
        assert this.accepted == (this.gain_ratio > 0.25)
        smooth = max(1 / 3, 1 - (2 * this.gain_ratio - 1) ** 3)
        factor = smooth if this.accepted else 2 * 2**this.retry
        assert following.lam / this.lam == pytest.approx(factor)


def test_own_damping_policy(decay):
    class Halving:
        min_gain_ratio = 0.0

        def after_success(self, lam, gain_ratio):
            return lam / 2

        def after_failure(self, lam, failures, cutoff):
            return lam * 2

    result, records = history(decay, [2, 1], LmConfig(damping=Halving(), initial_lambda=8))
    assert result.converged
    assert [record.lam for record in records[:4]] == [8, 4, 2, 1]


def test_well_initialised_damps_at_once_when_a_step_fails(rosenbrock):
    result, records = history(rosenbrock, START, LmConfig.well_initialised())
    assert result.converged
    assert (records[0].lam, records[0].accepted) == (1e-12, False)
    assert records[1].lam > 1e-4


@pytest.mark.parametrize("answer", [True, np.True_, StopIteration])
def test_callback_stops_the_solve(rosenbrock, answer):
    def callback(record):
        if record.iteration < 3:
            return 17
        if answer is StopIteration:
            raise StopIteration
        return answer

    result = minimize(rosenbrock, START, callback=callback)
    assert (result.status, result.converged, result.iterations) == (Status.STOPPED, False, 3)


def test_interrupt_propagates_after_accept(rosenbrock):
    def callback(record):
        if record.accepted:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        minimize(rosenbrock, START, callback=callback)
    (x,) = rosenbrock.accepted
    assert rosenbrock.cost(x) < rosenbrock.cost(np.array(START))


def test_callback_may_change_the_problem_after_an_accepted_step(residuals):
    target = [1.0]
    problem = residuals(lambda x: np.array([x[0] - target[0], x[0]]), 1)
    result = minimize(problem, [0.0], callback=lambda record: target.insert(0, 8.0))
    assert result.converged
    assert (result.x[0], result.end_cost) == pytest.approx((4, 32))


def test_async_solves_take_turns(rosenbrock):
    order = []

    def solve(name):
        async def callback(record):
            order.append(name)
            return record.iteration == 9

        return minimize_async(rosenbrock, START, LmConfig(), callback=callback)

    async def both():
        return await asyncio.gather(solve("a"), solve("b"))

    first, _ = asyncio.run(both())
    assert "".join(order) == "ab" * 9
    np.testing.assert_array_equal(first.x, minimize(rosenbrock, START, LmConfig(max_iters=9)).x)


def test_step_in_a_tangent_space():
    class OnCircle(LmProblem):
        pattern = BlockPattern([1])

        def cost(self, x):
            return np.sum((x - [0.9, 1.2]) ** 2)

        def linearize(self, x, gradient, hessian):
            gradient[:], hessian.values[:] = 2 * (x - [0.9, 1.2]) @ [-x[1], x[0]], 2
            return self.cost(x)

        def retract(self, x, step):
            return np.cos(step) * x + np.sin(step) * [-x[1], x[0]]

    result = minimize(OnCircle(), [1, 0], LmConfig.high_precision())
    assert (result.converged, result.parameters) == (True, 1)
    np.testing.assert_allclose(result.x, [0.6, 0.8], atol=1e-7)


def test_result_pickles_and_prints(decay):
    result = dataclasses.replace(minimize(decay, [1, 1]), warnings=("Mind the gap.",))
    copy = pickle.loads(pickle.dumps(result))
    assert copy.status is Status.CONVERGED
    assert copy.status == "converged"
    assert set(copy.seconds) == {"analyze", "linearize", "cost", "factor", "solve", "total"}
    assert re.fullmatch(
        r"converged: cost .* back end: dense\nThe cost .*\nWarning: Mind the gap\.", str(copy)
    )


def test_verbose_trace(residuals, capsys):
    problem = residuals(lambda x: np.array([x[0] - 1, x[0] + 1]), 1)
    minimize(problem, [3.0], LmConfig(verbose=True, max_iters=2))
    out, err = capsys.readouterr()
    assert out == ""
    assert re.sub(r"step=\d+", "step=N", err).splitlines() == [
        "1/0: 20->2 / 18, lambda=1e-4 (step=N)",
        "2/0: 2->2 / 1.8e-07, lambda=2e-5 (step=N)",
    ]


def test_cholesky_failure_is_traced_and_survived(residuals, capsys):
    class SlightlyIndefinite(residuals):
        def linearize(self, x, gradient, hessian):
            cost = super().linearize(x, gradient, hessian)
            hessian.values[1:3] *= 1.0005
            return cost

    problem = SlightlyIndefinite(lambda x: np.array([x[0] + x[1] - 1]), 3, sizes=[2, 1])
    result = minimize(problem, np.zeros(3), LmConfig(verbose=True))
    first, second = re.sub(r"step=\d+", "step=N", capsys.readouterr().err).splitlines()[:2]
    assert first == (
        "1/0: Cholesky failed (damped matrix not positive-definite), lambda=1e-4 -> 1e-3 (step=N) "
        "[non-finite: grad=0 diag=0 x=0 matrix=0] [diag<=0: 1]"
    )
    assert second.startswith("2/1: 1->")
    assert result.converged


def test_defaults():
    config = LmConfig()
    assert (config.abs_precision, config.rel_precision, config.initial_lambda) == (1e-6, 1e-4, 1e-4)
    assert (config.max_iters, config.min_iters, config.patience) == (100, 5, 3)
    assert (config.cost_threshold, config.verbose) == (0, False)
    assert LmConfig.high_precision(max_iters=7).max_iters == 7


@pytest.mark.parametrize(
    ("kind", "option", "value", "rule"),
    [
        (LmConfig, "max_iters", 2.5, "an integer >= 0"),
        (LmConfig, "patience", 0, "an integer >= 1"),
        (LmConfig, "rel_precision", np.nan, "a number >= 0"),
        (LmConfig, "initial_lambda", "big", "a finite number >= 0 or 'auto'"),
        (LmConfig, "method", "newton", "'lm' or 'gauss-newton' or 'dogleg'"),
        (LmConfig, "damping", Ladder, "'ladder' or 'nielsen' or an object with"),
        (LmConfig, "time_limit", -1, "a number >= 0 or None"),
        (LmConfig, "verbose", "no", "True or False"),
        (Ladder, "up", 1, "a finite number > 1"),
        (Nielsen, "min_gain_ratio", 1, "a number in [0, 1)"),
    ],
)
def test_bad_options(kind, option, value, rule):
    text = f"{kind.__name__}.{option} is {value!r}, but must be {rule}"
    with pytest.raises(ValueError, match=re.escape(text)):
        kind(**{option: value})


def test_bad_arguments(rosenbrock):
    with pytest.raises(ValueError, match="x0 has 3 entries but the pattern has 2"):
        minimize(rosenbrock, [1, 2, 3])
    with pytest.raises(TypeError, match="x0 must be a vector"):
        minimize(rosenbrock, [START])
    with pytest.raises(TypeError, match="config must be an LmConfig"):
        minimize(rosenbrock, START, {"max_iters": 3})
    with pytest.raises(TypeError, match=r"lacks cost.*subclass"):
        minimize(np.sin, START)
    rosenbrock.retract = lambda x, step: np.add(x, step, out=x)
    with pytest.raises(ValueError, match="must return a new array"):
        minimize(rosenbrock, START)
