"""The same NumPy code runs on symbols and on numbers, and must agree."""

import numpy as np
import pytest

import arael_sym as sym

K = np.array([[2.0, 0, 1], [0, 3, 1], [0, 0, 1]])


def normalised_in_place(a, v, m):
    copy = np.array(v)
    copy /= np.linalg.norm(copy)
    return copy


IDIOMS = [
    lambda a, v, m: np.where(a > 0, a, -2 * a),
    lambda a, v, m: np.where(a > 0, v, m[0]),
    lambda a, v, m: np.where(np.abs(v) < 1, v**2, 2 * np.abs(v) - 1),
    lambda a, v, m: np.where((v >= 0) & ~(v > 1) | (m[0] <= a), v, 0),
    lambda a, v, m: np.where(np.all(v > -1), a, np.where(np.any(v > 1), 2 * a, 3 * a)),
    lambda a, v, m: np.where(np.arange(3) > 0, a, v),
    lambda a, v, m: np.select([a > 1, a > 0], [a, 2 * a], a * a),
    lambda a, v, m: (v > 0) * v,
    lambda a, v, m: [np.clip(a, 0, 0.5), *np.clip(v, None, a), *np.clip(v, -1, [0, 1, 2])],
    lambda a, v, m: [np.max(v), v.min(), v.mean(), np.std(v), *m.max(axis=0), np.min(a)],
    lambda a, v, m: [np.linalg.norm(v, order) for order in (None, 1, 2, 3, np.inf, -np.inf)],
    lambda a, v, m: [np.linalg.norm(m), *np.linalg.norm(m, axis=0), np.linalg.norm(a)],
    lambda a, v, m: np.linalg.inv(m) * np.linalg.det(m),
    lambda a, v, m: np.linalg.solve(m, v) + np.linalg.solve(K, v),
    lambda a, v, m: [np.sinc(a), np.sinc(1e-4 * a), np.cbrt(a), np.logaddexp(900 * a, v[0])],
    lambda a, v, m: [np.round(a, 1), np.rint(a), np.trunc(a), np.fmod(a, 0.37)],
    lambda a, v, m: [np.copysign(a, v[0]), np.heaviside(a, 0.5), *np.fmax(v, a), np.fmin(a, 0)],
    lambda a, v, m: [np.where(np.isnan(np.log(a)), 0, a), np.where(np.isfinite(np.log(a)), a, 1)],
    lambda a, v, m: [np.interp(a, [-1, 0, 1], v), *np.interp(v, [-1, 1], [3, 5], 7, 9)],
    lambda a, v, m: [*m.ravel(), *m.reshape(-1), *v[[2, 0]], *(v[:, None] * K).flatten()],
    lambda a, v, m: [*np.hstack([v, a]), np.polyval(v, a), *np.cross(v, m[0]), np.dot(a, a)],
    lambda a, v, m: v.T @ m.dot(v),
    normalised_in_place,
]


@pytest.mark.parametrize("idiom", IDIOMS)
def test_values_and_derivatives_agree_with_numpy(idiom):
    def run(x, vector, matrix):
        return idiom(x[0], vector(x[1:4]), matrix([x[4:7], x[7:10], x[10:]]))

    def plain(x):
        with np.errstate(invalid="ignore"):
            return np.ravel(run(x, np.array, np.array))

    variables = [sym.symbol(f"x{k}") for k in range(13)]
    traced = sym.flatten(run(variables, sym.Vec, sym.Mat))
    for x, direction in 1.5 * np.random.default_rng(0).normal(size=(10, 2, 13)):
        at = dict(zip(variables, x, strict=True))
        np.testing.assert_allclose(sym.evaluate(traced, at), plain(x), 1e-10, 1e-12)
        slopes = sym.derivative(
            traced, dict(zip(variables, map(sym.as_expr, direction), strict=True))
        )
        expected = (plain(x + 1e-6 * direction) - plain(x - 1e-6 * direction)) / 2e-6
        np.testing.assert_allclose(sym.evaluate(slopes, at), expected, 1e-5, 1e-6)


def test_ties_round_to_even():
    halves = np.arange(-4, 4) + 0.5
    np.testing.assert_array_equal(np.rint(sym.symbol("x")).eval(x=halves), np.rint(halves))


def test_vectors_of_numbers_compare_like_arrays():
    assert (sym.Vec3(1, -2, 3) > 0).tolist() == [True, False, True]
    assert np.where(sym.Vec2(1, -2) < 0)[0].tolist() == [1]


def test_assigning_an_element_names_the_remedy():
    with pytest.raises(TypeError, match="as a whole"):
        sym.Vec2(1, 2)[0] = 3


@pytest.mark.parametrize(
    "index", [[0, 2], (..., 0), ([0, 1], [1, 2]), (slice(None), [2, 0]), np.eye(3, dtype=bool)]
)
def test_a_matrix_is_indexed_like_an_array(index):
    array = np.arange(9.0).reshape(3, 3)
    assert np.array_equal(sym.Mat(array)[index], array[index])


@pytest.mark.parametrize("other", [("a", "b"), (None, 2), (1, (2, 3)), [1, 2, 3]])
def test_a_vector_differs_from_any_other_sequence(other):
    assert sym.Vec2(1, 2) != other
    assert sym.Vec2(1, 2) not in [other]
