import math
import pickle

import numpy as np
import pytest

import arael_sym as sym

pytestmark = pytest.mark.filterwarnings("error")
x, y = sym.symbols("x y")
SAMPLES = np.array([-1e200, -7.5, -1, -0.3, -1e-9, 0, 1e-9, 0.5, 1, 2.5, 1e12, np.nan])
UNARY = """sqrt exp expm1 log log1p log2 log10 sin cos tan arcsin arccos arctan sinh cosh tanh
    arcsinh arccosh arctanh floor ceil sign"""


@pytest.mark.parametrize("name", UNARY.split())
def test_unary_matches_numpy_on_symbols_numbers_arrays_and_vectors(name):
    ours, theirs = getattr(sym, name.replace("arc", "a")), getattr(np, name)
    with np.errstate(all="ignore"):
        expected = theirs(SAMPLES)
    assert theirs(x) is ours(x)
    assert type(ours(0.5)) is float
    assert isinstance(ours(sym.Vec(SAMPLES)), sym.Vec)
    routes = (
        ours(x).eval(x=SAMPLES),
        ours(SAMPLES),
        ours(sym.Vec(SAMPLES)),
        list(map(ours, SAMPLES)),
    )
    for result in routes:
        np.testing.assert_allclose(result, expected, rtol=1e-14)


@pytest.mark.parametrize("ufunc", [np.minimum, np.maximum, np.arctan2, np.power, np.greater])
def test_binary_matches_numpy_including_nan(ufunc):
    with np.errstate(all="ignore"):
        expected = ufunc.outer(SAMPLES, SAMPLES)
    np.testing.assert_allclose(ufunc(x, y).eval(x=SAMPLES[:, None], y=SAMPLES), expected)


@pytest.mark.parametrize("name", ["minimum", "maximum"])
@pytest.mark.parametrize("constant", [0.5, np.nan])
def test_extremes_beside_a_constant_keep_nan(name, constant):
    ours, expected = getattr(sym, name), getattr(np, name)(SAMPLES, constant)
    np.testing.assert_array_equal(ours(x, constant).eval(x=SAMPLES), expected)
    np.testing.assert_array_equal(ours(constant, x).eval(x=SAMPLES), expected)


def test_clamp():
    np.testing.assert_array_equal(sym.clamp(SAMPLES, -1, high=1), np.clip(SAMPLES, -1, 1))
    assert sym.clamp(x, -1, 1).diff(x).eval(x=[-2, -1, 0, 1, 2]).tolist() == [0, 1, 1, 1, 0]


def test_wrap_angle_and_remainder():
    angles = np.linspace(-40, 40, 1001)
    np.testing.assert_allclose(sym.wrap_angle(angles), np.angle(np.exp(1j * angles)), atol=1e-13)
    assert sym.wrap_angle(1e-20) == 1e-20
    assert sym.wrap_angle(x).diff(x) is sym.as_expr(1)
    np.testing.assert_allclose((x % -3).eval(x=angles), angles % -3, atol=1e-13)


def test_arrays_keep_single_precision_and_are_not_aliased():
    values = np.float32([1, 2])
    assert sym.hypot(values, 1).dtype == np.float32
    assert not np.shares_memory(sym.where(True, values, 0), values)


def test_numpy_and_symbols_mix():
    assert np.float64(2) * x is 2 * x
    assert (np.float32(2) < x) is (x > 2)
    assert np.exp(x * np.array([1, 2])) == sym.Vec2(sym.exp(x), sym.exp(2 * x))
    assert (np.array([x, y]) * 3 - 1).sum().eval(x=1, y=2) == 7
    assert np.arctan2(np.sin([x, y]), 2)[1] is sym.atan2(sym.sin(y), 2)
    assert np.linalg.norm(sym.Vec2(x, y)).eval(x=3, y=4) == 5


@pytest.mark.parametrize(
    ("safe", "plain", "edges"),
    [
        (sym.safe_sqrt, sym.sqrt, {0: 0, -1: 0}),
        (sym.safe_asin, sym.asin, {1: math.pi / 2, -3: -math.pi / 2}),
        (sym.safe_acos, sym.acos, {1: 0, -3: math.pi}),
        (lambda v: sym.safe_atan2(v * v, v), lambda v: sym.atan2(v * v, v), {0: 0}),
    ],
)
def test_safe_functions_are_exact_inside_and_finite_at_the_edge(safe, plain, edges):
    inside = np.array([1e-5, 0.3, 0.999999])
    np.testing.assert_array_equal(safe(inside), plain(inside))
    slope = safe(x).diff(x)
    np.testing.assert_allclose(slope.eval(x=inside), plain(x).diff(x).eval(x=inside), rtol=1e-14)
    for edge, value in edges.items():
        assert safe(edge) == value
        assert abs(slope.eval(x=edge)) <= 1e6
    assert math.isnan(safe(math.nan))


@sym.function(derivs=lambda t: opaque_cos(t), opaque=True)
def opaque_sin(t):
    return math.sin(t)


@sym.function(derivs=[lambda t: -opaque_sin(t)], opaque=True)
def opaque_cos(t):
    return math.cos(t)


def test_opaque_functions_refer_to_each_other():
    f = opaque_sin(2 * x)
    assert (opaque_sin.name, opaque_sin.arity, opaque_sin.numeric(0.0)) == ("opaque_sin", 1, 0)
    assert sym.inline([f])[0] is f
    assert pickle.loads(pickle.dumps(f)) is f
    assert f.diff(x, x).eval(x=[0.3, 1]) == pytest.approx(-4 * np.sin([0.6, 2]))
    assert f.eval(x=[]).shape == (0,)


def test_opaque_domain_error_in_an_unselected_branch_is_harmless():
    root = sym.function(lambda t: math.sqrt(t), derivs=lambda t: 0.5 / root(t), opaque=True)
    assert sym.where(x > 0, root(x), 0).diff(x).eval(x=[-1, 4]).tolist() == [0, 0.25]


def test_symbolic_function_is_expanded_and_takes_vectors():
    @sym.function
    def distance(a, b):
        return (a - b).norm()

    assert distance.numeric is None
    assert distance(sym.Vec2(x, y), b=(0, 0)).diff(x).eval(x=3, y=4) == pytest.approx(0.6)


def test_explicit_derivatives_override_the_body_and_inline_nests():
    @sym.function(derivs=lambda a, b: [7, a])
    def inner(a, b):
        return a - b

    @sym.function(derivs=lambda a, b: (1, 1))
    def outer(a, b):
        return inner(b, a) * a

    assert sym.jacobian(inner(x, y), [x, y]).flat() == (sym.as_expr(7), x)
    assert sym.inline([outer(outer(x, y), y)])[0] is (y - (y - x) * x) * ((y - x) * x)
    assert outer(2, 5) == 6


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda: sym.function(lambda *a: 0), "fixed number"),
        (lambda: sym.function(lambda a: a, derivs=["1"]), "list of functions"),
        (lambda: sym.function(lambda a, b: a, derivs=[abs]), "expected 2 derivative"),
        (lambda: sym.function(lambda a: a, derivs=lambda a: [1, 2])(x).diff(x), "got 2"),
        (lambda: sym.function(lambda a: [a, a], derivs=abs)(1), "1 scalar"),
        (lambda: opaque_sin(x, y), "opaque_sin takes 1"),
    ],
)
def test_mistaken_declarations(mistake, message):
    with pytest.raises((TypeError, sym.ShapeError), match=message):
        mistake()
