"""The native kernels against dense linear algebra, in every build of them."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from arael_lm import BlockMatrix, BlockPattern

pytestmark = pytest.mark.usefixtures("instruction_set")
DIRECT = [
    ("sparse", {}),
    ("sparse", {"ordering": "dissection", "threads": 3}),
    ("band", {}),
    ("schur", {"threads": 2}),
]


@pytest.fixture(params=["auto", "avx2", "baseline"])
def instruction_set(request, monkeypatch):
    monkeypatch.setenv("ARAEL_SIMD", request.param)


@pytest.fixture(params=[np.float64, np.float32])
def dtype(request):
    return request.param


@st.composite
def patterns(draw):
    """Many small blocks, or a few that are wider than a panel; from uncoupled to nearly full."""
    sizes, most = draw(
        st.sampled_from(
            [
                ([1], 300),
                ([3], 130),
                ([6], 50),
                ([2, 3], 130),
                (range(1, 12), 60),
                ([1, 97, 200], 5),
            ]
        )
    )
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    count = rng.integers(1, most + 1)
    couplings = int(count * draw(st.sampled_from([2, 0, 0.7, 1.2, 4, 15])))
    return BlockPattern(rng.choice(sizes, count), *rng.integers(count, size=(2, couplings)))


def definite(pattern, dtype):
    """Strongly coupled, with a condition number of about 20."""
    values = np.random.default_rng(pattern.value_count).normal(size=pattern.value_count)
    dense = BlockMatrix(pattern, values).to_dense()
    dense += 1.1 * np.abs(np.linalg.eigvalsh(dense)).max() * np.eye(pattern.size)
    return BlockMatrix.from_dense(pattern, dense.astype(dtype))


def assert_close(found, expected, dtype):
    assert found.dtype == dtype
    assert np.abs(found - expected).max() <= 100 * np.finfo(dtype).eps * np.abs(expected).max()


@given(pattern=patterns())
def test_direct_solvers_agree_with_a_dense_inverse(backend, dtype, pattern):
    matrix, rng = definite(pattern, dtype), np.random.default_rng(0)
    damping, rhs = rng.uniform(size=(2, pattern.size)).astype(dtype)
    inverse = np.linalg.inv(matrix.to_dense() + np.diag(damping.astype(np.float64)))
    for name, options in DIRECT:
        solver = backend(name, **options)()
        solver.analyze(pattern, dtype)
        assert solver.factor(matrix, damping)
        selected = solver.selected_inverse()
        assert_close(selected.values, BlockMatrix.from_dense(pattern, inverse).values, dtype)
        assert_close(solver.solve(rhs), inverse @ rhs, dtype)
        assert_close(solver.factor_and_solve(matrix, damping, rhs), inverse @ rhs, dtype)
        assert_close(solver.solve(damping), inverse @ damping, dtype)


@settings(max_examples=20)
@given(pattern=patterns())
def test_product_and_conjugate_gradients_agree_with_dense(backend, dtype, pattern):
    matrix = definite(pattern, dtype)
    dense, x = matrix.to_dense().astype(np.float64), np.cos(np.arange(pattern.size))
    solver = backend("pcg", tolerance=np.finfo(dtype).eps)()
    assert_close(solver.multiply(matrix, x), dense @ x, dtype)
    solver.analyze(pattern, dtype)
    assert solver.factor(matrix)
    assert_close(solver.solve(dense @ x), x, dtype)
    assert solver.converged


@settings(max_examples=20)
@given(pattern=patterns(), place=st.floats(0, 1), bad=st.sampled_from([np.nan, np.inf, -1e30]))
def test_one_bad_entry_anywhere_fails_the_factorisation(backend, dtype, pattern, place, bad):
    dense = definite(pattern, dtype).to_dense()
    row, col, _ = (part[int(place * (len(part) - 1))] for part in pattern.lower)
    dense[row, col] = dense[col, row] = bad
    for name, options in DIRECT:
        solver = backend(name, **options)()
        solver.analyze(pattern, dtype)
        matrix = BlockMatrix.from_dense(pattern, dense)
        assert not solver.factor(matrix)
        assert solver.factor_and_solve(matrix, None, np.ones(pattern.size)) is None


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("name", ["sparse", "schur"])
def test_threads_change_no_bit(backend, dominant_matrix, dtype, name, seed):
    """Wide supernodes, some with children that update only their later panels."""
    rng, count = np.random.default_rng(seed), 320
    pattern = BlockPattern(rng.integers(3, 14, count), *rng.integers(count, size=(2, 3 * count)))
    matrix, rhs = dominant_matrix(pattern, dtype), np.ones(pattern.size, dtype)
    spoilt = np.zeros(pattern.size)
    spoilt[rng.integers(pattern.size)] = -1e6
    solutions = []
    for threads in (1, 2, 5):
        solver = backend(name, threads=threads)()
        solver.analyze(pattern, dtype)
        assert solver._cholesky.useful_threads > 1
        for _ in range(2):
            assert not solver.factor(matrix, spoilt)
            assert solver.factor_and_solve(matrix, spoilt, rhs) is None
            solutions.append([solver.factor_and_solve(matrix, None, rhs), solver.solve(rhs)])
    for solution in solutions[0]:
        assert_close(matrix.to_scipy() @ solution, rhs, dtype)
    assert all(np.array_equal(solution, solutions[0]) for solution in solutions)


def test_a_right_hand_side_that_is_not_finite_leaves_a_good_factor(backend, dominant_matrix, dtype):
    pattern = BlockPattern([3, 20, 6], [0, 1], [1, 2])
    matrix, rhs = dominant_matrix(pattern, dtype), np.ones(pattern.size, dtype)
    solver = backend("sparse")()
    solver.analyze(pattern, dtype)
    assert not np.isfinite(solver.factor_and_solve(matrix, None, np.inf * rhs)).any()
    assert_close(matrix.to_scipy() @ solver.solve(rhs), rhs, dtype)


def test_threaded_back_substitution_changes_no_bit(backend, dominant_matrix):
    grid = np.arange(60 * 60).reshape(60, 60)
    first, second = np.r_[grid[:-1], grid.T[:-1]], np.r_[grid[1:], grid.T[1:]]
    pattern = BlockPattern(np.full(grid.size, 6), first.ravel(), second.ravel())
    matrix, rhs = dominant_matrix(pattern, np.float64), np.ones(pattern.size)
    solutions = []
    for threads in (1, 3):
        solver = backend("sparse", threads=threads)()
        solver.analyze(pattern)
        assert solver.factor_size > 2**20  # smaller ones are solved on one thread
        assert solver.factor(matrix)
        solutions.append(solver.solve(rhs))
    assert_close(matrix.to_scipy() @ solutions[0], rhs, np.float64)
    assert np.array_equal(*solutions)
