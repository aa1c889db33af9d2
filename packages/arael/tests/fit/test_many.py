"""Many curves at once, against `curve_fit` and against each curve fitted alone."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import curve_fit

import arael as ar
from arael._fit.many import scheduling

DECAY = "y = a*exp(-k*x) + c"
X = np.linspace(0, 4, 16)


def model(x, a, k, c):
    return a * np.exp(-k * x) + c


def called(x, a, k, c):
    return a * np.cumsum(np.exp(-k * x)) + c


def curves(count):
    random = np.random.default_rng(3)
    a, k = random.uniform(50, 200, (count, 1)), random.uniform(0.5, 2, (count, 1))
    return random.normal(model(X, a, k, 5), 2)


def assert_as_alone(many, number, alone):
    assert (many.converged[number], many.dof[number]) == (alone.converged, alone.dof)
    assert many.end_cost[number] == pytest.approx(alone.end_cost, rel=1e-6)
    for name, value in alone.values.items():
        error = alone.stderr[name]
        assert many.values[name][number] == pytest.approx(value, abs=0.01 * (error or 0))
        assert many.stderr[name][number] == pytest.approx(error or np.nan, rel=0.01, nan_ok=True)


@pytest.mark.parametrize("start", [None, {"a": 100, "k": 1.1, "c": 0}])
def test_curves_among_noise_match_curve_fit(start):
    ys = curves(1000)
    ys[::5] = np.random.default_rng(0).normal(5, 2, (200, 16))
    many = ar.fit_many(DECAY, X, ys, start=start)
    signal = np.flatnonzero(np.arange(1000) % 5)
    assert many.converged[signal].all()
    for number in signal[::8]:
        best, covariance = curve_fit(model, X, ys[number], [100, 1.1, 0])
        assert many.values["k"][number] == pytest.approx(best[1], rel=1e-4)
        np.testing.assert_allclose(many.covariance[number], covariance, rtol=2e-3)
    assert max(many.iterations[::5].mean(), many.iterations[signal].mean()) < 8
    assert f"{(~many.converged).sum()} of 1000 curves did not converge" in str(many)


def test_weak_signals_are_not_given_up():
    x = np.linspace(0, 4, 50)
    ys = np.random.default_rng(0).normal(model(x, 8, 1, 5), 2, (200, 50))
    assert ar.fit_many(DECAY, x, ys, start=[100, 1.1, 0]).converged.mean() > 0.97


@pytest.mark.parametrize(
    "options",
    [
        {"sigma": "sqrt(abs(y) + 1) + x", "absolute_sigma": True},
        {"sigma": 1 + X},
        {"bounds": {"k": (1, 1.5), "c": (5, None)}},
        {"fixed": {"c": 5}},
        {"loss": ar.Huber(2)},
    ],
)
@pytest.mark.parametrize("form", [model, called])
def test_each_curve_ends_as_it_would_alone(options, form):
    ys = curves(6) if form is model else np.cumsum(curves(6) - 5, axis=1)
    ys[1, [0, 5]] = np.nan
    many = ar.fit_many(form, X, ys, start=[100, 1.2, 6], **options)
    for number, y in enumerate(ys):
        assert_as_alone(many, number, ar.fit(form, X, y, start=[100, 1.2, 6], **options))


def test_a_bad_curve_disturbs_no_other():
    ys, sigma = curves(7), np.ones((7, 16))
    ys[0], ys[1, 2:], ys[2, 3], ys[3], sigma[4, 1] = np.nan, np.nan, np.inf, 0, -1
    many = pickle.loads(pickle.dumps(ar.fit_many(DECAY, X, ys, sigma=sigma)))
    assert list(many.status[[0, 1, 2, 4]]) == ["singular", "singular", "non_finite", "non_finite"]
    assert np.isnan([many.values["k"][[0, 1, 2, 4]], many.stderr["k"][:4]]).all()
    assert_as_alone(many, 6, ar.fit(DECAY, X, ys[6]))
    assert_as_alone(ar.fit_many(DECAY, X, ys[6:]), 0, ar.fit(DECAY, X, ys[6]))


def test_an_image_with_settings_by_pixel():
    x, centres = np.linspace(400, 700, 60), np.linspace(450, 650, 12).reshape(3, 4)
    ys = 3 * np.exp(-(((x - centres[..., None]) / 15) ** 2)) + centres[..., None]
    form = "a*exp(-((x - m)/s)^2) + c"
    many = ar.fit_many(form, x, ys, start={"m": x[ys.argmax(-1)], "s": 10}, fixed={"c": centres})
    np.testing.assert_allclose([many.values["m"], many.values["c"]], [centres] * 2)
    assert (many.converged.shape, many.covariance.shape) == ((3, 4), (3, 4, 4, 4))
    pytest.importorskip("pandas")
    assert many.to_frame()["m"].tolist() == pytest.approx(centres.ravel())


def test_curves_that_the_start_misses_are_searched():
    x, centres = np.linspace(400, 700, 60), np.linspace(540, 560, 20)
    ys = np.random.default_rng(0).normal(3 * np.exp(-(((x - centres[:, None]) / 15) ** 2)), 0.01)
    many = ar.fit_many("a*exp(-((x - m)/s)^2)", x, ys)
    np.testing.assert_allclose(many.values["m"], centres, atol=0.2)


def test_other_kinds_of_data(monkeypatch):
    w, tau = np.logspace(-1, 3, 20), np.array([0.01, 0.1, 0.5])
    spectra = ar.fit_many("r/(1 + 1j*w*tau)", {"w": w}, 30 / (1 + 1j * w * tau[:, None]))
    np.testing.assert_allclose(spectra.values["tau"], tau)
    days = np.array(["2024-03-01", "NaT", "2024-03-03", "2024-03-07"], "M8[D]")
    dated = ar.fit_many("a*x + b", days, [[1, 9, 3, 7], [2, 9, 6, None]])
    np.testing.assert_allclose(dated.values["a"], [1, 2])
    monkeypatch.setenv("ARAEL_JIT", "0")
    own = np.array([[1, 2, 3], [2, 4, 8.0]])
    np.testing.assert_allclose(ar.fit_many("u*x", own, [[5], [7]] * own).values["u"], [5, 7])


def test_executors_and_arrays_that_are_read_in_batches(monkeypatch):
    distributed, array = pytest.importorskip("distributed"), pytest.importorskip("dask.array")
    monkeypatch.setattr(scheduling, "_FEWEST_BATCHES", 3)
    monkeypatch.setattr(scheduling, "_PENDING_BATCHES", 2)
    ys = curves(40)
    expected = ar.fit_many(model, X, ys).values["k"]
    with (
        ThreadPoolExecutor(2) as pool,
        distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client,
    ):
        for executor, given in ((pool, ys), (client.get_executor(), array.from_array(ys, (7, 16)))):
            many = ar.fit_many(lambda x, a, k, c: model(x, a, k, c), X, given, executor=executor)
            np.testing.assert_allclose(many.values["k"], expected, rtol=1e-5)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_shown_on_a_terminal(capsys, monkeypatch, terminal):
    monkeypatch.setattr(scheduling, "_QUIET_SECONDS", 0)
    monkeypatch.setattr(scheduling, "_BATCH_CURVES", 10)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    assert ar.fit_many(DECAY, X, curves(40)).converged.all()
    assert ("fitted 40 of 40 curves" in capsys.readouterr().err) == terminal


@pytest.mark.parametrize(
    ("ys", "options", "message"),
    [
        (X, {}, "a row for each curve"),
        (curves(5).T, {}, "along the last axis"),
        (curves(5), {"start": {"k": [1, 2]}}, r"start: k has the shape \(2,\)"),
        (curves(5), {"start": {"kk": 1}}, "did you mean 'k'"),
        (curves(5), {"sigma": np.ones(5)}, r"sigma has the shape \(5,\)"),
        (curves(5), {"sigma": "err"}, "no column 'err'"),
    ],
)
def test_bad_input(ys, options, message):
    with pytest.raises(ar.FitError, match=message):
        ar.fit_many(DECAY, X, ys, **options)


def test_the_left_side_names_the_curves():
    many = ar.fit_many("log(counts) = a - k*t", {"t": X}, np.exp(1 - np.outer([2, 3], X)))
    np.testing.assert_allclose(many.values["k"], [2, 3])


def test_curves_that_rounding_hides_do_not_converge():
    many = ar.fit_many("a + b*x + c*x^2", 1.7e9 + 100 * X, curves(5))
    assert not many.converged.any()
    assert "shift it" in many.warnings[0]
