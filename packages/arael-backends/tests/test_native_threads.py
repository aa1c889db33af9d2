"""The worker threads: they overlap, serve several callers, end, and survive a fork."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from arael_lm import BlockPattern, Task, thread_pool


@pytest.fixture
def pool(backend):
    backend("sparse")
    return thread_pool()


def meet(pool, count, barrier):
    """Calls that return only if all who share the barrier run at once."""

    @Task.KERNEL
    def function(*arguments):
        barrier.wait()
        return float(np.dot(arguments, range(1, 10)))

    starts = range(1, count + 1)
    return pool.run_tasks([Task(function, tuple(range(k, k + 7)), k + 7, k + 8) for k in starts])


@pytest.mark.parametrize("count", [1, 2, 5])
def test_calls_overlap_and_get_their_own_arguments(pool, count):
    barrier = threading.Barrier(count, timeout=30)
    for _ in range(3):
        assert meet(pool, count, barrier) == [285 + 45 * k for k in range(count)]


def test_callers_at_the_same_time_each_get_workers(pool):
    barrier = threading.Barrier(6, timeout=30)
    with ThreadPoolExecutor(3) as callers:
        assert list(callers.map(lambda _: meet(pool, 2, barrier), range(3))) == [[285, 330]] * 3


def test_a_task_that_does_not_fit_the_kernel_is_refused():
    with pytest.raises(TypeError, match=r"must be a Task\.KERNEL, got int"):
        Task(1234, (None,) * 7, 0, 1)
    with pytest.raises(ValueError, match="takes 7 buffers, got 6"):
        Task(Task.KERNEL(print), (None,) * 6, 0, 1)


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
def test_workers_are_reused_and_then_end(pool, fresh_python):
    fresh_python(
        """
        import os, time
        import numpy as np
        from arael_lm import thread_pool

        pool, values = thread_pool(), np.ones(100_000)
        workers = lambda: len(os.listdir("/proc/self/task")) - 1
        for _ in range(200):
            pool.clear(values, 3)
            assert workers() <= 6  # two, and those that are just ending

        deadline = time.monotonic() + 30
        while workers():
            assert time.monotonic() < deadline
            time.sleep(0.01)
        """,
        OPENBLAS_NUM_THREADS="1",
    )


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.skipif(
    "libasan" in os.environ.get("LD_PRELOAD", ""),
    reason="AddressSanitizer's own locks do not survive a fork while a thread starts",
)
def test_a_forked_child_starts_workers_of_its_own(pool, fresh_python):
    fresh_python(
        """
        import os, threading
        import numpy as np
        from arael_lm import Task, thread_pool

        pool, barrier = thread_pool(), threading.Barrier(2, timeout=30)
        task = Task(Task.KERNEL(lambda *_: barrier.wait()), (None,) * 7, 0, 0)
        for _ in range(10):
            pool.clear(np.ones(100_000), 3)
            if not (child := os.fork()):
                os._exit(sorted(pool.run_tasks([task, task])) != [0, 1] or barrier.broken)
            assert os.waitpid(child, 0)[1] == 0
        """
    )
