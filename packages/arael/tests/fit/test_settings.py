"""Sigmas, bounds, fixed parameters, losses and several data sets, against SciPy."""

import pickle

import numpy as np
import pytest
from scipy.optimize import curve_fit, least_squares

import arael as ar

DECAY = "y = a*exp(-k*x) + c"


def model(x, a, k, c):
    return a * np.exp(-k * x) + c


def values(result):
    return list(result.values.values())


def reference(residuals, start, **options):
    return least_squares(residuals, start, "cs", xtol=1e-15, ftol=1e-15, gtol=1e-15, **options)


@pytest.mark.parametrize("absolute", [False, True])
def test_sigmas_and_covariance(decay, absolute):
    sigma = 0.02 + 0.01 * decay["x"]
    best, covariance = curve_fit(model, *decay.values(), sigma=sigma, absolute_sigma=absolute)
    for given in (sigma, "dy", "0.02 + 0.01*x"):
        result = ar.fit(DECAY, decay | {"dy": sigma}, sigma=given, absolute_sigma=absolute)
        np.testing.assert_allclose(values(result), best, rtol=1e-6)
        np.testing.assert_allclose(result.covariance, covariance, rtol=1e-4)
    errors = np.sqrt(covariance.diagonal())
    np.testing.assert_allclose(result.correlation, covariance / np.outer(errors, errors), rtol=1e-4)
    assert result.reduced_chi_square == pytest.approx(((result.residuals / sigma) ** 2).sum() / 47)


@pytest.mark.parametrize("seed", range(12))
def test_bounds(decay, seed):
    low = np.array([2.5, 1.3, 0.5]) * np.random.default_rng(seed).uniform(0.5, 1.2, 3)
    high = low * 1.4
    result = ar.fit(DECAY, decay, bounds=dict(zip("akc", zip(low, high, strict=True), strict=True)))
    best = reference(lambda p: model(decay["x"], *p) - decay["y"], low * 1.2, bounds=(low, high))
    assert result.converged
    np.testing.assert_allclose(values(result), best.x, rtol=1e-6)
    assert [error is None for error in result.stderr.values()] == list(best.active_mask != 0)


def test_fixed(decay):
    best, covariance = curve_fit(lambda x, a, c: model(x, a, 1.5, c), *decay.values())
    for options in ({"fixed": {"k": 1.5}}, {"fixed": "k", "start": {"k": 1.5}}):
        result = ar.fit(DECAY, decay, **options)
        assert values(result) == pytest.approx([best[0], 1.5, best[1]])
        assert (result.stderr["k"], result.dof, result.fixed) == (None, 48, ("k",))
        assert result.stderr["c"] == pytest.approx(covariance[1, 1] ** 0.5, rel=1e-5)


@pytest.mark.parametrize("traced", [True, False])
@pytest.mark.parametrize(("loss", "name"), [(ar.Huber, "huber"), (ar.Cauchy, "cauchy")])
def test_losses(decay, loss, name, traced):
    decay["y"][::7] += 2
    function = model if traced else lambda x, a, k, c: model(np.asarray(x, float), a, k, c)
    result = ar.fit(function, decay, loss=loss(0.05))
    best = reference(
        lambda p: model(decay["x"], *p) - decay["y"], [2.5, 1.3, 0.5], loss=name, f_scale=0.05
    )
    np.testing.assert_allclose(values(result), best.x, rtol=1e-6)
    assert result.end_cost == pytest.approx(2 * best.cost)


@pytest.mark.parametrize("loss", [ar.Tukey(300), ar.L1(), ar.Welsch(200), ar.Cauchy(20)])
def test_a_loss_from_a_start_where_every_row_is_an_outlier(decay, loss):
    decay["y"] *= 1000
    decay["y"][5::9] += 1500
    result = ar.fit(DECAY, decay, loss=loss)
    assert result.converged
    assert values(result) == pytest.approx([2500, 1.3, 500], rel=0.03)


def test_several_data_sets(decay):
    x, other = decay["x"][:30], 3 * decay["y"][:30] + 0.01 * np.sin(np.arange(30) ** 2)
    sets = [decay, {"x": x, "y": other}]
    best = reference(
        lambda p: np.r_[model(decay["x"], *p[:3]) - decay["y"], model(x, p[3], p[1], p[4]) - other],
        np.ones(5),
    )
    result = ar.fit(DECAY, sets, shared=["k"], start={"a[1]": 7, "a": 2})
    assert result.names == ("a[0]", "k", "c[0]", "a[1]", "c[1]")
    np.testing.assert_allclose(values(result), best.x, rtol=1e-7)
    np.testing.assert_allclose(result.predict(x, data_set=1) - other, best.fun[50:], atol=1e-7)
    by_name = ar.fit([DECAY, "y = b*exp(-k*x) + d"], sets)
    np.testing.assert_allclose(values(by_name), best.x, rtol=1e-7)


def test_lists_of_models_with_one_data_set(decay):
    alone = ar.fit(DECAY, decay).values
    assert ar.fit([DECAY], [decay]).values == alone
    both = decay | {"z": 2 * decay["y"]}
    for data in (both, [both]):
        result = ar.fit([DECAY, "z = b*exp(-k*x) + d"], data)
        assert result.values == pytest.approx(alone | {"b": 2 * alone["a"], "d": 2 * alone["c"]})


def test_an_untraceable_model_without_parameters_beside_another(decay):
    result = ar.fit([DECAY, lambda x: x if x > 1 else 0], [decay, decay])
    assert result.values == pytest.approx(ar.fit(DECAY, decay).values)


def test_predictors_by_name_override_those_of_a_data_set():
    result = ar.fit("y = a*u + b*v", {"u": [1, 0, 1], "v": [0, 1, 1], "y": [2, 3, 5]})
    for data in ({"u": [1], "v": [1]}, [{"u": 1, "v": 1}], [{"u": 1}], [[1], [1]]):
        assert result.predict(data, v=10) == pytest.approx([32])
    for wrong in ({"u": [1, 2], "v": [1, 2, 3]}, {"u": "one", "v": 1}, {"u": 1}):
        with pytest.raises(ar.FitError, match="predict: give"):
            result.predict(**wrong)
    with pytest.raises(ar.FitError, match="nothing else"):
        result.predict([[1], [1]], a=4)


def test_without_a_jit(decay, monkeypatch):
    monkeypatch.setenv("ARAEL_JIT", "0")
    result = ar.fit("y = u*exp(-v*x) + w", decay)
    np.testing.assert_allclose(values(result), curve_fit(model, *decay.values())[0], rtol=1e-6)


def test_the_result(decay, capsys):
    result = pickle.loads(pickle.dumps(ar.fit(DECAY, decay)))
    expected = model(decay["x"], *values(result))
    for found in (result.predict(), result.predict(decay), result.predict(x=list(decay["x"]))):
        np.testing.assert_allclose(found, expected)
    assert result.predict(0) == pytest.approx(expected[0])
    assert f"{result.values['k']:.10g}" in str(result)
    top, bottom = result.plot().axes
    np.testing.assert_allclose(bottom.lines[0].get_ydata(), decay["y"] - expected)
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("y", "x")
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"start": {"kk": 1}}, "start: there is no parameter 'kk'; did you mean 'k'"),
        ({"bounds": {"A": (0, 1)}}, "bounds: .* did you mean 'a'"),
        ({"fixed": ["z"]}, "fixed: .* the parameters are 'a', 'k', 'c'"),
        ({"shared": ["z"]}, "shared: there is no parameter 'z'"),
        ({"shared": True}, "shared: give the names"),
        ({"fixed": 1}, "fixed: give the names"),
        ({"bounds": np.ones((2, 3))}, "bounds: give a dict"),
        ({"start": [1, 2]}, "one number for each"),
        ({"start": {"a": np.nan}}, "finite number"),
        ({"bounds": {"a": (2, 1)}}, "low < high"),
        ({"bounds": {"a": (0, 1)}, "start": {"a": 2}}, "outside its bounds"),
        ({"fixed": ["a", "k", "c"]}, "nothing to fit"),
        ({"sigma": "x"}, "row 0: sigma is 0"),
        ({"sigma": [1, 2]}, "sigma has 2 values"),
        ({"loss": "huber"}, "loss object"),
        ({"start": [1, -1e4, 1]}, r"row 1: the residual is -inf at the start \(.*k = -10000"),
    ],
)
def test_bad_settings(decay, options, message):
    with pytest.raises(ar.FitError, match=message):
        ar.fit(DECAY, decay, **options)
