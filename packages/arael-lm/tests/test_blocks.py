import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from arael_lm import BlockMatrix, BlockPattern


@st.composite
def systems(draw):
    """A pattern, its pairs, and a dense symmetric matrix that is non-zero exactly on it."""
    sizes = draw(st.lists(st.integers(1, 4), min_size=1, max_size=6))
    index = st.integers(0, len(sizes) - 1)
    pairs = draw(st.lists(st.tuples(index, index), max_size=10))
    coupled = np.eye(len(sizes), dtype=bool)
    for a, b in pairs:
        coupled[a, b] = coupled[b, a] = True
    mask = coupled.repeat(sizes, 0).repeat(sizes, 1)
    dense = np.random.default_rng(len(pairs)).uniform(1, 2, mask.shape) * mask
    pattern = BlockPattern(sizes, [a for a, _ in pairs], [b for _, b in pairs])
    return pattern, pairs, dense + dense.T


@given(systems())
def test_matrix_operations_agree_with_dense(system):
    pattern, _, dense = system
    matrix = BlockMatrix.from_dense(pattern, dense)
    vector = np.sin(np.arange(pattern.size) + 1.0)
    np.testing.assert_array_equal(matrix.to_dense(), dense)
    np.testing.assert_array_equal(matrix.diagonal(), dense.diagonal())
    np.testing.assert_allclose(matrix @ vector, dense @ vector, atol=1e-12)


@given(systems())
def test_to_scipy_has_both_triangles(system):
    pytest.importorskip("scipy")
    pattern, _, dense = system
    sparse = BlockMatrix.from_dense(pattern, dense).to_scipy()
    np.testing.assert_array_equal(sparse.toarray(), dense)


@given(systems())
def test_blocks_are_stored_row_major_where_locate_says(system):
    pattern, pairs, dense = system
    values, offsets = BlockMatrix.from_dense(pattern, dense).values, pattern.offsets
    for a, b in pairs:
        row, col = max(a, b), min(a, b)
        block = dense[offsets[row] : offsets[row + 1], offsets[col] : offsets[col + 1]]
        (start,) = pattern.locate([a], [b])
        np.testing.assert_array_equal(values[start : start + block.size], block.ravel())


@given(systems())
def test_lower_is_the_triangle_by_column(system):
    pattern, _, dense = system
    cols, rows = np.nonzero(np.tril(dense).T)
    np.testing.assert_array_equal(pattern.lower.rows, rows)
    np.testing.assert_array_equal(pattern.lower.cols, cols)


def test_layout_of_a_small_pattern():
    pattern = BlockPattern([2, 1, 3], [0, 2], [2, 0])
    assert pattern.col_ptr.tolist() == [0, 2, 3, 4]
    assert pattern.block_rows.tolist() == [0, 2, 1, 2]
    assert pattern.value_ptr.tolist() == [0, 4, 10, 11, 20]
    with pytest.raises(ValueError, match="read-only"):
        pattern.block_rows[0] = 7


def test_empty_pattern():
    matrix = BlockMatrix.zeros(BlockPattern([]), np.float32)
    assert matrix.to_dense().shape == (0, 0)
    assert (matrix @ np.zeros(0)).dtype == np.float32


@pytest.mark.parametrize(
    ("make", "error", "text"),
    [
        (lambda: BlockPattern([2, 0]), ValueError, "at least 1"),
        (lambda: BlockPattern([1.5]), TypeError, "sizes must be a vector of integers"),
        (lambda: BlockPattern([1, 1], [0], [2]), ValueError, "index 2 is outside"),
        (lambda: BlockPattern([1, 1], [-1], [0]), ValueError, "index -1 is outside"),
        (lambda: BlockPattern([1, 1], [0], []), ValueError, "first has 1"),
        (lambda: BlockPattern([1, 1]).locate([0], [1]), ValueError, "does not couple"),
        (lambda: BlockMatrix(BlockPattern([2]), np.zeros(3)), ValueError, "4 values"),
        (lambda: BlockMatrix(BlockPattern([2]), np.zeros(8)[::2]), ValueError, "contiguous"),
        (lambda: BlockMatrix(BlockPattern([1]), np.zeros(1, int)), TypeError, "float32"),
        (lambda: BlockMatrix.zeros(BlockPattern([2])) @ np.ones(3), ValueError, "2 entries"),
    ],
)
def test_bad_input(make, error, text):
    with pytest.raises(error, match=text):
        make()
