"""The helper threads: they overlap, serve several callers, end, and survive a fork."""

import ctypes
import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from arael_lm import BlockPattern

FUNCTION = ctypes.CFUNCTYPE(ctypes.c_double, *[ctypes.c_size_t] * 9)


@pytest.fixture
def pool(backend):
    return backend("sparse")().thread_pool


def meet(pool, count, barrier):
    """Calls that return only if all who share the barrier run at once."""

    @FUNCTION
    def function(*arguments):
        barrier.wait()
        return float(np.dot(arguments, range(1, 10)))

    address = ctypes.cast(function, ctypes.c_void_p).value
    return pool.run([(address, *range(k, k + 9)) for k in range(count)])


@pytest.mark.parametrize("count", [1, 2, 5])
def test_calls_overlap_and_get_their_own_arguments(pool, count):
    barrier = threading.Barrier(count, timeout=30)
    for _ in range(3):
        assert meet(pool, count, barrier) == [240 + 45 * k for k in range(count)]


def test_callers_at_the_same_time_each_get_helpers(pool):
    barrier = threading.Barrier(6, timeout=30)
    with ThreadPoolExecutor(3) as callers:
        assert list(callers.map(lambda _: meet(pool, 2, barrier), range(3))) == [[240, 285]] * 3


@pytest.mark.parametrize("size", [0, 1, 8192, 100_001])
def test_clearing_stays_within_the_array(pool, size):
    values = np.ones(size + 2)
    pool.clear(values[1:-1], 3)
    assert values.tolist() == [1, *[0] * size, 1]


def test_solvers_in_several_threads_keep_their_results(backend, dominant_matrix):
    rng = np.random.default_rng(0)
    pattern = BlockPattern(np.full(300, 6), *rng.integers(300, size=(2, 1200)))
    matrix, rhs = dominant_matrix(pattern), rng.normal(size=pattern.size)

    def solutions(threads):
        solver = backend("sparse", threads=threads)()
        solver.analyze(pattern)
        assert solver._cholesky.useful_threads > 1
        return [solver.factor_and_solve(matrix, None, rhs) for _ in range(5)]

    with ThreadPoolExecutor(4) as callers:
        found = np.concatenate(list(callers.map(solutions, range(1, 5))))
    assert (found == found[0]).all()
    np.testing.assert_allclose(matrix @ found[0], rhs, atol=1e-12)


@pytest.mark.skipif(sys.platform != "linux", reason="threads are counted in /proc")
def test_helpers_are_reused_and_then_end(pool, fresh_python):
    fresh_python(
        """
        import os, time
        import numpy as np
        from arael_lm import create_backend

        pool, values = create_backend("sparse").thread_pool, np.ones(100_000)
        helpers = lambda: len(os.listdir("/proc/self/task")) - 1
        for _ in range(200):
            pool.clear(values, 3)
            assert helpers() <= 6  # two, and those that are just ending

        deadline = time.monotonic() + 30
        while helpers():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        """,
        OPENBLAS_NUM_THREADS="1",
    )


@pytest.mark.skipif(
    "libasan" in os.environ.get("LD_PRELOAD", ""),
    reason="AddressSanitizer's own locks do not survive a fork while a thread starts",
)
def test_a_forked_child_starts_helpers_of_its_own(pool, fresh_python):
    fresh_python(
        """
        import ctypes, os, threading
        import numpy as np
        from arael_lm import create_backend

        pool, barrier = create_backend("sparse").thread_pool, threading.Barrier(2, timeout=30)
        function = ctypes.CFUNCTYPE(ctypes.c_double)(barrier.wait)
        call = ctypes.cast(function, ctypes.c_void_p).value, *[0] * 9
        for _ in range(10):
            pool.clear(np.ones(100_000), 3)
            if not (child := os.fork()):
                os._exit(sorted(pool.run([call, call])) != [0, 1] or barrier.broken)
            assert os.waitpid(child, 0)[1] == 0
        """
    )
