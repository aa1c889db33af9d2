"""Systems that are mostly thin columns, against a dense inverse."""

import numpy as np
import pytest

from arael_lm import BlockMatrix, BlockPattern, prepare_backend


def system(rng, sizes, first, second, dtype=np.float64):
    """The blocks are renumbered, so that each is stored now as it is and now transposed."""
    order = rng.permutation(len(sizes))
    pattern = BlockPattern(np.asarray(sizes)[np.argsort(order)], order[first], order[second])
    rows, cols, positions = pattern.entries()
    noise = rng.normal(size=pattern.size)
    values = np.cos(noise[rows] * noise[cols] * 50)
    sums = np.bincount(rows, np.abs(values)) + np.bincount(cols, np.abs(values))
    values[positions[rows == cols]] = sums[rows[rows == cols]]
    return BlockMatrix(pattern, values.astype(dtype))


def scene(rng, point, cameras, points=60, most=6):
    tracks = [rng.permutation(len(cameras))[: rng.integers(1, most)] for _ in range(points)]
    first = np.repeat(len(cameras) + np.arange(points), list(map(len, tracks)))
    return [*cameras, *[point] * points], first, np.concatenate(tracks)


def chain(rng, sizes, count=70):
    ends = np.hstack(
        [[np.arange(count - 1), np.arange(1, count)], rng.integers(count, size=(2, 25))]
    )
    return rng.choice(sizes, count), *ends


SHAPES = {
    "bundle": lambda rng: scene(rng, 3, [9] * 7),
    "poses and points": lambda rng: scene(rng, 3, [6] * 7),
    "mixed cameras": lambda rng: scene(rng, 3, [1, 2, 4, 5, 6, 7, 10, 13]),
    "planar landmarks": lambda rng: scene(rng, 2, [3] * 9),
    "planar chain": lambda rng: chain(rng, [3]),
    "spatial chain": lambda rng: chain(rng, [6]),
    "mixed chain": lambda rng: chain(rng, [1, 2, 3, 6, 6, 3, 4]),
}


@pytest.mark.parametrize("simd", ["auto", "avx2", "baseline"])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float64, 1e-13), (np.float32, 1e-5)])
@pytest.mark.parametrize("shape", SHAPES)
def test_solutions_and_inverse(shape, dtype, tolerance, simd, monkeypatch):
    monkeypatch.setenv("ARAEL_SIMD", simd)
    rng = np.random.default_rng(0)
    matrix = system(rng, *SHAPES[shape](rng), dtype)
    damping, rhs = rng.random((2, matrix.pattern.size)).astype(dtype)
    inverse = np.linalg.inv(matrix.to_dense().astype(np.float64) + np.diag(damping))
    solver = prepare_backend("sparse", matrix.pattern, dtype).solver
    for solution in solver.factor_and_solve(matrix, damping, rhs), solver.solve(rhs):
        np.testing.assert_allclose(solution, inverse @ rhs, atol=tolerance)
    expected = BlockMatrix.from_dense(matrix.pattern, inverse).values
    np.testing.assert_allclose(solver.selected_inverse().values, expected, atol=tolerance)
    for position in rng.choice(matrix.pattern.lower.positions, 10):
        spoilt = matrix.values.copy()
        spoilt[position] = np.nan
        assert not solver.factor(BlockMatrix(matrix.pattern, spoilt))


def test_threads_share_the_landmarks_and_change_no_bit():
    rng = np.random.default_rng(1)
    matrix = system(rng, *scene(rng, 3, [9] * 20, points=3000, most=12))
    rhs, found = rng.normal(size=matrix.pattern.size), []
    for threads in (1, 2, 3):
        solver = prepare_backend("schur", matrix.pattern, threads=threads).solver
        assert solver._cholesky.useful_threads >= 3
        found.append(solver.factor_and_solve(matrix, None, rhs))
    np.testing.assert_allclose(matrix @ found[0], rhs, atol=1e-12)
    assert found[0].tobytes() == found[1].tobytes() == found[2].tobytes()
