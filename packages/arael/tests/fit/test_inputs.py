"""The forms that data and models take, and the mistakes in them."""

import functools
import math
from decimal import Decimal

import numpy as np
import pytest

import arael as ar

X, Y = [0, 1, 2, 3, 100], [1, 3, 4, 8, 120]
LINE = pytest.approx(dict(zip("ab", np.polyfit(X, Y, 1), strict=True)))


@pytest.mark.parametrize("dtype", ["i1", "u1", "i8", "f2", "f4", ">f8", "g", "O"])
def test_dtypes(dtype):
    assert ar.fit("a*x + b", np.array(X, dtype), np.array(Y, dtype)).values == LINE


@pytest.mark.parametrize(
    "data",
    [
        (X, Y),
        {"x": np.c_[X], "y": tuple(map(Decimal, Y)), "note": ["text"]},
        np.rec.fromarrays([X, Y], names="x,y"),
        [{"x": x, "y": y} for x, y in zip(X, Y, strict=True)],
        [(X[:2], Y[:2]), (X[2:], Y[2:])],
    ],
)
def test_containers(data):
    assert ar.fit("a*x + b", data).values == LINE


@pytest.mark.parametrize("y", [[*Y, None], [*Y, np.nan], np.ma.masked_equal([*Y, -9], -9)])
def test_missing_values_are_dropped_and_counted(y):
    result = ar.fit("y = a*x + b", {"x": [*X, 5], "y": y})
    assert result.values == LINE
    assert result.warnings == ["dropped 1 row of 6 with a missing value (the first is row 5)"]


@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_data_frames(library):
    module = pytest.importorskip(library)
    frame = module.DataFrame({"x": [*X, 5], "y": [*Y, None], "note": list("abcdef")})
    frames = [
        frame,
        frame.convert_dtypes() if library == "pandas" else frame.cast({"y": module.Int8}),
    ]
    for data in frames:
        result = ar.fit("y = a*x + b", data)
        assert (result.values, result.points) == (LINE, 5)
        assert ar.fit("a*x + b", data["x"], data["y"]).values == LINE
        np.testing.assert_allclose(result.predict(data), result.predict(data["x"]))
    assert ar.fit("y = a*x + b", frames).values == LINE


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"x": X, "y": Y[1:]}, "column 'x' has 5 values, but 'y' has 4"),
        ({"x": X, "y": [1, 2, "three", 4, 5]}, "holds 'three' in row 2"),
        ({"x": X, "y": [1, 2, np.inf, 4, 5]}, "row 2: column 'y' is infinite"),
        ({"x": X, "y": np.array(Y, complex)}, "not real numbers"),
        ({"x": np.ones((5, 2)), "y": Y}, "shape"),
        ({"x": [1], "y": [2]}, "1 point.* cannot determine 2 parameters"),
        ({"x": [], "y": []}, "no row"),
        ({"x": X, "y": [None] * 5}, "column 'y' holds no numbers"),
        (np.ones((5, 2)), "cannot find columns"),
        ({"x": X, "z": Y}, "no left side"),
    ],
)
def test_bad_data(data, message):
    with pytest.raises(ar.FitError, match=message):
        ar.fit("a*x + b", data)


def test_a_bad_row_is_named_by_its_place_before_rows_were_dropped():
    with pytest.raises(ar.FitError, match=r"row 3: the residual is nan .*y = -1"):
        ar.fit("log(y) = a*x", {"x": X, "y": [1, None, 2, -1, 3]})


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        (
            "rate = a*time + b*temprature",
            "'temprature' is not a column; did you mean 'temperature'",
        ),
        ("rate = a*temperature + b*tiem", "did you mean 'time'"),
        ("rate = a*temperature + b*Time", "did you mean 'time'"),
        ("log(rte) = a*time", "did you mean 'rate'"),
        ("rate = a*exp(-k*t)", "the right side uses no column"),
        ("rate = a*x1 + b*x3", "did you mean 'x2'"),
    ],
)
def test_mistyped_columns(equation, message):
    with pytest.raises(ar.FitError, match=message):
        ar.fit(equation, dict.fromkeys(["rate", "time", "temperature", "x1", "x2"], X))


@pytest.mark.parametrize("name", ["x0", "x_1", "time0", "temp_ref", "tau", "y0"])
def test_parameters_named_after_columns(name):
    result = ar.fit(f"y = a*x + {name}", {"x": X, "y": Y, "time": X, "temp": X})
    assert (result.names, result.warnings) == (("a", name), [])


def test_an_implicit_equation_of_two_predictors():
    angle = np.linspace(0, 4, 20)
    result = ar.fit("r = hypot(x - a, y - b)", {"x": 3 + 2 * np.cos(angle), "y": 2 * np.sin(angle)})
    assert result.values == pytest.approx({"r": 2, "a": 3, "b": 0}, abs=1e-9)


def test_functions_by_position_by_name_and_with_several_predictors():
    z = np.array([3, 1, 4, 1, 5])
    y = 2 * np.array(X) + 3 * z
    table = {"u": X, "v": z, "w": y}
    for result in (
        ar.fit(lambda x, a, b: a * x[0] + b * x[1], [X, z], y),
        ar.fit(lambda a, u, v, b=5, verbose=False: a * u + b * v, table, "w"),
        ar.fit(functools.partial(lambda u, v, a, b, n: a * u + b * v**n, n=1), table, "w"),
    ):
        assert (result.values, result.warnings) == (pytest.approx({"a": 2, "b": 3}), [])
    assert ar.fit(lambda t, *p: p[0] * t + p[1], X, Y, start=[1, 1]).names == ("p0", "p1")


def test_a_trace_follows_changes_in_what_the_function_reads():
    settings = {}

    def model(x, a):
        return a * settings["shape"](x) * settings["gain"]

    x = np.linspace(0.1, 1, 9)
    for shape, gain in ((np.sin, 1.7), (np.sin, 9.3), (np.exp, 9.3), (np.sin, 1.7)):
        settings.update(shape=shape, gain=gain)
        assert ar.fit(model, x, shape(x)).values["a"] == pytest.approx(1 / gain)


@pytest.mark.parametrize(
    "model",
    [
        lambda x, a, k: a * np.exp(-k * np.where(x > 3, x - np.mean(x), x)),
        lambda x, a, k: a * math.exp(-k * x) if x > 1 else a,
        lambda x, a, k: a * np.exp(-k * (x - np.mean(x))),
        lambda x, a, k: a * np.cumsum(np.exp(-k * x)),
    ],
)
def test_functions_that_cannot_be_traced(model):
    x = np.linspace(0, 4, 30)
    try:
        y = model(x, 3, 0.7)
    except ValueError:
        y = [model(point, 3, 0.7) for point in x]
    result = ar.fit(model, x, y)
    assert result.values == pytest.approx({"a": 3, "k": 0.7})
    assert "finite differences" in result.warnings[0]
    assert result.predict(x) == pytest.approx(y)


@pytest.mark.parametrize(("column", "slip"), [("time", "tmie"), ("x", "xx"), ("x", "X")])
def test_a_column_mistyped_in_one_of_two_places(column, slip):
    result = ar.fit(f"y = a*{column} + {slip}", {column: X, "y": Y})
    assert f"did you mean the column {column!r}" in result.warnings[0]


def test_a_piecewise_numpy_function_gets_exact_derivatives():
    def model(x, a, k):
        return a * np.where(x > 1, np.exp(-k * np.clip(x, 0, 3)), 1)

    x = np.linspace(0, 4, 30)
    result = ar.fit(model, x, model(x, 3, 0.7))
    assert result.values == pytest.approx({"a": 3, "k": 0.7}, rel=1e-12)
    assert not result.warnings


@pytest.mark.parametrize(
    ("equation", "curve", "expected"),
    [
        ("y = a*e^(-k*x)", lambda x: 3 * np.exp(-0.7 * x), {"a": 3, "k": 0.7}),
        ("y = a*e^(-e^(-k*x))", lambda x: 3 * np.exp(-np.exp(-0.7 * x)), {"a": 3, "k": 0.7}),
        ("y = d*x + e", lambda x: 3 * x + 2, {"d": 3, "e": 2}),
        ("y = e^3 * x", lambda x: 8 * x, {"e": 2}),
        ("y = a*erf(k*x)", lambda x: 3 * np.vectorize(math.erf)(0.7 * x), {"a": 3, "k": 0.7}),
        ("y = a*erfc(k*x)", lambda x: 3 * np.vectorize(math.erfc)(0.7 * x), {"a": 3, "k": 0.7}),
    ],
)
def test_textbook_notation(equation, curve, expected):
    x = np.linspace(0, 4, 30)
    result = ar.fit(equation, {"x": x, "y": curve(x)})
    assert result.values == pytest.approx(expected)
    assert result.predict(x) == pytest.approx(curve(x))


def test_a_base_with_a_start_value_is_a_parameter():
    x = np.linspace(0, 4, 30)
    assert ar.fit("y = e^x", {"x": x, "y": 2**x}, start={"e": 3}).values == pytest.approx({"e": 2})


def test_a_comparison_is_no_equation():
    with pytest.raises(ar.FitError, match="single ="):
        ar.fit("y == a*x", {"x": X, "y": Y})


def test_a_right_side_that_holds_a_comparison():
    assert ar.fit("a*(x >= 2) + b", X, Y).report().startswith("y = a*(x >= 2) + b\n")
    with pytest.raises(ar.FitError, match="no left side"):
        ar.fit("a*(x >= 2) + b", {"x": X, "z": Y})


@pytest.fixture
def table(tmp_path):
    def write(header, rest=""):
        rows = (f"{x},{y}{rest}" for x, y in zip(X, Y, strict=True))
        (tmp_path / "table.csv").write_text("\n".join([header, *rows]))
        return tmp_path / "table.csv"

    return write


@pytest.mark.parametrize("model", ["a*time + b", lambda time, a, b, note=None: a * time + b])
@pytest.mark.parametrize("y", ["flow_rate", Y])
def test_a_file_with_other_spellings_and_a_column_of_text(table, model, y):
    assert ar.fit(model, table("Time (s),Flow rate,Note", ",ok"), y).values == LINE


def test_single_letters_in_a_file_and_in_a_function(table):
    def line(x, a, b):
        return a * x + b

    assert ar.fit(line, table("X,Y")).values == LINE
    assert ar.fit(line, table("A,B"), "B").values == LINE
    assert ar.fit(line, table("X,Y,A", ",7")).values == LINE
    with pytest.raises(ar.FitError, match="none of the function's arguments"):
        ar.fit(line, table("A,Y,B", ",7"))


@pytest.mark.parametrize("line", [lambda x, a, b: a * x + b, lambda x, a, b: a * float(x) + b])
def test_options_and_keywords_of_a_function(line):
    for model in (
        lambda x, a, flip=False, b=1.0: line(-x if flip else x, a, b),
        lambda x, a, *, b, gain=1.0: gain * line(x, a, b),
        functools.partial(lambda x, gain, a, b: gain * line(x, a, b), gain=1),
    ):
        assert ar.fit(model, X, Y).values == LINE


@pytest.mark.parametrize(
    ("model", "sigma"), [(lambda x, z, a: a * x + z, None), ("y = a*x", "1 + x + z")]
)
def test_a_short_column_in_a_function_or_a_sigma(model, sigma):
    with pytest.raises(ar.FitError, match="column 'z' has 2 values, but 'y' has 5"):
        ar.fit(model, {"x": X, "y": Y, "z": [1, 2]}, sigma=sigma)


def test_a_fit_of_no_rows_does_not_vouch_for_a_trace():
    def centred(x, a):
        return a * (x - np.mean(x))

    with pytest.raises(ar.FitError, match="no rows"):
        ar.fit(centred, [], [])
    assert ar.fit(centred, X, centred(np.array(X), 3)).values == pytest.approx({"a": 3})
