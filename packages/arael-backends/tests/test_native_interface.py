"""What the native back ends refuse, report and survive."""

import copy
import os
import pickle
import sys

import numpy as np
import pytest

from arael_backends._native.cholesky import Cholesky
from arael_lm import BackendError, BlockMatrix, BlockPattern

NAMES = ["sparse", "band", "schur", "pcg"]
CHAIN = BlockPattern([2] * 50, np.arange(49), np.arange(1, 50))
ONES = np.ones(CHAIN.size)


@pytest.fixture
def factored(backend, dominant_matrix):
    def build(name, **options):
        solver, matrix = backend(name, **options)(), dominant_matrix(CHAIN, margin=0.01)
        solver.analyze(CHAIN)
        assert solver.factor(matrix)
        return solver, matrix

    return build


@pytest.mark.parametrize("name", NAMES)
def test_arrays_that_do_not_fit_are_refused(factored, name):
    solver, matrix = factored(name)
    with pytest.raises(ValueError, match="analysed pattern"):
        solver.factor(BlockMatrix.zeros(BlockPattern([2] * 50)))
    with pytest.raises(TypeError, match="float32"):
        solver.factor(BlockMatrix.zeros(CHAIN, np.float32))
    with pytest.raises(ValueError, match="length 100"):
        solver.factor(matrix, ONES[1:])
    with pytest.raises(ValueError, match="length 100"):
        solver.solve(ONES[1:])
    with pytest.raises(ValueError, match="length 100"):
        solver.multiply(matrix, ONES[1:])


@pytest.mark.parametrize("name", NAMES)
def test_strided_and_integer_vectors_are_converted(factored, name):
    solver, matrix = factored(name)
    vector = np.arange(200)[::2]
    np.testing.assert_allclose(solver.multiply(matrix, vector), matrix.to_dense() @ vector)
    np.testing.assert_array_equal(solver.solve(vector), solver.solve(vector.astype(float)))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("array", ["sizes", "offsets", "col_ptr", "block_rows", "value_ptr"])
def test_indices_of_another_width_never_reach_the_library(backend, name, array):
    pattern = copy.copy(CHAIN)
    setattr(pattern, array, getattr(CHAIN, array).astype(np.int32))
    with pytest.raises(TypeError, match="needs int64 here, got int32"):
        backend(name)().multiply(BlockMatrix.zeros(pattern), ONES)


@pytest.mark.parametrize("dtype", ["float32", "int64", ">f8"])
def test_values_of_another_type_never_reach_the_library(backend, dtype):
    backend("sparse")
    cholesky = Cholesky(CHAIN, np.dtype(np.float64), "auto")
    with pytest.raises(TypeError, match="needs float64 here"):
        cholesky.factor(np.ones(CHAIN.value_count, dtype), None, 1)
    with pytest.raises(TypeError, match="needs float64 here"):
        cholesky.solve(ONES.astype(dtype), 1)


def test_a_failed_factorisation_cannot_be_used(factored):
    solver, matrix = factored("sparse")
    assert not solver.factor(matrix, -100 * ONES)
    with pytest.raises(BackendError, match="factor"):
        solver.solve(ONES)
    with pytest.raises(BackendError, match="factor"):
        solver.selected_inverse()


def test_counts_need_an_analysis_and_allow_an_empty_one(backend):
    solver, empty = backend("sparse")(), BlockPattern([])
    with pytest.raises(BackendError, match="analyze"):
        _ = solver.operations
    solver.analyze(empty)
    assert solver.factor(BlockMatrix.zeros(empty))
    assert solver.operations == solver.factor_size == solver.selected_inverse().values.size == 0


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda s: pickle.loads(pickle.dumps(s))]
)
def test_a_copy_is_analysed_and_independent(factored, name, clone):
    solver, matrix = factored(name)
    expected, twin = solver.solve(ONES), clone(solver)
    with pytest.raises(BackendError, match="factor"):
        twin.solve(ONES)
    assert twin.factor(matrix, ONES)
    np.testing.assert_array_equal(solver.solve(ONES), expected)
    del solver
    assert twin.factor(matrix)
    np.testing.assert_array_equal(twin.solve(ONES), expected)


def test_pcg_obeys_its_limits(factored):
    (rough, _), (fine, _) = factored("pcg", tolerance=1e-2), factored("pcg", tolerance=1e-12)
    capped, _ = factored("pcg", max_iterations=2)
    assert all(ONES @ solver.solve(ONES) > 0 for solver in (rough, fine, capped))
    assert (rough.converged, fine.converged, capped.converged) == (True, True, False)
    assert capped.iterations == 2 < rough.iterations < fine.iterations


def test_pcg_is_unchanged_by_pausing_for_interrupts(factored, monkeypatch):
    solver, _ = factored("pcg")
    expected = solver.solve(ONES)
    monkeypatch.setattr("arael_backends._native.pcg._VALUES_PER_CALL", 1)
    np.testing.assert_array_equal(solver.solve(ONES), expected)


def test_bad_settings_are_named(backend, monkeypatch):
    with pytest.raises(ValueError, match="ordering must be one of 'auto'"):
        backend("sparse", ordering="amd")()
    solver = backend("sparse")()
    monkeypatch.setenv("ARAEL_SIMD", "avx9")
    with pytest.raises(BackendError, match="ARAEL_SIMD must be"):
        solver.analyze(CHAIN)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_threads_work_after_a_fork(backend, fresh_python):
    backend("sparse")
    output = fresh_python("""
        import os, numpy as np
        from arael_lm import BlockMatrix, BlockPattern, create_backend
        pattern, solver = BlockPattern([300] * 4), create_backend("sparse", threads=2)
        solver.analyze(pattern)
        matrix, ones = BlockMatrix.zeros(pattern), np.ones(1200)
        solver.factor(matrix, ones)
        if os.fork() == 0:
            os._exit(int(solver.factor(matrix, 4 * ones) and 28 * solver.solve(ones)[-1]))
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """)
    assert output.split()[-1] == "7"


@pytest.mark.skipif(
    sys.platform != "linux" or "asan" in os.environ.get("LD_PRELOAD", ""),
    reason="needs an enforceable limit on the address space",
)
def test_running_out_of_memory_is_an_error_that_leaves_the_solver_usable(backend, fresh_python):
    backend("sparse")
    output = fresh_python("""
        import resource, numpy as np
        from arael_lm import BlockPattern, create_backend
        blocks = np.arange(100_000)
        pattern = BlockPattern(0 * blocks + 1, blocks[1:], blocks[:-1])
        solver = create_backend("sparse")
        limit = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        for limit in range(limit, limit + 10**8, 10**6):
            resource.setrlimit(resource.RLIMIT_AS, (limit, resource.RLIM_INFINITY))
            try:
                solver.analyze(pattern)
                print("analysed")
                break
            except MemoryError as error:
                print(error)
    """)
    assert "a native solver ran out of memory" in output
    assert output.endswith("analysed\n")
