"""`mumps` on several ranks of this machine: it conforms, and the ranks always end together."""

import json
import os
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pytest

from arael_lm import BlockPattern

# Shared memory and the loopback interface only.
MPIEXEC = [
    *("mpiexec", "--allow-run-as-root", "--oversubscribe"),
    *("--mca", "btl", "self,vader", "--mca", "oob_tcp_if_include", "lo"),
]
START = """
import os, signal, time
import numpy as np
import arael_lm as lm

rank = int(os.environ.get("OMPI_COMM_WORLD_RANK", 0))
pattern = lm.BlockPattern([2, 1], [0], [1])

def solve():
    solver = lm.prepare_backend("mumps", pattern).solver
    assert solver.factor(lm.BlockMatrix.from_dense(pattern, np.eye(3) + 1))
    assert np.allclose(solver.solve(np.ones(3)), 0.25)
    return solver
"""


@pytest.fixture
def mpiexec(backend):
    backend("mumps")
    if not shutil.which("ompi_info"):
        pytest.skip("these tests use the options of Open MPI's mpiexec")

    def run(ranks, *arguments):
        command = [*MPIEXEC, "--timeout", "240", "-n", str(ranks), sys.executable, *arguments]
        # `env` leaves out what MPI has added to this process's own environment.
        return subprocess.run(command, env=dict(os.environ), capture_output=True, text=True)

    return run


@pytest.fixture
def script(mpiexec):
    return lambda ranks, code: mpiexec(ranks, "-c", START + textwrap.dedent(code))


def test_it_conforms_on_two_ranks(script):
    done = script(
        2,
        """
        lm.distribute()
        from arael_lm.conformance import verify
        print(verify(lambda: lm.create_backend("mumps")))
        """,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "[]\n", "")


def test_large_fronts_are_divided_among_the_ranks(script):
    done = script(
        3,
        """
        lm.distribute()
        lm.distribute()
        cells = np.arange(12**3).reshape(12, 12, 12)
        first, second = (
            np.concatenate([np.delete(cells, end, axis).ravel() for axis in range(3)])
            for end in (0, -1)
        )
        pattern = lm.BlockPattern([6] * cells.size, first, second)
        matrix = lm.BlockMatrix(pattern, np.full(pattern.value_count, -1.0))
        solver, rhs = lm.prepare_backend("mumps", pattern).solver, np.cos(np.arange(pattern.size))
        # The eigenvalues go down to -6 (1 + 6 cos(pi / 13)) = -40.95; only that one is below -40.5.
        assert not solver.factor(matrix, np.full(pattern.size, 40.5))
        assert solver.factor(matrix, np.full(pattern.size, 41.5))
        x = solver.solve(rhs)
        assert np.allclose(matrix @ x + 41.5 * x, rhs)
        entries_here, entries = solver._mumps.get_info(27), solver._mumps.get_infog(29)
        print(entries_here / entries)
        """,
    )
    assert done.returncode == 0, done.stderr
    assert 0.1 < float(done.stdout) < 0.6


def test_the_command_solves_once_and_prints_once(mpiexec, tmp_path):
    pytest.importorskip("arael")
    edges = [(0, 1, 1), (1, 2, 1), (0, 2, 3)]
    lines = [f"EDGE_SE2 {a} {b} {length} 0 0 1 0 0 1 0 1\n" for a, b, length in edges]
    (tmp_path / "line.g2o").write_text("".join(lines))
    done = mpiexec(2, "-m", "arael", "solve", tmp_path / "line.g2o", "--backend", "mumps", "--json")
    assert (done.returncode, done.stderr) == (0, "")
    report = json.loads(done.stdout)
    assert (report["backend"], report["end_cost"]) == ("mumps", pytest.approx(1 / 3))

    done = mpiexec(2, "-m", "arael", "solve", tmp_path / "absent.g2o", "--backend", "mumps")
    assert done.returncode == 2
    assert done.stderr.count("arael: error") == 1


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("lm.distribute(); kept = solve(); 1 / 0", "ZeroDivisionError"),
        ("lm.distribute(); solve(); os.kill(os.getpid(), signal.SIGINT)", "KeyboardInterrupt"),
        (
            """
            import mumps
            if rank == 1:
                mumps.DMumpsContext.set_silent = lambda _: 1 / 0
            lm.distribute()
            solve()
            """,
            "rank 1 failed with ZeroDivisionError('division by zero'); ending all 2 ranks",
        ),
        (
            """
            from mpi4py import MPI
            processes = MPI.COMM_WORLD.allgather(os.getpid())
            lm.distribute()
            solve()
            os.kill(processes[1], signal.SIGINT)
            time.sleep(600)
            """,
            "rank 1 was interrupted; ending all 2 ranks",
        ),
        (
            """
            lm.distribute()
            solver = solve()
            solver._mumps.run = lambda _: signal.raise_signal(signal.SIGINT)
            try:
                solver.solve(np.ones(3))
            except KeyboardInterrupt:
                solve()
            """,
            "rank 0 was interrupted; ending all 2 ranks",
        ),
    ],
    ids=["error-on-0", "interrupt-on-0", "error-on-1", "interrupt-on-1", "interrupt-within-a-call"],
)
def test_a_failure_on_any_rank_ends_all(script, code, message):
    done = script(2, code)
    assert done.returncode != 0
    assert message in done.stderr
    assert "time limit" not in done.stderr


def test_ranks_that_were_not_told_to_share_say_so(script):
    done = script(2, "solve(); print('solved')")
    assert (done.returncode, done.stdout.count("solved")) == (0, 2)
    assert done.stderr.count("each of the 2 ranks factors on its own") == 1


def test_the_added_line_is_harmless_alone(backend, fresh_python):
    backend("mumps")
    assert fresh_python(START + "lm.distribute(); kept = solve(); print('done')") == "done\n"


def test_a_forked_child_is_refused(backend, fresh_python):
    backend("mumps")
    code = """
        kept = solve()
        if os.fork() == 0:
            del kept
            try:
                solve()
            except lm.BackendError as error:
                print(error, flush=True)
            os._exit(0)
        os.wait()
    """
    assert "MPI does not survive a fork" in fresh_python(START + textwrap.dedent(code))


@pytest.mark.parametrize("native", [True, False])
def test_a_star_is_ordered_without_fill(backend, dominant_matrix, native, monkeypatch, tmp_path):
    if not native:
        monkeypatch.setenv("ARAEL_NATIVE_DIR", str(tmp_path))
    pattern = BlockPattern([3] * 300, np.full(300, 7), np.arange(300))
    solver, matrix, rhs = backend("mumps")(), dominant_matrix(pattern), np.ones(900)
    solver.analyze(pattern)
    assert solver.factor(matrix)
    np.testing.assert_allclose(matrix @ solver.solve(rhs), rhs)
    assert solver._mumps.get_infog(29) < 4 * pattern.value_count  # the factor's entries
