"""The OpenCL back end: sizes around its tiles and groups, stopping, and the choice of device."""

import numpy as np
import pytest

from arael_lm import BackendError, BlockMatrix, BlockPattern


def ring(count, size):
    return BlockPattern([size] * count, np.arange(count), np.roll(np.arange(count), 1))


def solved(solver, matrix, rhs):
    solver.analyze(matrix.pattern, matrix.values.dtype)
    assert solver.factor(matrix)
    return solver.solve(rhs)


@pytest.mark.parametrize("method", ["cholesky", "pcg"])
@pytest.mark.parametrize("size", [31, 32, 33, 63, 64, 65, 257])
def test_full_matrices_around_the_tile_size(backend, method, size):
    rng = np.random.default_rng(size)
    root, rhs = rng.normal(size=(2 * size, size)), rng.normal(size=size)
    matrix = BlockMatrix.from_dense(BlockPattern([1] * size, *np.triu_indices(size)), root.T @ root)
    x = solved(backend("opencl", method=method, tolerance=1e-13)(), matrix, rhs)
    np.testing.assert_allclose(x, np.linalg.solve(root.T @ root, rhs), atol=1e-12)


def test_auto_iterates_on_more_blocks_than_work_items(backend, dominant_matrix):
    solver, matrix = backend("opencl")(), dominant_matrix(ring(70_000, 2))
    assert not type(solver).direct
    solver.analyze(ring(10, 2))
    assert solver.direct
    rhs = np.sin(np.arange(140_000))
    np.testing.assert_allclose(matrix.to_scipy() @ solved(solver, matrix, rhs), rhs, atol=1e-6)
    assert not solver.direct


@pytest.mark.parametrize("steps", [1, 3, 7])
def test_pcg_takes_the_same_steps_as_scipy(backend, dominant_matrix, steps):
    from scipy.sparse.linalg import cg

    matrix, rhs = dominant_matrix(ring(30, 3), margin=0), np.sin(np.arange(90))
    dense = matrix.to_dense()
    jacobi = np.linalg.inv(dense * np.kron(np.eye(30), np.ones((3, 3))))
    x = solved(backend("opencl", method="pcg", max_iterations=steps)(), matrix, rhs)
    np.testing.assert_allclose(x, cg(dense, rhs, M=jacobi, maxiter=steps)[0], atol=1e-12)


def test_pcg_descends_when_its_first_direction_curves_down(backend):
    matrix = BlockMatrix.from_dense(BlockPattern([1, 1], [0], [1]), np.array([[1.0, 2], [2, 1]]))
    x = solved(backend("opencl", method="pcg")(), matrix, np.array([1.0, -1]))
    np.testing.assert_allclose(x, [1, -1])


@pytest.mark.parametrize("method", ["cholesky", "pcg"])
def test_float32_work_on_a_float64_matrix(backend, method):
    solver, pattern = backend("opencl", method=method, precision="float32")(), BlockPattern([1])
    x = solved(solver, BlockMatrix(pattern, np.array([3.0])), np.ones(1))
    assert x.dtype == np.float64
    assert 1e-10 < abs(x[0] - 1 / 3) < 1e-6
    assert not solver.factor(BlockMatrix(pattern, np.array([1e60])))


def test_a_matrix_too_large_for_the_device_points_to_pcg(backend):
    with pytest.raises(BackendError, match="method='pcg'"):
        backend("opencl", method="cholesky")().analyze(BlockPattern([1] * 1_000_000))


def test_choosing_a_device(backend, monkeypatch):
    first = backend("opencl", device=0)().device
    for wish in ("0", first, first.name.strip().upper(), first.platform.name[:6]):
        assert backend("opencl", device=wish)().device == first
    for wish in (99, -1, "abacus"):
        with pytest.raises(BackendError, match=f"matches {wish!r}; the devices are 0: "):
            backend("opencl", device=wish)()
    monkeypatch.setenv("ARAEL_OPENCL_DEVICE", "abacus")
    assert backend("opencl", device=0)().device == first
    with pytest.raises(BackendError, match="abacus"):
        backend("opencl")()


def test_without_a_driver_it_says_what_to_install(backend, fresh_python, tmp_path):
    backend("opencl")
    code = "import arael_lm; print(arael_lm.backends()['opencl'].reason)"
    reason = fresh_python(code, OCL_ICD_VENDORS=str(tmp_path))
    if reason.strip() == "None":
        pytest.skip("this OpenCL loader finds drivers outside OCL_ICD_VENDORS")
    assert "apt install pocl-opencl-icd" in reason
