"""The native loop against the Python one, which a named back end selects."""

import signal
from functools import partial
from itertools import takewhile

import numpy as np
import pytest

from arael_lm import BlockPattern, JacobianProblem, LmConfig, LmProblem, Status, minimize
from arael_lm._minimizer.loop import Descent

T = np.linspace(0, 4, 30)
Y = 2 * np.exp(-1.3 * T) + 0.5 + 0.02 * np.sin(37 * T)


class Residuals(LmProblem, JacobianProblem):
    """Differentiated by the complex step."""

    def __init__(self, function, size, bounds=None):
        self.function, self.bounds, self.pattern = function, bounds, BlockPattern([size])
        self.accepted = []

    def cost(self, x):
        return float(np.sum(self.function(x) ** 2))

    def jacobian_rows(self, x):
        yield np.transpose([self.function(x + 1e-30j * e).imag * 1e30 for e in np.eye(len(x))])

    def linearize(self, x, gradient, hessian):
        (jacobian,) = self.jacobian_rows(x)
        gradient[:] = 2 * jacobian.T @ self.function(x)
        hessian.values[:] = 2 * (jacobian.T @ jacobian).ravel()
        return self.cost(x)

    def step_bounds(self, x):
        return self.bounds and (self.bounds[0] - x, self.bounds[1] - x)

    def accept(self, x):
        self.accepted.append(x)


def decay(x):
    return x[0] * np.exp(-x[1] * T) + x[2] - Y


def chain(x):
    return np.append(np.sin(np.diff(x)) - 0.3, x[-1] - x[0] - 5)


CASES = {
    "near": (decay, [1.5, 1, 0], None),
    "far": (decay, [-20, 9, 30], None),
    "bounded": (decay, [1, 0.2, 3], ([0, 0, 0.6], [9, 1.1, 2])),
    "valley": (lambda x: np.array([10 * (x[1] - x[0] ** 2), 1 - x[0], 0.1]), [-1.2, 1], None),
    "redundant": (lambda x: decay([x[0] + x[3], x[1], x[2]]), [1, 1, 0, 0.5], None),
    "no influence": (decay, [1, 1, 0, 7], None),
    "wide and singular": (chain, np.arange(20) * 0.2, None),
    "runaway": (lambda x: np.array([1 + 1 / x[0], x[1] - 2]), [1, 0], None),
    "jump": (lambda x: np.array([x[0] - 2 - 5 * (x[0].real > 0.937)]), [0], None),
    "not finite": (np.log, [-1], None),
}
CONFIGS = [
    {},
    {"method": "cautious"},
    {"max_iters": 3},
    {"cost_threshold": 0.5},
    {"gtol": 1e-3},
    {"mtol": 1e-2},
    {"rel_precision": 1e-5, "patience": 2, "min_iters": 3, "forecast": False},
]


def watch(case, config, backend):
    function, start, bounds = CASES[case]
    problem, records = Residuals(function, len(start), bounds), []
    return minimize(problem, start, config, backend=backend, callback=records.append), records


def is_clear(record, least):
    """Rounding decides the steps that change only the last digits of the cost or the point."""
    return record.cost_before > (1 + 1e-7) * least and np.abs(record.step).max() > 1e-9


@pytest.mark.parametrize("case", CASES)
def test_both_loops_take_the_same_steps(case, monkeypatch):
    for overrides in CONFIGS:
        config = LmConfig.auto(**overrides)
        expected, steps = watch(case, config, "dense")
        with monkeypatch.context() as patch:
            patch.delattr(Descent, "iterate")
            result, records = watch(case, config, "auto")
        assert result.message == expected.message
        assert result.end_cost == pytest.approx(expected.end_cost, rel=1e-7, nan_ok=True)
        clear = takewhile(partial(is_clear, least=expected.end_cost), steps)
        assert abs(result.iterations - expected.iterations) <= 3
        for step, record in zip(clear, records, strict=False):
            assert (record.accepted, record.retry) == (step.accepted, step.retry)
            assert record.lam == pytest.approx(step.lam, rel=1e-4)
            assert record.cost_after == pytest.approx(step.cost_after, rel=1e-3)
            if not expected.loose:  # rounding also decides the move along a loose direction
                assert record.x == pytest.approx(step.x, rel=1e-5, abs=1e-7)


def test_a_callback_and_a_time_limit_stop_it():
    stopped = minimize(Residuals(decay, 3), [-20, 9, 30], callback=lambda it: it.iteration == 2)
    assert (stopped.status, stopped.iterations) == (Status.STOPPED, 2)
    late = minimize(Residuals(decay, 3), [1, 1, 0], LmConfig.auto(time_limit=0))
    assert (late.status, late.iterations) == (Status.TIME_LIMIT, 0)
    assert late.end_cost == late.start_cost == pytest.approx(np.sum(decay([1, 1, 0]) ** 2))


@pytest.fixture
def _heeding_ctrl_c():
    """A shell starts a background job with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.usefixtures("_heeding_ctrl_c")
def test_ctrl_c_passes_through_native_code_and_loses_no_step():
    def interrupted(x):
        if len(problem.accepted) == 2:
            signal.raise_signal(signal.SIGINT)
        return decay(x)

    problem = Residuals(interrupted, 3)
    with pytest.raises(KeyboardInterrupt):
        minimize(problem, [1.5, 1, 0])
    two_steps = minimize(Residuals(decay, 3), [1.5, 1, 0], LmConfig.auto(max_iters=2))
    assert np.array_equal(problem.accepted[-1], two_steps.x)
