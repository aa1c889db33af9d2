"""The checks that every linear back end must pass. They need nothing but NumPy.

`verify(MySolver)` runs them all. Under pytest, parametrise over `CHECKS` and call `run_check`.

Errors are measured against a float64 dense solve, in the norm that scales the matrix to a unit
diagonal. Two demands depend on the solver's attribute `direct`, which is read after `analyze` and
is True if absent:

- Accuracy. A direct solver's relative error is at most 20 eps times the condition number, on
  ill-conditioned systems too. An iterative one gets only systems with a condition number below
  about 100, and its relative error is at most 1e-3.
- Definiteness. A direct solver refuses every matrix that is not positive definite. An iterative
  one refuses those with a non-finite entry or a diagonal block that is not positive definite. It
  may accept the others, but must then return a finite descent direction: `b'x > 0`.
"""

from __future__ import annotations

import ctypes
import gc
import mmap
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from unittest import SkipTest

import numpy as np
from numpy.typing import DTypeLike

from arael_lm._blocks import BlockMatrix, BlockPattern, Floats
from arael_lm._solver import LmSolver

__all__ = ["CHECKS", "ConformanceError", "run_check", "verify"]

_ITERATIVE_ERROR = 1e-3
_ALLOWED_GROWTH = 200 * 1024  # bytes; one float32 solution lost per solve comes to twice this


class ConformanceError(AssertionError):
    """A back end breaks the contract of `LmSolver`."""


def run_check(
    name: str,
    make_solver: Callable[[], LmSolver],
    dtype: DTypeLike = np.float64,
    *,
    precision: DTypeLike | None = None,
) -> None:
    """Run one of `CHECKS` on matrices of `dtype`, with new solvers from `make_solver()`.

    `precision` is the type that the solver computes in, where that is narrower than `dtype`.
    Raises `ConformanceError` on a failure, and `unittest.SkipTest` from the two memory checks
    where resident memory cannot be read, which is everywhere but Linux.
    """
    if name not in _CHECKS:
        raise ValueError(f"there is no check {name!r}; the checks are {', '.join(CHECKS)}")
    trial = _Trial(make_solver, np.dtype(dtype), np.finfo(np.dtype(precision or dtype)))
    try:
        _CHECKS[name](trial)
    except SkipTest:
        raise
    except Exception as error:
        cause = error if isinstance(error, ConformanceError) else f"raised {error!r}"
        raise ConformanceError(f"{name}, {trial.dtype}: {cause}") from error


def verify(make_solver: Callable[[], LmSolver], *, precision: DTypeLike | None = None) -> list[str]:
    """Run every check in both dtypes; raise one `ConformanceError` that lists all failures.

    Returns the names of the checks that cannot run on this system.
    """
    failures, skipped = [], []
    for name in CHECKS:
        try:
            run_check(name, make_solver, np.float64, precision=precision)
            run_check(name, make_solver, np.float32)
        except SkipTest:
            skipped.append(name)
        except ConformanceError as error:
            failures.append(error)
    if failures:
        raise ConformanceError("\n".join(map(str, failures))) from failures[0]
    return skipped


@dataclass
class _Trial:
    """Seeded systems, and the demands made of a solver on them."""

    make_solver: Callable[[], LmSolver]
    dtype: np.dtype[Any]
    limits: np.finfo[Any]
    rng: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def solver(self, pattern: BlockPattern) -> LmSolver:
        solver = self.make_solver()
        solver.analyze(pattern, self.dtype)
        return solver

    def matrix(self, pattern: BlockPattern, smallest: float = 0.1, decades: int = 0) -> BlockMatrix:
        """A unit diagonal and this `smallest` eigenvalue, then unknowns scaled over `decades`."""
        coupling = BlockMatrix(pattern, self.rng.normal(size=pattern.value_count)).to_dense()
        np.fill_diagonal(coupling, 0)
        if coupling.any():
            coupling *= (smallest - 1) / np.linalg.eigvalsh(coupling)[0]
        scale = 10 ** self.rng.uniform(-decades / 2, decades / 2, pattern.size)
        return self.stored(pattern, (coupling + np.eye(pattern.size)) * np.outer(scale, scale))

    def stored(self, pattern: BlockPattern, dense: Any) -> BlockMatrix:
        return BlockMatrix.from_dense(pattern, np.asarray(dense, self.dtype))

    def vector(self, size: int) -> Floats:
        return self.rng.normal(size=size).astype(self.dtype)

    def solves(
        self, solver: LmSolver, what: str, matrix: BlockMatrix, damping: Floats | None = None
    ) -> None:
        _require(solver.factor(matrix, damping), f"factor() refused {what}")
        dense = matrix.to_dense().astype(np.float64)
        if damping is not None:
            dense += np.diag(damping)
        scale = np.sqrt(dense.diagonal())
        dense /= np.outer(scale, scale)
        eigenvalues = np.linalg.eigvalsh(dense)
        allowed = 20 * float(self.limits.eps) * eigenvalues[-1] / eigenvalues[0]
        allowed = allowed if _is_direct(solver) else _ITERATIVE_ERROR
        for _ in range(2):  # a factorisation serves any number of solves
            rhs = (self.vector(len(scale)) * scale).astype(self.dtype)
            expected = np.linalg.solve(dense, rhs / scale)
            found = self.solution(solver, rhs) * scale
            error = np.linalg.norm(found - expected) / np.linalg.norm(expected)
            _require(error <= allowed, f"the error on {what} is {error:.1e}, over {allowed:.1e}")

    def solution(self, solver: LmSolver, rhs: Floats) -> Floats:
        x = solver.solve(rhs)
        _require(
            isinstance(x, np.ndarray) and (x.shape, x.dtype) == (rhs.shape, self.dtype),
            f"solve() must return a {self.dtype} array of shape {rhs.shape}, got "
            f"{getattr(x, 'dtype', type(x).__name__)} of shape {np.shape(x)}",
        )
        return x

    def refuses(
        self, what: str, matrix: BlockMatrix, damping: Floats | None = None, *, hidden: bool = False
    ) -> None:
        """Demand failure and then recovery, of a new solver and of one that has just succeeded."""
        solver = self.solver(matrix.pattern)
        for _ in range(2):
            if solver.factor(matrix, damping):
                _require(hidden and not _is_direct(solver), f"factor() accepted {what}")
                rhs = self.vector(matrix.pattern.size)
                x = self.solution(solver, rhs)
                _require(np.isfinite(x).all() and rhs @ x > 0, f"no descent direction on {what}")
            self.solves(solver, f"a good matrix after {what}", self.matrix(matrix.pattern))


def _agreement(trial: _Trial) -> None:
    for name, pattern in _patterns():
        trial.solves(trial.solver(pattern), f"the {name} pattern", trial.matrix(pattern))


def _conditioning(trial: _Trial) -> None:
    pattern = _ring()
    solver = trial.solver(pattern)
    trial.solves(solver, "badly scaled unknowns", trial.matrix(pattern, decades=6))
    for scale in (1e-12, 1e12):
        matrix = BlockMatrix(pattern, trial.matrix(pattern).values * trial.dtype.type(scale))
        trial.solves(solver, f"a matrix scaled by {scale:g}", matrix)
    if _is_direct(solver):
        nearly_singular = trial.matrix(pattern, smallest=2000 * float(trial.limits.eps))
        trial.solves(solver, "an ill-conditioned matrix", nearly_singular)


def _refactoring(trial: _Trial) -> None:
    pattern = _ring()
    solver = trial.solver(pattern)
    matrix = trial.stored(pattern, np.eye(pattern.size))
    trial.solves(solver, "a matrix with stored zeros", matrix)
    matrix.values[:] = trial.matrix(pattern).values
    trial.solves(solver, "new values in the same array", matrix)
    trial.solves(solver, "new values in another array", trial.matrix(pattern))


def _reanalysis(trial: _Trial) -> None:
    solver = trial.make_solver()
    for name, pattern in [*_patterns(), ("ring", _ring())]:
        solver.analyze(pattern, trial.dtype)
        trial.solves(solver, f"the {name} pattern after another", trial.matrix(pattern))


def _damping(trial: _Trial) -> None:
    pattern = _ring()
    solver, matrix = trial.solver(pattern), trial.matrix(pattern)
    damping = trial.rng.uniform(1, 3, pattern.size).astype(trial.dtype)
    trial.solves(solver, "a damped matrix", matrix, damping)
    trial.solves(solver, "the same matrix with more damping", matrix, 10 * damping)
    trial.solves(solver, "the same matrix without damping", matrix)
    trial.solves(solver, "damping alone", BlockMatrix.zeros(pattern, trial.dtype), damping)
    trial.solves(
        solver, "a matrix that damping makes definite", trial.matrix(pattern, -0.5), damping
    )


def _ownership(trial: _Trial) -> None:
    pattern = _ring()
    solver, matrix, rhs = trial.solver(pattern), trial.matrix(pattern), trial.vector(pattern.size)
    damping = np.ones(pattern.size, trial.dtype)
    inputs = {"the matrix": matrix.values, "the damping": damping, "the right-hand side": rhs}
    copies = {name: array.copy() for name, array in inputs.items()}
    solver.factor(matrix, -2 * damping)
    _require(solver.factor(matrix, damping), "factor() refused a damped matrix")
    first = trial.solution(solver, rhs)
    inputs["an earlier solution"], copies["an earlier solution"] = first, first.copy()
    _require(not trial.solution(solver, 0 * rhs).any(), "the solution for zero is not zero")
    for name, array in inputs.items():
        _require(np.array_equal(array, copies[name]), f"{name} was overwritten")
    trial.solves(trial.solver(pattern), "a second solver's matrix", trial.matrix(pattern))
    _require(np.allclose(solver.solve(rhs), first, atol=1e-3), "two solvers share their state")


def _indefinite(trial: _Trial) -> None:
    pattern = _ring()
    good, last = trial.matrix(pattern), pattern.size - 1
    trial.refuses("a zero matrix", BlockMatrix.zeros(pattern, trial.dtype))
    trial.refuses("negative damping", good, np.full(pattern.size, -2, trial.dtype))
    for index in (0, last // 2, last):
        trial.refuses("a negative diagonal entry", _with_entry(good, index, index, -1))
    trial.refuses("an indefinite diagonal block", _with_entry(good, last, last - 1, 2))
    trial.refuses("one small negative eigenvalue", trial.matrix(pattern, -0.01), hidden=True)
    pairs = BlockPattern([1] * 4, [0, 2], [1, 3])
    for what, coupling in (("a singular matrix", 1), ("two negative eigenvalues", 2)):
        dense = np.kron(np.eye(2), [[1, coupling], [coupling, 1]])
        trial.refuses(what, trial.stored(pairs, dense), hidden=True)


def _non_finite(trial: _Trial) -> None:
    pattern = _ring()
    good, last = trial.matrix(pattern), pattern.size - 1
    for value in (np.nan, np.inf):
        for row, col in ((0, 0), (last, last), (last, 0)):
            trial.refuses(f"{value} at ({row}, {col})", _with_entry(good, row, col, value))
        damping = np.ones(pattern.size, trial.dtype)
        damping[last // 2] = value
        trial.refuses(f"{value} in the damping", good, damping)
    # Finite, but elimination overflows and the last pivot is NaN, which passes a test of `<= 0`.
    small, large = np.sqrt(trial.limits.tiny), trial.limits.max / 4
    overflowing = [[small, 0, large], [0, 1, 0], [large, 0, small]]
    trial.refuses("a matrix that overflows", trial.stored(BlockPattern([3]), overflowing))


def _empty(trial: _Trial) -> None:
    pattern, nothing = BlockPattern([]), np.zeros(0, trial.dtype)
    solver = trial.solver(pattern)
    for damping in (None, nothing):
        _require(solver.factor(BlockMatrix(pattern, nothing), damping), "factor() refused it")
        trial.solution(solver, nothing)


def _one_by_one(trial: _Trial) -> None:
    pattern = BlockPattern([1])
    solver, matrix = trial.solver(pattern), trial.stored(pattern, [[4]])
    trial.solves(solver, "[[4]]", matrix)
    trial.solves(solver, "[[4]] with damping", matrix, np.array([5], trial.dtype))
    for value in (0, -1, np.nan):
        trial.refuses(f"[[{value}]]", trial.stored(pattern, [[value]]))


def _memory_of_solves(trial: _Trial) -> None:
    pattern = _ring()
    solver, rhs = trial.solver(pattern), trial.vector(pattern.size)
    good, bad = trial.matrix(pattern, 0.99), trial.matrix(pattern, -0.5)

    def solve(step: int) -> None:
        if step % 10 == 0:
            solver.factor(bad)
        _require(solver.factor(good), "factor() refused a good matrix")
        solver.solve(rhs)

    _require_no_growth(solve, 1000, "solves")


def _memory_of_solvers(trial: _Trial) -> None:
    pattern = _ring()
    matrix = trial.matrix(pattern)

    def use_and_drop(_: int) -> None:
        solver = trial.solver(pattern)
        solver.factor(matrix)
        solver.analyze(pattern, trial.dtype)
        solver.factor(matrix)

    _require_no_growth(use_and_drop, 50, "dropped solvers")


_CHECKS: dict[str, Callable[[_Trial], None]] = {
    "agreement": _agreement,
    "conditioning": _conditioning,
    "refactoring": _refactoring,
    "reanalysis": _reanalysis,
    "damping": _damping,
    "ownership": _ownership,
    "indefinite": _indefinite,
    "non-finite": _non_finite,
    "empty": _empty,
    "one-by-one": _one_by_one,
    "memory-of-solves": _memory_of_solves,
    "memory-of-solvers": _memory_of_solvers,
}
CHECKS: tuple[str, ...] = tuple(_CHECKS)
"""The names that `run_check` takes."""


def _ring() -> BlockPattern:
    """96 unknowns in blocks of mixed sizes, in a loop."""
    blocks = np.arange(32)
    return BlockPattern([1, 2, 3, 6] * 8, blocks, np.roll(blocks, 1))


def _patterns() -> Iterator[tuple[str, BlockPattern]]:
    rng, blocks = np.random.default_rng(1), np.arange(40)
    yield "chain", BlockPattern([3] * 40, blocks[:-1], blocks[1:])
    yield "same-sized star", BlockPattern([3] * 40, blocks * 0, blocks)
    yield "single-block", BlockPattern([37])
    yield "block-diagonal", BlockPattern([2, 1, 5, 3])
    yield "full", BlockPattern([4, 1, 7, 2, 9, 3] * 2, *np.triu_indices(12))
    yield "scalar", BlockPattern([1] * 70, *rng.integers(70, size=(2, 150)))
    yield "random", BlockPattern(rng.integers(1, 8, 50), *rng.integers(50, size=(2, 90)))
    points = np.repeat(5 + blocks, 3)
    yield "bundle", BlockPattern([9] * 5 + [3] * 40, rng.integers(5, size=len(points)), points)


def _with_entry(matrix: BlockMatrix, row: int, col: int, value: float) -> BlockMatrix:
    dense = matrix.to_dense()
    dense[row, col] = dense[col, row] = value
    return BlockMatrix.from_dense(matrix.pattern, dense)


def _is_direct(solver: LmSolver) -> bool:
    return bool(getattr(solver, "direct", True))


def _require(condition: object, failure: str) -> None:
    if not condition:
        raise ConformanceError(failure)


def _require_no_growth(action: Callable[[int], None], count: int, what: str) -> None:
    """A leak grows in every round; pools and caches that fill once do not."""
    action(0)
    for _ in range(3):
        before = _resident_bytes(), _allocated_bytes()
        for step in range(count):
            action(step)
        growth = max(_resident_bytes() - before[0], _allocated_bytes() - before[1])
        if growth <= _ALLOWED_GROWTH:
            return
    raise ConformanceError(f"memory keeps growing, by {growth // 1024} KiB over {count} {what}")


class _HeapStatistics(ctypes.Structure):
    _fields_ = (("counts", ctypes.c_size_t * 10),)


def _allocated_bytes() -> int:
    """What glibc has handed out. It shows a small leak that fits in the gaps of a used heap."""
    statistics = getattr(ctypes.CDLL(None), "mallinfo2", None)
    if statistics is None:
        return 0
    statistics.restype = _HeapStatistics
    counts = statistics().counts
    return int(counts[4] + counts[7])  # mapped, and in use on the heap


def _resident_bytes() -> int:
    statistics = Path("/proc/self/statm")
    if not statistics.exists():
        raise SkipTest("resident memory is read from /proc, which this system lacks")
    gc.collect()
    libc = ctypes.CDLL(None)
    if hasattr(libc, "malloc_trim"):
        libc.malloc_trim(0)  # or a leak could hide in pages that were freed but are still resident
    return int(statistics.read_text().split()[1]) * mmap.PAGESIZE
