import numpy as np
import pytest

import arael_sym as sym
from arael_model import ColumnKernel, ModelError

x, y, a, b = sym.symbols("x y a b")


@pytest.mark.parametrize("jit", ["1", "0"])
@pytest.mark.parametrize("count", [1, 3, 4, 101, 9001])
def test_sums_and_rows_match_numpy(monkeypatch, jit, count):
    monkeypatch.setenv("ARAEL_JIT", jit)
    xs, ys = np.random.default_rng(0).normal(size=(2, count))
    values = [sym.exp(a * x), sym.as_expr(1), sym.as_expr(0), y - b]
    bound = ColumnKernel(values, x * x + b, [x, y], [a, b]).bind([xs, ys])
    for first, second in ((0.5, 2.0), (-1.0, 0.25)):
        bound.scalars[:] = first, second
        matrix = np.column_stack([np.exp(first * xs), xs * 0 + 1, xs * 0, ys - second])
        total, gram = bound.gram()
        assert total == pytest.approx((xs * xs + second).sum())
        np.testing.assert_allclose(gram, matrix.T @ matrix, rtol=1e-11)
        np.testing.assert_allclose(np.vstack(list(bound.slabs())), matrix, rtol=1e-14)


def test_more_values_than_are_fused():
    xs = np.linspace(-1, 1, 50)
    total, gram = ColumnKernel([x + k for k in range(70)], x * x, [x], []).bind([xs]).gram()
    matrix = xs[:, None] + np.arange(70)
    assert total == pytest.approx(xs @ xs)
    np.testing.assert_allclose(gram, matrix.T @ matrix)


def test_no_rows():
    bound = ColumnKernel([x], x, [x], []).bind([np.empty(0)])
    assert (bound.gram()[0], list(bound.slabs())) == (0, [])


@pytest.mark.parametrize("other", [np.ones(3), np.ones(8)[::2], np.ones(4, "f4"), np.ones((4, 1))])
def test_columns_that_the_kernel_would_misread_are_refused(other):
    with pytest.raises(ModelError, match="contiguous"):
        ColumnKernel([x], y, [x, y], []).bind([np.ones(4), other])


def test_an_unlisted_symbol_is_named():
    with pytest.raises(ModelError, match="list a in"):
        ColumnKernel([a * x], x, [x], [])


@pytest.mark.parametrize("jit", ["0", "1"])
def test_groups_of_rows_have_their_own_scalars_and_sums(jit, monkeypatch):
    monkeypatch.setenv("ARAEL_JIT", jit)
    kernel = ColumnKernel([x * a, y - sym.exp(-a * x)], y * a, [x, y], [a])
    random = np.random.default_rng(0)
    shared, own, used = random.random(7), random.random((5, 7)), random.random((5, 7)) < 0.7
    used[2] = False
    own[~used] = np.nan
    rates = random.random((5, 1))
    values = np.stack([shared * rates, own - np.exp(-rates * shared)], -1)
    values[~used] = 0
    totals, grams = kernel.grouped_grams([shared, own], used, rates)
    np.testing.assert_allclose(totals, np.nansum(own * rates, axis=1))
    np.testing.assert_allclose(grams, values.swapaxes(1, 2) @ values)
    with pytest.raises(ModelError, match="shape"):
        kernel.grouped_grams([shared, own[:4]], used, rates)
