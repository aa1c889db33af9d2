"""What a fit keeps for the next one must never show in a result."""

from concurrent.futures import ThreadPoolExecutor
from types import ModuleType

import numpy as np
import pytest

import arael as ar

X = np.linspace(1, 4, 30)
LINE = "y = a*x + b"


@pytest.mark.parametrize(
    ("body", "change"),
    [
        ("a * x * gain", "gain = 4.0"),
        ("a * x * settings.gain", "settings.gain = 4.0"),
        ("a * x * gains[0]", "gains[0] = 4.0"),
        ("a * x * helper()", "gain = 4.0"),
        ("a * x * sum(gain for _ in range(1))", "gain = 4.0"),
        ("a * combine(x, x)", "combine = lambda u, v: 4 * u"),
    ],
)
def test_a_function_sees_every_change_in_what_it_reads(body, change):
    names = {"gain": 2.0, "gains": [2.0], "settings": ModuleType("settings"), "combine": np.add}
    names["settings"].gain = 2.0
    exec(f"def helper(): return gain\ndef f(x, a): return {body}", names)
    for _ in range(2):
        assert ar.fit(names["f"], X, 8 * X).values["a"] == pytest.approx(4)
    exec(change, names)
    assert ar.fit(names["f"], X, 8 * X).values["a"] == pytest.approx(2)


def test_the_same_code_with_other_globals_is_another_function():
    code = compile("lambda x, a: a * x * gain", "<test>", "eval")
    fits = [ar.fit(eval(code, {"gain": gain}), X, 8 * X) for gain in (2.0, 4.0)]
    assert [fit.values["a"] for fit in fits] == pytest.approx([4, 2])


def test_results_keep_their_data_through_later_fits_in_any_thread():
    ys = np.random.default_rng(0).normal(3 * X, 0.1, (60, len(X)))
    data = [(X[: 30 - k % 7 // 5], y[: 30 - k % 7 // 5]) for k, y in enumerate(ys)]
    with ThreadPoolExecutor(3) as pool:
        fits = list(pool.map(lambda pair: ar.fit(LINE, *pair), data))
    for fit, (x, y) in zip(fits, data, strict=True):
        line, covariance = np.polyfit(x, y, 1, cov=True)
        np.testing.assert_allclose(fit.residuals, y - np.polyval(line, x), atol=1e-9)
        np.testing.assert_allclose(fit.covariance, covariance, rtol=1e-8)


def test_a_fit_within_a_callback_leaves_the_outer_one_alone():
    fit = ar.fit(LINE, X, 3 * X + 1, callback=lambda _: ar.fit(LINE, X, -X) and None)
    assert fit.values == pytest.approx({"a": 3, "b": 1})


def test_a_function_may_return_the_same_array_each_time():
    out = np.empty_like(X)

    def line(x, a, b):
        out[:] = float(a) * x + float(b)
        return out

    assert ar.fit(line, X, 3 * X + 1).values == pytest.approx({"a": 3, "b": 1})


@pytest.mark.parametrize("fixed", [None, {"b[1]": 2.0}])
def test_several_sets_match_one_dense_solve(fixed):
    rng = np.random.default_rng(1)
    sets = [(X[k:], rng.normal(3 * X[k:] + 2 * k, 0.1)) for k in range(3)]
    x, y = map(np.concatenate, zip(*sets, strict=True))
    matrix = np.c_[x, np.repeat(np.eye(3), [30, 29, 28], axis=0)]
    if fixed:
        matrix, y = np.delete(matrix, 2, axis=1), y - 2 * matrix[:, 2]
    values, (cost,), *_ = np.linalg.lstsq(matrix, y)
    variances = np.linalg.inv(matrix.T @ matrix).diagonal() * cost / (len(y) - len(values))
    for _ in range(2):
        fit = ar.fit(LINE, sets, shared=["a"], fixed=fixed)
        free = [name for name in fit.names if name not in fit.fixed]
        np.testing.assert_allclose([fit.values[name] for name in free], values, rtol=1e-9)
        np.testing.assert_allclose([fit.stderr[name] ** 2 for name in free], variances, rtol=1e-9)
