"""MUMPS's multifrontal factorisation, through PyMUMPS."""

from __future__ import annotations

import math

import numpy as np

from arael_backends._checked import CheckedSolver, checked_choice, import_failure
from arael_backends._external.mumps.ranks import Instance, distribute
from arael_backends._native.ordering import ORDERINGS, elimination_order
from arael_backends._native.solver import NativeSolver
from arael_lm import BackendError, BlockPattern
from arael_lm.arrays import Floats

# From the MUMPS users' guide: values of JOB, places in ICNTL, INFOG and RINFOG, and error codes.
_ANALYSE, _FACTOR, _SOLVE = 1, 2, 3
_ORDERING, _SCALING, _EXTRA_WORKSPACE_PERCENT, _WANT_DETERMINANT = 7, 8, 14, 33
_STATUS, _STATUS_DETAIL, _NEGATIVE_PIVOTS = 1, 2, 12
_DETERMINANT_MANTISSA = 12
_NOT_DEFINITE = (-10, -40)
_WORKSPACE_TOO_SMALL = (-8, -9, -17, -20)
_OUT_OF_MEMORY = (-5, -7, -13)
_GIVEN_ORDER, _QAMD = 1, 6

_MOST_EXTRA_WORKSPACE_PERCENT = 2000
_REMEDY = (
    "install MUMPS and MPI (`apt install libmumps-dev libopenmpi-dev openmpi-bin`), "
    "then `pip install mpi4py pymumps`"
)


class MumpsSolver(CheckedSolver):
    """MUMPS's `L D L'` factorisation. After `distribute`, every rank holds a part of the factor.

    `ordering` is one of those of `sparse`. Without the C library, MUMPS's own approximate minimum
    degree takes its place. `threads` goes to the BLAS of each rank.
    """

    def __init__(self, threads: int = 1, *, ordering: str = "auto") -> None:
        super().__init__(threads)
        self.ordering = checked_choice("ordering", ordering, ORDERINGS)

    @classmethod
    def unavailable(cls) -> str | None:
        return import_failure("mpi4py", _REMEDY) or import_failure("mumps._dmumps", _REMEDY)

    @classmethod
    def distribute(cls) -> None:
        distribute()

    def _analyze(self, pattern: BlockPattern) -> None:
        rows, cols, positions = pattern.entries()
        lower = rows >= cols
        self._positions = positions[lower]
        if len(self._positions) > np.iinfo(np.int32).max:
            raise BackendError(f"{len(self._positions)} entries overflow PyMUMPS's 32-bit count")
        rows, cols = rows[lower], cols[lower]
        self._diagonal = np.flatnonzero(rows == cols)
        self._values = np.zeros(len(rows), self._dtype)
        self._values[self._diagonal] = 1
        self._instance = Instance(self._dtype.name)
        self._mumps = self._instance.context
        self._mumps.set_shape(pattern.size)
        one_based = (index.astype(np.int32) + 1 for index in (rows, cols))
        self._mumps.set_centralized_assembled(*one_based, self._values)
        self._set_ordering(pattern)
        self._mumps.set_icntl(_SCALING, 0)  # it gains nothing where there is no pivoting
        self._mumps.set_icntl(_WANT_DETERMINANT, 1)
        self._check(self._run(_ANALYSE))

    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        np.take(values, self._positions, out=self._values, mode="clip")
        self._values[self._diagonal] = diagonal
        status = self._run(_FACTOR)
        # Work is shared out while it runs, so the analysis can only estimate a rank's memory.
        while status in _WORKSPACE_TOO_SMALL and self._enlarge_workspace():
            status = self._run(_FACTOR)
        if status in _NOT_DEFINITE:
            return False
        self._check(status)
        # The determinant is the product of the pivots, so it shows one that is not finite.
        finite = math.isfinite(self._mumps.get_rinfog(_DETERMINANT_MANTISSA))
        return finite and self._mumps.get_infog(_NEGATIVE_PIVOTS) == 0

    def _solve(self, rhs: Floats) -> Floats:
        solution = rhs.copy()
        self._mumps.set_rhs(solution)
        self._check(self._run(_SOLVE))
        return solution

    def _set_ordering(self, pattern: BlockPattern) -> None:
        """MUMPS's own choice may be PORD, which ends the process when it meets a full matrix."""
        if NativeSolver.unavailable():
            self._mumps.set_icntl(_ORDERING, _QAMD)
            return
        block_ranks = np.argsort(elimination_order(pattern, self.ordering))
        order = np.argsort(np.repeat(block_ranks, pattern.sizes), kind="stable")
        self._pivot_positions = np.argsort(order).astype(np.int32) + 1
        self._mumps.id.perm_in = self._pivot_positions.ctypes.data
        self._mumps.set_icntl(_ORDERING, _GIVEN_ORDER)

    def _run(self, job: int) -> int:
        self._instance.run(job, self.threads)
        return int(self._mumps.get_infog(_STATUS))

    def _enlarge_workspace(self) -> bool:
        percent = 2 * int(self._mumps.get_icntl(_EXTRA_WORKSPACE_PERCENT)) + 1
        if percent > _MOST_EXTRA_WORKSPACE_PERCENT:
            return False
        self._mumps.set_icntl(_EXTRA_WORKSPACE_PERCENT, percent)
        return True

    def _check(self, status: int) -> None:
        if status in _OUT_OF_MEMORY:
            raise MemoryError("a rank of MUMPS ran out of memory: start more ranks or machines")
        if status < 0:
            raise BackendError(
                f"MUMPS failed with INFOG(1) = {status} and INFOG(2) = "
                f"{self._mumps.get_infog(_STATUS_DETAIL)}: see its users' guide"
            )
