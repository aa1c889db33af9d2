"""Complex numbers, correlated errors, errors in x, images and times."""

import pickle
import warnings
from datetime import date, datetime, timedelta, timezone

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.optimize import curve_fit, least_squares

import arael as ar

DECAY = "y = a*exp(-k*x) + c"


def values(result):
    return list(result.values.values())


def errors(result):
    return list(result.stderr.values())


def model(x, a, k, c):
    return a * np.exp(-k * x) + c


def called(x, a, k, c):
    return model(np.asarray(x, float), a, k, c)


def circuit(w, r0, r1, tau, n):
    return r0 + r1 / (1 + (1j * w * tau) ** n)


W = np.logspace(-1, 5, 40)
Z = circuit(W, 20, 300, 0.01, 0.8) * (
    1 + np.random.default_rng(0).normal(0, 0.01, (40, 2)) @ [1, 1j]
)


@pytest.mark.parametrize(
    "form",
    [
        "z = r0 + r1/(1 + (1j*w*tau)^n)",
        "z = r0 + r1/(1 + (j*w*tau)^n)",
        "re + 1j*im = r0 + r1/(1 + (1j*w*tau)^n)",
        circuit,
        lambda w, r0, r1, tau, n: circuit(np.asarray(w, float), r0, r1, tau, n),
    ],
)
def test_an_impedance_spectrum(form):
    def stacked(_, *p):
        return np.r_[circuit(W, *p).real, circuit(W, *p).imag]

    sigma = np.tile(abs(Z), 2)
    best, covariance = curve_fit(stacked, W, np.r_[Z.real, Z.imag], [20, 300, 0.01, 0.8], sigma)
    result = ar.fit(form, {"w": W, "z": Z, "re": Z.real, "im": Z.imag}, "z", sigma="abs(z)")
    assert (result.converged, result.dof) == (True, 76)
    np.testing.assert_allclose(values(result), best, rtol=1e-6)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-3)
    np.testing.assert_allclose(result.predict(W), Z - result.residuals)
    traced = isinstance(form, str) or form is circuit
    assert any("finite differences" in warning for warning in result.warnings) != traced
    lower, upper = result.band(1e9)  # where the curve is nearly r0 alone
    assert (upper - lower).real == pytest.approx(np.ptp(result.interval("r0")), rel=0.01)


@pytest.mark.parametrize(
    "name", ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "conj", "log10"]
)
def test_complex_functions_are_numpys(name):
    x = np.linspace(-2, 2, 15) + 0.3j
    y = getattr(np, name)((0.7 + 0.4j) * x) ** -2
    result = ar.fit(f"{name}((a + b*1j)*x)^-2", x, y, start=[0.69, 0.41])
    assert values(result) == pytest.approx([0.7, 0.4])
    np.testing.assert_allclose(pickle.loads(pickle.dumps(result)).predict(x), y)


def test_a_real_part_of_a_complex_model_and_a_loss_on_the_distance():
    truth = [20, 300, 0.01, 0.8]
    for name in ("abs", "real"):
        y = getattr(np, name)(circuit(W, *truth))
        result = ar.fit(f"{name}(r0 + r1/(1 + (1j*x*tau)^n))", W, y, start=[10, 200, 0.02, 0.9])
        assert values(result) == pytest.approx(truth)
    robust = ar.fit(circuit, W, Z, start=truth, loss=ar.Cauchy(1))
    best = least_squares(
        lambda p: abs(circuit(W, *p) - Z),
        truth,
        loss="cauchy",
        x_scale=truth,
        ftol=1e-14,
        xtol=1e-14,
    )
    np.testing.assert_allclose(values(robust), best.x, rtol=1e-4)


@pytest.mark.parametrize(
    ("form", "y", "message"),
    [
        ("a/(1 + 1j*x)", Z.real, "the model is complex"),
        (lambda x, a: a / (1 + 1j * x), Z.real, "the model is complex"),
        (lambda x, a: a * x, Z, "the model is real"),
        ("a*atan(1j*x)", Z, "atan cannot take a complex number"),
    ],
)
def test_real_and_complex_do_not_mix_in_silence(form, y, message):
    with pytest.raises(ar.FitError, match=message):
        ar.fit(form, W, y)


@pytest.mark.parametrize("form", [DECAY, called])
@pytest.mark.parametrize("missing", [[], [0, 7]])
def test_a_covariance_matrix(decay, form, missing):
    x, y = decay["x"], decay["y"].copy()
    matrix = 4e-4 * np.exp(-abs(x - x[:, None])) * np.outer(1 + x, 1 + x)
    y[missing], kept = np.nan, np.delete(np.arange(50), missing)
    best, covariance = curve_fit(model, x[kept], y[kept], sigma=matrix[np.ix_(kept, kept)])
    result = ar.fit(form, x, y, sigma=matrix)
    np.testing.assert_allclose(values(result), best, rtol=1e-5)
    np.testing.assert_allclose(result.covariance, covariance, rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"sigma": np.ones((50, 50))}, "not positive definite"),
        ({"sigma": np.tri(50)}, "symmetric"),
        ({"sigma": np.eye(49)}, r"covariance matrix of \(50, 50\)"),
        ({"sigma": np.eye(50), "loss": ar.Huber(1)}, "independent rows"),
        ({"sigma_x": -1}, "must be 0 or more"),
        ({"sigma_x": {"t": 1}}, "no predictor 't'"),
        ({"time_unit": "days"}, "need a column of dates"),
    ],
)
def test_bad_errors(decay, options, message):
    with pytest.raises(ar.FitError, match=message):
        ar.fit(DECAY, decay, **options)


def test_pearsons_line_with_yorks_weights():
    x = [0.0, 0.9, 1.8, 2.6, 3.3, 4.4, 5.2, 6.1, 6.5, 7.4]
    y = [5.9, 5.4, 4.4, 4.6, 3.5, 3.7, 2.8, 2.8, 2.4, 1.5]
    wx, wy = (
        [1000, 1000, 500, 800, 200, 80, 60, 20, 1.8, 1],
        [1, 1.8, 4, 8, 20, 20, 70, 70, 100, 500],
    )
    data = {"x": x, "y": y, "wx": wx, "wy": wy}
    result = ar.fit("a + b*x", data, sigma="1/sqrt(wy)", sigma_x="1/sqrt(wx)", absolute_sigma=True)
    assert values(result) == pytest.approx([5.47991, -0.480533], rel=1e-5)
    assert errors(result) == pytest.approx([0.29497, 0.057985], rel=1e-4)

    def cost(b):  # with the shifts and the intercept eliminated in closed form
        weights = 1 / (1 / np.array(wy) + b * b / np.array(wx))
        offsets = y - b * np.array(x)
        return weights @ (offsets - np.average(offsets, weights=weights)) ** 2

    for limit in result.interval("b"):
        assert cost(limit) - result.end_cost == pytest.approx(1.959964**2, rel=1e-5)


@pytest.mark.parametrize("form", [DECAY, called])
def test_errors_in_x_agree_with_odrpack(decay, form):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)
        odr = pytest.importorskip("scipy.odr")
    x = decay["x"] + np.random.default_rng(2).normal(0, 0.05, 50)
    data = odr.RealData(x, decay["y"], sx=0.05, sy=0.02)
    peer = odr.ODR(data, odr.Model(lambda p, x: model(x, *p)), [2.5, 1.3, 0.5], sstol=1e-15).run()
    result = ar.fit(form, x, decay["y"], sigma=0.02, sigma_x=0.05)
    assert result.converged
    np.testing.assert_allclose(values(result), peer.beta, rtol=1e-5)
    np.testing.assert_allclose(errors(result), peer.sd_beta, rtol=1e-3)
    assert result.end_cost == pytest.approx(peer.sum_square)
    exact = ar.fit(form, x, decay["y"], sigma_x=0)
    assert exact.values == pytest.approx(ar.fit(form, x, decay["y"]).values)


SPOT = "a*exp(-((x - u)^2 + (y - v)^2)/(2*s^2))"


def spot(x, y, a, u, v, s):
    return a * np.exp(-((x - u) ** 2 + (y - v) ** 2) / (2 * s**2))


@pytest.mark.parametrize("height", [12, 16])
def test_an_image(height):
    x, y = np.arange(16.0), np.arange(float(height))
    across, down = np.meshgrid(x, y)
    image = spot(across, down, 5, 9, 4, 2) + np.random.default_rng(0).normal(0, 0.05, (height, 16))
    image[3, 8] = np.nan
    start, kept = [4, 8, 5, 1.5], ~np.isnan(image)
    best = curve_fit(lambda at, *p: spot(*at, *p), (across[kept], down[kept]), image[kept], start)[
        0
    ]
    for form, *data in (
        (f"z = {SPOT}", {"x": across, "y": down, "z": image}),
        (f"z = {SPOT}", {"x": x, "y": y, "z": image}),
        (f"z = {SPOT}", {"x": x[None], "y": y[:, None], "z": np.ma.masked_invalid(image)}),
        (SPOT, {"x": x, "y": y}, image),
        (spot, {"x": across, "y": down}, image),
        (lambda at, *p: spot(*at, *p), (across, down), image),
        (lambda at, *p: spot(*at, *p).ravel(), (x, y), image),
    ):
        result = ar.fit(form, *data, start=start, sigma=np.full(image.shape, 0.05))
        np.testing.assert_allclose(values(result), best, rtol=1e-6)
        np.testing.assert_allclose(result.predict() + result.residuals, image)
    assert "the first is pixel (3, 8)" in result.warnings[-1]
    assert result.band()[0].shape == image.shape
    assert len(result.plot().axes) == 6


def test_a_function_of_a_whole_image():
    def blurred(x, y, a, u, v, s):
        return gaussian_filter(spot(x, y, a, u, v, s), 1)

    down, across = np.mgrid[:12.0, :16.0]
    image = blurred(across, down, 5, 9, 4, 2)
    image[4, 9] = np.nan
    result = ar.fit(blurred, {"x": across, "y": down, "z": image}, "z", start=[4, 8, 5, 1.5])
    assert values(result) == pytest.approx([5, 9, 4, 2])


DAYS = np.array([0, 1, 2, 3.5, 9, 20])
MOMENTS = [datetime(2024, 3, 1) + timedelta(day) for day in DAYS]


@pytest.mark.parametrize(
    "column",
    [
        MOMENTS,
        np.array(MOMENTS, "M8[ns]"),
        *(
            [moment.strftime(form) for moment in MOMENTS]
            for form in (
                "%Y-%m-%dT%H:%M:%S",
                "%d/%m/%Y %H:%M",
                "%m/%d/%y %I:%M %p",
                "%d.%m.%Y %H:%M",
                "%a, %d %b %Y %H:%M",
                "%B %d, %Y %H:%M",
            )
        ),
    ],
)
def test_dates(column):
    result = ar.fit("y = a*t + b", {"t": column, "y": 2 * DAYS + 1})
    assert values(result) == pytest.approx([2, 1])
    assert "t is in days since 2024-03-01\n" in str(result)
    for tenth in (date(2024, 3, 11), "2024-03-11", np.datetime64("2024-03-11"), 10):
        assert result.predict(tenth) == pytest.approx(21)


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_times_in_frames(library):
    zone = timezone(timedelta(0))
    frame = pytest.importorskip(library).DataFrame(
        {
            "t": [*(moment.replace(tzinfo=zone) for moment in MOMENTS), None],
            "age": [*map(timedelta, DAYS), None],
            "y": [*(2 * DAYS + 1), 7.0],
        }
    )
    dated = ar.fit(lambda t, a, b: a * t + b, frame, time_origin="2024-02-29", time_unit="hours")
    assert values(dated) == pytest.approx([2 / 24, -1])
    assert dated.time_scale.meaning("t") == "hours since 2024-02-29 UTC"
    assert values(ar.fit("y = a*age + b", frame)) == pytest.approx([2, 1])


def test_data_sets_share_an_origin_and_nanoseconds_are_kept():
    t = np.datetime64("2024-03-01", "ns") + np.arange(8)
    y = 3.0 * np.arange(8)
    result = ar.fit("a*x + b", [(t[4:], y[4:]), (t[:4], y[:4])], time_unit="nanoseconds")
    assert values(result) == pytest.approx([3, 0], abs=1e-12)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024", "02/02/2024", "03/02/2024"], "whether the day or the month comes first"),
        (["13/02/2024", "02/14/2024", "03/02/2024"], "row 1: .* not a date like those before"),
        (["2024-02-28", "2024-02-30", "2024-03-01"], "row 1: .*'2024-02-30'"),
        (["2024-02-28 10:00Z", "2024-02-29 10:00", "2024-03-01"], "date with a time zone"),
    ],
)
def test_dates_that_cannot_be_read_surely(cells, message):
    with pytest.raises(ar.FitError, match=message):
        ar.fit("a*x + b", cells, [1, 2, 4])


def test_an_index_of_dates_and_settings_that_are_dates():
    pandas = pytest.importorskip("pandas")
    days = pandas.date_range("2024-03-01", periods=30, name="day")
    frame = pandas.DataFrame({"y": np.exp(-(((np.arange(30) - 20) / 2) ** 2))}, days)
    settings = {"start": {"m": "2024-03-20", "s": timedelta(3)}, "bounds": {"m": (days[9], None)}}
    assert values(ar.fit("exp(-((day - m)/s)^2)", frame, **settings)) == pytest.approx([20, 2])


def test_a_function_with_complex_steps_and_a_real_result_is_traced():
    result = ar.fit(lambda w, r, tau: abs(r / (1 + 1j * w * tau)), W, 5 / np.hypot(1, W * 0.1))
    assert (np.abs(values(result)), result.warnings) == (pytest.approx([5, 0.1]), [])
