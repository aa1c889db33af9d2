"""The checks: each tries one part of the contract of `LmSolver`."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm.conformance._memory import require_no_growth
from arael_lm.conformance._trial import Trial, is_direct, require


def _agreement(trial: Trial) -> None:
    for name, pattern in _patterns():
        trial.solves(trial.solver(pattern), f"the {name} pattern", trial.matrix(pattern))


def _conditioning(trial: Trial) -> None:
    pattern = _ring()
    solver = trial.solver(pattern)
    trial.solves(solver, "badly scaled unknowns", trial.matrix(pattern, decades=6))
    for scale in (1e-12, 1e12):
        matrix = BlockMatrix(pattern, trial.matrix(pattern).values * trial.dtype.type(scale))
        trial.solves(solver, f"a matrix scaled by {scale:g}", matrix)
    if is_direct(solver):
        nearly_singular = trial.matrix(pattern, smallest=2000 * float(trial.limits.eps))
        trial.solves(solver, "an ill-conditioned matrix", nearly_singular)


def _refactoring(trial: Trial) -> None:
    pattern = _ring()
    solver = trial.solver(pattern)
    matrix = trial.stored(pattern, np.eye(pattern.size))
    trial.solves(solver, "a matrix with stored zeros", matrix)
    matrix.values[:] = trial.matrix(pattern).values
    trial.solves(solver, "new values in the same array", matrix)
    trial.solves(solver, "new values in another array", trial.matrix(pattern))


def _reanalysis(trial: Trial) -> None:
    solver = trial.make_solver()
    for name, pattern in [*_patterns(), ("ring", _ring())]:
        solver.analyze(pattern, trial.dtype)
        trial.solves(solver, f"the {name} pattern after another", trial.matrix(pattern))


def _damping(trial: Trial) -> None:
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


def _ownership(trial: Trial) -> None:
    pattern = _ring()
    solver, matrix, rhs = trial.solver(pattern), trial.matrix(pattern), trial.vector(pattern.size)
    damping = np.ones(pattern.size, trial.dtype)
    inputs = {"the matrix": matrix.values, "the damping": damping, "the right-hand side": rhs}
    copies = {name: array.copy() for name, array in inputs.items()}
    solver.factor(matrix, -2 * damping)
    require(solver.factor(matrix, damping), "factor() refused a damped matrix")
    first = trial.solution(solver, rhs)
    inputs["an earlier solution"], copies["an earlier solution"] = first, first.copy()
    require(not trial.solution(solver, 0 * rhs).any(), "the solution for zero is not zero")
    for name, array in inputs.items():
        require(np.array_equal(array, copies[name]), f"{name} was overwritten")
    trial.solves(trial.solver(pattern), "a second solver's matrix", trial.matrix(pattern))
    require(np.allclose(solver.solve(rhs), first, atol=1e-3), "two solvers share their state")


def _indefinite(trial: Trial) -> None:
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


def _non_finite(trial: Trial) -> None:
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


def _empty(trial: Trial) -> None:
    pattern, nothing = BlockPattern([]), np.zeros(0, trial.dtype)
    solver = trial.solver(pattern)
    for damping in (None, nothing):
        require(solver.factor(BlockMatrix(pattern, nothing), damping), "factor() refused it")
        trial.solution(solver, nothing)


def _one_by_one(trial: Trial) -> None:
    pattern = BlockPattern([1])
    solver, matrix = trial.solver(pattern), trial.stored(pattern, [[4]])
    trial.solves(solver, "[[4]]", matrix)
    trial.solves(solver, "[[4]] with damping", matrix, np.array([5], trial.dtype))
    for value in (0, -1, np.nan):
        trial.refuses(f"[[{value}]]", trial.stored(pattern, [[value]]))


def _memory_of_solves(trial: Trial) -> None:
    pattern = _ring()
    solver, rhs = trial.solver(pattern), trial.vector(pattern.size)
    good, bad = trial.matrix(pattern, 0.99), trial.matrix(pattern, -0.5)

    def solve(step: int) -> None:
        if step % 10 == 0:
            solver.factor(bad)
        require(solver.factor(good), "factor() refused a good matrix")
        solver.solve(rhs)

    require_no_growth(solve, 1000, "solves")


def _memory_of_solvers(trial: Trial) -> None:
    pattern = _ring()
    matrix = trial.matrix(pattern)

    def use_and_drop(_: int) -> None:
        solver = trial.solver(pattern)
        solver.factor(matrix)
        solver.analyze(pattern, trial.dtype)
        solver.factor(matrix)

    require_no_growth(use_and_drop, 50, "dropped solvers")


BY_NAME: dict[str, Callable[[Trial], None]] = {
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
