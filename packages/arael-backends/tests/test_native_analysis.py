"""The quality of the orderings, the growth of the work, and what `auto` is told."""

import numpy as np
import pytest
import scipy.sparse.linalg

from arael_lm import BlockPattern, StructureError, prepare_backend


def grid(*shape, size=3):
    index = np.arange(np.prod(shape)).reshape(shape)
    lines = [np.moveaxis(index, axis, 0) for axis in range(len(shape))]
    first = np.concatenate([line[:-1].ravel() for line in lines])
    second = np.concatenate([line[1:].ravel() for line in lines])
    return BlockPattern(np.full(index.size, size), first, second)


def bundle(cameras, points):
    """Each point is seen by three neighbouring cameras on a ring."""
    seen_by = (np.arange(points)[:, None] + np.arange(3)) % cameras
    point = cameras + np.arange(points).repeat(3)
    return BlockPattern([9] * cameras + [3] * points, seen_by.ravel(), point)


def with_hub(pattern):
    """A new first block, coupled to every other."""
    others = 1 + np.arange(pattern.block_count)
    first, second = np.r_[pattern.block_rows + 1, others], np.r_[pattern.block_cols + 1, 0 * others]
    return BlockPattern(np.r_[4, pattern.sizes], first, second)


@pytest.fixture
def analysed(backend):
    def analyse(name, pattern, **options):
        solver = backend(name, **options)()
        solver.analyze(pattern)
        return solver

    return analyse


@pytest.mark.parametrize(
    ("shape", "ordering", "ratio"),
    [
        ((70, 70), "minimum-fill", 1.1),
        ((70, 70), "dissection", 1.25),
        ((16, 16, 16), "minimum-fill", 0.9),
        ((16, 16, 16), "dissection", 0.9),
    ],
)
def test_orderings_rival_superlu(analysed, dominant_matrix, shape, ordering, ratio):
    scalar = dominant_matrix(grid(*shape, size=1)).to_scipy()
    place = scipy.sparse.linalg.splu(
        scalar, permc_spec="MMD_AT_PLUS_A", options={"SymmetricMode": True}
    ).perm_c
    pattern = grid(*shape)
    reordered = BlockPattern(pattern.sizes, place[pattern.block_rows], place[pattern.block_cols])
    peer = analysed("sparse", reordered, ordering="natural")
    assert analysed("sparse", pattern, ordering=ordering).operations <= ratio * peer.operations


def test_auto_takes_the_better_ordering_of_a_costly_graph(analysed):
    pattern = grid(30, 30, 30, size=1)
    auto, greedy, dissected = (
        analysed("sparse", pattern, ordering=ordering).operations
        for ordering in ("auto", "minimum-fill", "dissection")
    )
    assert auto == dissected < greedy


def test_counts_of_a_dense_matrix(analysed):
    size = 960
    solver = analysed("sparse", BlockPattern([6] * (size // 6), *np.triu_indices(size // 6)))
    assert solver.operations == pytest.approx(size**3 / 3)
    assert size**2 / 2 < solver.factor_size < 1.15 * size**2 / 2


@pytest.mark.parametrize(
    ("name", "options"), [("sparse", {}), ("sparse", {"ordering": "dissection"}), ("schur", {})]
)
def test_a_long_chain_with_a_global_block_stays_linear(analysed, dominant_matrix, name, options):
    pattern = with_hub(grid(100_000, size=1))
    solver, matrix = analysed(name, pattern, **options), dominant_matrix(pattern)
    assert solver.factor_size < 30 * pattern.size
    assert solver.factor(matrix)
    x = np.cos(np.arange(pattern.size))
    np.testing.assert_allclose(solver.solve(matrix.to_scipy() @ x), x, atol=1e-9)


def test_band_work_is_linear_in_the_length_and_stays_on_one_thread(analysed):
    short, long = (analysed("band", grid(count, size=6)) for count in (2_000, 20_000))
    assert long.operations <= 10.1 * short.operations
    assert long.operations <= 2 * 120_000 * 11**2  # n kd^2, and the zeros of merged columns
    assert long._cholesky.useful_threads == 1


def test_band_names_the_blocks_outside_a_stated_band(analysed):
    pattern = BlockPattern([2] * 6, [0, 1], [1, 4])
    assert analysed("band", pattern, bandwidth=7).operations > 0
    with pytest.raises(StructureError, match="bandwidth=6") as raised:
        analysed("band", pattern, bandwidth=6)
    assert raised.value.blocks == (1, 4)


def test_schur_keeps_a_sparse_reduced_system_sparse(analysed):
    pattern = with_hub(bundle(500, 3000))
    assert analysed("schur", pattern).factor_size < 3 * pattern.value_count < 4500**2 / 2


@pytest.mark.parametrize(
    ("pattern", "name"),
    [
        (grid(500, size=6), "band"),
        (grid(40, 40), "sparse"),
        (with_hub(grid(500)), "sparse"),
        (bundle(20, 400), "schur"),
        (with_hub(bundle(20, 400)), "schur"),
    ],
)
def test_auto_reads_the_structure(backend, pattern, name):
    backend(name)
    assert prepare_backend("auto", pattern).name == name
