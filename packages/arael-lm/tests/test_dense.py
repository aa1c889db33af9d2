import sys

import numpy as np
import pytest

from arael_lm import BackendError, BlockMatrix, BlockPattern, create_backend, prepare_backend


def system(size, dtype=np.float64):
    rng = np.random.default_rng(size)
    root = rng.normal(size=(size, 2 * size))
    pattern = BlockPattern([size] if size else [])
    matrix = BlockMatrix.from_dense(pattern, (root @ root.T).astype(dtype))
    return prepare_backend("dense", pattern, dtype).solver, matrix, rng.normal(size=size)


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-12), (np.float32, 1e-5)])
@pytest.mark.parametrize("size", [0, 1, 7, 48, 49, 130, 520])
def test_solves_the_damped_system(size, dtype, tolerance):
    solver, matrix, rhs = system(size, dtype)
    values, damping = matrix.values.copy(), np.linspace(1, 9, size, dtype=dtype)
    assert solver.factor(matrix)
    assert solver.factor(matrix, damping)
    solution = solver.solve(rhs.astype(dtype))
    expected = np.linalg.solve(matrix.to_dense() + np.diag(damping), rhs)
    assert solution.dtype == dtype
    np.testing.assert_allclose(solution, expected, atol=tolerance)
    np.testing.assert_array_equal(matrix.values, values)


def test_large_system_without_scipy(monkeypatch):
    monkeypatch.setitem(sys.modules, "scipy.linalg", None)
    solver, matrix, rhs = system(520)
    assert solver.factor(matrix)
    np.testing.assert_allclose(matrix @ solver.solve(rhs), rhs, atol=1e-11)


def test_bad_scaling_costs_no_accuracy():
    solver, matrix, rhs = system(60)
    dense, scale = matrix.to_dense(), np.random.default_rng(0).permutation(np.logspace(-40, 40, 60))
    assert solver.factor(BlockMatrix.from_dense(matrix.pattern, dense * np.outer(scale, scale)))
    np.testing.assert_allclose(scale * solver.solve(scale * rhs), np.linalg.solve(dense, rhs))


@pytest.mark.parametrize("size", [3, 520])
@pytest.mark.parametrize("value", [np.nan, np.inf, -1e9])
@pytest.mark.parametrize("position", [-1, -2])
def test_bad_matrix_fails_to_factor(size, value, position):
    solver, matrix, rhs = system(size)
    matrix.values[position] = value
    assert not solver.factor(matrix)
    with pytest.raises(BackendError, match="successful factor"):
        solver.solve(rhs)


def test_refuses_to_exhaust_memory():
    with pytest.raises(BackendError, match=r"GB for 3000000 unknowns.*sparse"):
        prepare_backend("dense", BlockPattern(np.full(1_000_000, 3)))


def test_suits_tiny_and_full_systems_only():
    suitability = create_backend("dense").suitability
    assert suitability(BlockPattern([3] * 4)) > 50
    assert suitability(BlockPattern([3] * 100, *np.tril_indices(100))) > 50
    assert suitability(BlockPattern([3] * 100)) == 10
