"""The conformance suite passes a plain correct solver, and catches each fault planted in it."""

import ctypes

import numpy as np
import pytest

from arael_lm import LmSolver
from arael_lm.conformance import CHECKS, ConformanceError, run_check, verify


class Correct(LmSolver):
    def analyze(self, pattern, dtype=np.float64):
        self.dtype = dtype

    def damped(self, matrix, damping):
        return matrix.to_dense() + (0 if damping is None else np.diag(damping))

    def definite(self, dense):
        try:
            return bool(np.isfinite(np.linalg.cholesky(dense)).all())
        except np.linalg.LinAlgError:
            return False

    def factor(self, matrix, damping=None):
        self.dense = self.damped(matrix, damping)
        return self.definite(self.dense)

    def solve(self, rhs):
        scale = np.sqrt(self.dense.diagonal())  # or LU's row exchanges depend on the units
        scaled = np.linalg.solve(self.dense / np.outer(scale, scale), rhs / scale)
        return (scaled / scale).astype(self.dtype)


class Inexact(Correct):
    error = 1e-7

    def solve(self, rhs):
        return super().solve(rhs) * (1 + self.error)


class InexactIterative(Inexact):
    direct, error = False, 1e-2


class FusesWithoutDamping(Correct):
    def factor_and_solve(self, matrix, damping, rhs):
        return self.solve(rhs) if self.factor(matrix) else rhs.copy()


class Widens(Correct):
    def solve(self, rhs):
        return super().solve(rhs).astype(np.float64)


class AbsolutePivotThreshold(Correct):
    def definite(self, dense):
        return super().definite(dense - 1e-10 * np.eye(len(dense)))


class KeepsOldValues(Correct):
    seen = None

    def factor(self, matrix, damping=None):
        stale, self.seen = matrix is self.seen, matrix
        return stale or super().factor(matrix, damping)


class KeepsOldPattern(Correct):
    def analyze(self, pattern, dtype=np.float64):
        self.dtype, self.size = dtype, getattr(self, "size", pattern.size)

    def damped(self, matrix, damping):
        return super().damped(matrix, damping)[: self.size, : self.size]


class IgnoresDamping(Correct):
    def damped(self, matrix, damping):
        return matrix.to_dense()


class DampsInPlace(Correct):
    def damped(self, matrix, damping):
        matrix.values[matrix.pattern.diagonal] += 0 if damping is None else abs(damping)
        return matrix.to_dense()


class OverwritesRhs(Correct):
    def solve(self, rhs):
        rhs[:] = super().solve(rhs)
        return rhs.copy()


class ReusesItsResult(Correct):
    def solve(self, rhs):
        self.result = getattr(self, "result", rhs.copy())
        self.result[:] = super().solve(rhs)
        return self.result


class SharesState(Correct):
    def factor(self, matrix, damping=None):
        SharesState.dense = self.damped(matrix, damping)
        return self.definite(self.dense)


class ChecksOnlyTheDeterminant(Correct):
    def definite(self, dense):
        return (dense.diagonal() > 0).all() and np.linalg.slogdet(dense).sign > 0


class IterativeButAscends(ChecksOnlyTheDeterminant):
    direct = False

    def solve(self, rhs):
        x = super().solve(rhs)
        return x if Correct.definite(self, self.dense) else -rhs


class LetsNanThrough(Correct):
    def definite(self, dense):
        return np.isnan(dense).any() or super().definite(dense)


class NeverRecovers(Correct):
    healthy = True

    def factor(self, matrix, damping=None):
        self.healthy = self.healthy and super().factor(matrix, damping)
        return self.healthy


class ChokesOnNothing(Correct):
    def definite(self, dense):
        return dense.max() > 0 and super().definite(dense)


class ReturnsAScalar(Correct):
    def solve(self, rhs):
        return super().solve(rhs).squeeze()


def leak(array):
    """Lose a copy in the C heap, where Python's own accounting cannot see it."""
    malloc = ctypes.CDLL(None).malloc
    malloc.restype = ctypes.c_void_p
    ctypes.memmove(malloc(array.nbytes), array.ctypes.data, array.nbytes)


class LeaksEachSolution(Correct):
    def solve(self, rhs):
        leak(rhs)
        return super().solve(rhs)


class LeaksItsAnalysis(Correct):
    def analyze(self, pattern, dtype=np.float64):
        leak(pattern.entries().rows)
        super().analyze(pattern, dtype)


FAULTS = [
    (Inexact, "float64", "agreement", "the error on"),
    (InexactIterative, "float64", "agreement", "over 1.0e-03"),
    (Widens, "float32", "agreement", "must return a float32 array"),
    (AbsolutePivotThreshold, "float64", "conditioning", "refused a matrix scaled by 1e-12"),
    (KeepsOldValues, "float64", "refactoring", "new values in the same array"),
    (KeepsOldPattern, "float64", "reanalysis", "raised ValueError"),
    (IgnoresDamping, "float32", "damping", "the error on a damped matrix"),
    (FusesWithoutDamping, "float64", "damping", "factor_and_solve.*the error on a damped matrix"),
    (FusesWithoutDamping, "float64", "indefinite", "factor_and_solve.* accepted"),
    (DampsInPlace, "float64", "ownership", "the matrix was overwritten"),
    (OverwritesRhs, "float64", "ownership", "the right-hand side was overwritten"),
    (ReusesItsResult, "float64", "ownership", "an earlier solution was overwritten"),
    (SharesState, "float64", "ownership", "share their state"),
    (ChecksOnlyTheDeterminant, "float64", "indefinite", "accepted two negative eigenvalues"),
    (IterativeButAscends, "float64", "indefinite", "no descent direction"),
    (NeverRecovers, "float64", "indefinite", "refused a good matrix after"),
    (LetsNanThrough, "float64", "non-finite", "accepted nan"),
    (ChokesOnNothing, "float64", "empty", "raised ValueError"),
    (ReturnsAScalar, "float64", "one-by-one", r"of shape \(1,\)"),
    (LeaksEachSolution, "float32", "memory-of-solves", "memory keeps growing"),
    (LeaksItsAnalysis, "float64", "memory-of-solvers", "memory keeps growing"),
]


def test_the_solver_without_faults_passes():
    assert set(verify(Correct)) <= {"memory-of-solves", "memory-of-solvers"}


@pytest.mark.parametrize(("solver", "dtype", "check", "message"), FAULTS)
def test_the_fault_is_caught(solver, dtype, check, message):
    with pytest.raises(ConformanceError, match=f"^{check}, {dtype}: .*{message}"):
        run_check(check, solver, dtype)


def test_every_check_catches_some_fault():
    assert {check for _, _, check, _ in FAULTS} == set(CHECKS)


def test_verify_lists_every_failure():
    with pytest.raises(ConformanceError) as caught:
        verify(NeverRecovers)
    assert "indefinite, float64" in str(caught.value)
    assert "non-finite, float64" in str(caught.value)
    assert "agreement" not in str(caught.value)


def test_an_unknown_check_lists_the_known_ones():
    with pytest.raises(ValueError, match="the checks are agreement"):
        run_check("speed", Correct)


def test_the_suite_needs_only_numpy(fresh_python):
    code = """
        import sys
        sys.modules.update(scipy=None, pytest=None, arael_backends=None)
        from arael_lm import conformance, create_backend
        conformance.run_check("agreement", lambda: create_backend("dense"))
        """
    assert fresh_python(code) == ""
