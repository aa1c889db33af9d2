"""`schur` iterates where the reduced system is large and dense, and factors if that is slow."""

import numpy as np
import pytest

from arael_lm import BlockMatrix, BlockPattern, create_backend, prepare_backend


def bundle(cameras, points, views):
    first = np.random.default_rng(0).integers(cameras, size=views * points)
    second = cameras + np.repeat(np.arange(points), views)
    return BlockPattern([6] * cameras + [3] * points, first, second)


def test_auto_iterates_only_on_a_large_dense_reduced_system():
    for cameras, direct in (30, True), (400, False):
        prepared = prepare_backend("auto", bundle(cameras, 2000, 6))
        assert (prepared.name, prepared.solver.direct) == ("schur", direct)


@pytest.mark.parametrize(("shift", "stays_iterative"), [(1, True), (1e-6, False)])
def test_the_solution_is_that_of_a_dense_solve(shift, stays_iterative):
    # A chain of springs, along which an iteration carries a force by one link.
    pattern = BlockPattern([1] * 300, np.arange(299), np.arange(1, 300))
    dense, damping = 2 * np.eye(300) - np.eye(300, k=1) - np.eye(300, k=-1), np.full(300, shift)
    matrix, rhs = BlockMatrix.from_dense(pattern, dense), np.random.default_rng(1).normal(size=300)
    inverse = np.linalg.inv(dense + np.diag(damping))
    solver = create_backend("schur", iterative=True)
    solver.analyze(pattern)
    solution = solver.factor_and_solve(matrix, damping, rhs)
    assert np.linalg.norm(solution - inverse @ rhs) < 1e-3 * np.linalg.norm(inverse @ rhs)
    assert solver.direct != stays_iterative
    np.testing.assert_allclose(solver.selected_inverse().diagonal(), np.diag(inverse), rtol=1e-3)
