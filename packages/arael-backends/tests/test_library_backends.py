"""What the back ends built on other libraries promise beyond conformance."""

import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info, threadpool_limits

from arael_backends._bandwidth import check_bandwidth, half_bandwidth
from arael_backends._external.settings import blas_threads
from arael_lm import BackendError, BlockMatrix, BlockPattern, StructureError

NAMES = ["scipy", "band-lapack", "cholmod", "pardiso", "opencl", "mumps"]
OPTIONAL = {"cholmod": "scikit-sparse", "pardiso": "pypardiso", "opencl": "pyopencl"}


def chain(count, size=3):
    return BlockPattern([size] * count, np.arange(count - 1), np.arange(1, count))


def star(count, hub):
    return BlockPattern([3] * count, np.full(count, hub), np.arange(count))


@st.composite
def patterns(draw):
    sizes = draw(st.lists(st.integers(1, 5), min_size=1, max_size=12))
    block = st.integers(0, len(sizes) - 1)
    pairs = draw(st.lists(st.tuples(block, block), max_size=20))
    return BlockPattern(sizes, [a for a, _ in pairs], [b for _, b in pairs])


@given(patterns())
def test_half_bandwidth_is_the_furthest_entry(pattern):
    rows, cols, _ = pattern.entries()
    width = (rows - cols).max()
    assert half_bandwidth(pattern) == width
    check_bandwidth(pattern, width)
    with pytest.raises(StructureError, match=f"half-bandwidth of {width}") as caught:
        check_bandwidth(pattern, width - 1)
    first, second = caught.value.blocks
    assert pattern.offsets[second + 1] - 1 - pattern.offsets[first] == width
    pattern.locate([first], [second])


def test_an_entry_outside_the_stated_band_names_its_blocks(backend):
    with pytest.raises(StructureError, match="blocks 2 and 7") as caught:
        backend("band-lapack", bandwidth=5)().analyze(BlockPattern([3] * 9, [0, 7], [1, 2]))
    assert caught.value.blocks == (2, 7)


def test_scores(backend):
    scipy, band = backend("scipy")(), backend("band-lapack")()
    assert scipy.suitability(chain(500)) == 20
    assert band.suitability(chain(500)) == 30
    assert band.suitability(star(500, 0)) is None
    assert band.suitability(BlockPattern([1] * 500, [0], [100])) is None  # narrow, but empty


@pytest.mark.parametrize("hub", [0, 150, 299])
def test_scipy_orders_a_star_without_fill(backend, dominant_matrix, hub):
    pattern, solver = star(300, hub), backend("scipy")()
    solver.analyze(pattern)
    assert solver.factor(dominant_matrix(pattern))
    assert solver._lu.U.nnz <= len(pattern.lower.rows)


@pytest.mark.parametrize("name", NAMES)
@given(pattern=patterns(), margin=st.floats(-3, 1))
def test_the_verdict_is_that_of_the_eigenvalues(backend, dominant_matrix, name, pattern, margin):
    matrix, solver = dominant_matrix(pattern, margin=margin), backend(name)()
    smallest = np.linalg.eigvalsh(matrix.to_dense())[0]
    solver.analyze(pattern)
    assert solver.factor(matrix) == (smallest > 0) or abs(smallest) < 1e-9


@pytest.mark.parametrize("name", NAMES)
def test_misuse_is_explained_and_harmless(backend, dominant_matrix, name):
    pattern, solver = chain(4), backend(name)()
    matrix = dominant_matrix(pattern)
    with pytest.raises(BackendError, match=r"call analyze"):
        solver.factor(matrix)
    with pytest.raises(TypeError, match="float32 or float64, got int64"):
        solver.analyze(pattern, np.int64)
    with pytest.raises(TypeError, match="takes a BlockPattern, got BlockMatrix"):
        solver.analyze(matrix)
    solver.analyze(pattern)
    with pytest.raises(BackendError, match="needs a factorisation"):
        solver.solve(np.ones(12))
    assert solver.factor(BlockMatrix(chain(4), matrix.values))  # an equal pattern will do
    with pytest.raises(ValueError, match="analysed pattern"):
        solver.factor(dominant_matrix(star(4, 0)))  # as many values, in other places
    with pytest.raises(TypeError, match="is float32 but the analysis was for float64"):
        solver.factor(dominant_matrix(pattern, np.float32))
    with pytest.raises(ValueError, match="damping must be a vector of length 12"):
        solver.factor(matrix, np.ones(1))
    with pytest.raises(ValueError, match=r"rhs must be a vector of length 12, got shape \(11,\)"):
        solver.solve(np.ones(11))
    with pytest.raises(TypeError, match="real numbers"):
        solver.solve(np.ones(12, complex))

    read_only = np.arange(12.0)
    read_only.flags.writeable = False
    for rhs in (read_only, np.arange(24.0)[::2], list(range(12))):
        np.testing.assert_allclose(matrix.to_dense() @ solver.solve(rhs), rhs, atol=1e-12)

    assert not solver.factor(matrix, np.full(12, -100.0))
    with pytest.raises(BackendError, match="needs a factorisation"):
        solver.solve(np.ones(12))


@pytest.mark.parametrize(
    ("name", "option", "value"),
    [
        ("band-lapack", "bandwidth", -1),
        ("band-lapack", "bandwidth", 2.5),
        ("cholmod", "mode", "fast"),
        ("cholmod", "ordering", None),
        ("pardiso", "ordering", "amd"),
        ("opencl", "method", "lu"),
        ("opencl", "precision", "half"),
        ("opencl", "tolerance", float("nan")),
        ("opencl", "max_iterations", 0),
    ],
)
def test_a_bad_option_is_named(backend, name, option, value):
    with pytest.raises(ValueError, match=f"{option} must be .*got {value!r}"):
        backend(name, **{option: value})()


@pytest.mark.parametrize("name", NAMES)
def test_solvers_work_side_by_side_in_threads(backend, dominant_matrix, name):
    make = backend(name)

    def residual(count):
        matrix, solver, rhs = dominant_matrix(chain(count)), make(), np.ones(3 * count)
        solver.analyze(matrix.pattern)
        assert solver.factor(matrix)
        return abs(matrix.to_dense() @ solver.solve(rhs) - rhs).max()

    with ThreadPoolExecutor(4) as pool:
        assert max(pool.map(residual, range(20, 44))) < 1e-12


@pytest.mark.parametrize("name", NAMES)
def test_a_pickled_solver_is_independent_of_its_original(backend, dominant_matrix, name):
    pattern, solver, rhs = chain(5), backend(name, threads=2)(), np.ones(15)
    first, second = dominant_matrix(pattern), dominant_matrix(pattern, margin=7)
    solver.analyze(pattern)
    assert solver.factor(first)
    twin = pickle.loads(pickle.dumps(solver))
    assert twin.threads == 2
    assert twin.factor(second)
    np.testing.assert_allclose(second.to_dense() @ twin.solve(rhs), rhs)
    np.testing.assert_allclose(first.to_dense() @ solver.solve(rhs), rhs)


@pytest.mark.parametrize(
    ("name", "module"),
    [
        ("sparse", "_sparse.SparseSolver"),
        ("band", "_band.BandSolver"),
        ("band-lapack", "_band_lapack.BandLapackSolver"),
        ("schur", "_schur.SchurSolver"),
        ("pcg", "_pcg.PcgSolver"),
        ("scipy", "_scipy.ScipySolver"),
        ("cholmod", "_cholmod.CholmodSolver"),
        ("pardiso", "_pardiso.PardisoSolver"),
        ("opencl", "_opencl.OpenClSolver"),
    ],
)
def test_pickles_of_version_0_1_find_their_classes(backend, name, module):
    reference = "carael_backends.{}\n{}\n.".format(*module.split("."))
    assert pickle.loads(reference.encode()) is type(backend(name)())


def test_overlapping_thread_limits_restore_the_original():
    import scipy.linalg  # noqa: F401

    def counts():
        found = [pool for pool in threadpool_info() if "scipy" in pool["filepath"]]
        return {pool["num_threads"] for pool in found if pool["user_api"] == "blas"}

    if not counts():
        pytest.skip("SciPy has no BLAS of its own here")
    with threadpool_limits(2, "blas"):
        first, second = blas_threads("scipy.linalg", 3), blas_threads("scipy.linalg", 1)
        first.__enter__()
        second.__enter__()
        assert counts() == {1}
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)
        assert counts() == {2}


@pytest.mark.skipif(sys.platform != "linux", reason="counts threads through /proc")
@pytest.mark.parametrize(
    ("name", "options"), [("cholmod", {"mode": "supernodal"}), ("pardiso", {})]
)
def test_one_thread_means_one_thread(backend, fresh_python, name, options):
    backend(name)
    code = f"""
        import os, numpy as np, arael_lm as lm
        pattern = lm.BlockPattern([50] * 12, *np.triu_indices(12))
        matrix = lm.BlockMatrix.from_dense(pattern, np.eye(600) + 1)
        for threads in (1, 4):
            solver = lm.create_backend({name!r}, threads=threads, **{options!r})
            before = len(os.listdir("/proc/self/task"))
            solver.analyze(pattern)
            assert solver.factor(matrix)
            print(len(os.listdir("/proc/self/task")) > before)
        """
    assert fresh_python(code, MKL_DYNAMIC="FALSE").split() == ["False", "True"]


def test_loading_and_scoring_import_no_library(fresh_python):
    code = f"""
        import sys
        from importlib.metadata import entry_points
        from arael_lm import BlockPattern
        for name in {NAMES}:
            print(entry_points(group="arael.solvers")[name].load().suitability(BlockPattern([3])))
        libraries = {{"scipy", "sksparse", "pypardiso", "pyopencl", "mpi4py", "mumps"}}
        print(sorted(libraries & set(sys.modules)))
        """
    assert fresh_python(code).split() == ["20.0", "30.0", *["None"] * 4, "[]"]


def test_a_missing_library_gives_its_install_command(fresh_python):
    code = f"""
        import sys
        sys.modules.update(sksparse=None, pypardiso=None, pyopencl=None)
        from arael_lm import backends
        for name in {list(OPTIONAL)}:
            print(backends()[name].reason)
        """
    for package, reason in zip(OPTIONAL.values(), fresh_python(code).splitlines(), strict=True):
        assert f"`pip install {package}`" in reason or "x86-64 only" in reason
