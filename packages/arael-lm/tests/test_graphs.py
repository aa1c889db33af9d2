"""Patterns and components, natively and by NumPy, against `BlockPattern` and SciPy."""

import numpy as np
import pytest

from arael_lm import BlockPattern, components, connect
from arael_lm._registry import graphs


@pytest.fixture(params=["native", "numpy"], autouse=True)
def _either_way(request, monkeypatch):
    if request.param == "numpy":
        monkeypatch.setattr(graphs, "graph_routines", lambda: None)


@pytest.mark.parametrize("seed", range(20))
def test_connect(seed):
    rng = np.random.default_rng(seed)
    count, pairs = rng.integers(1, 30), rng.integers(0, 200)
    sizes, (first, second) = rng.integers(1, 5, count), rng.integers(-1, count, (2, pairs))
    kept = (first >= 0) & (second >= 0)
    pattern, starts = connect(sizes, first, second)
    expected = BlockPattern(sizes, first[kept], second[kept])
    for name in ("offsets", "col_ptr", "block_rows", "block_cols", "value_ptr", "diagonal"):
        np.testing.assert_array_equal(getattr(pattern, name), getattr(expected, name))
    np.testing.assert_array_equal(starts[kept], expected.locate(first[kept], second[kept]))
    np.testing.assert_array_equal(starts[kept], pattern.locate(first[kept], second[kept]))
    assert (starts[~kept] == -1).all()


@pytest.mark.parametrize("seed", range(20))
def test_components(seed):
    sparse = pytest.importorskip("scipy.sparse")
    rng = np.random.default_rng(seed)
    first, second = rng.integers(60, size=(2, 3 * seed))
    graph = sparse.coo_array((np.ones(len(first)), (first, second)), (60, 60))
    labels = sparse.csgraph.connected_components(graph, directed=False)[1]
    lowest = np.unique(labels, return_index=True)[1]
    np.testing.assert_array_equal(components(60, first, second), lowest[labels])


def test_indices_are_checked():
    assert connect([], [], [])[0].size == 0
    with pytest.raises(ValueError, match="index 3 is outside"):
        connect([1, 1, 1], [0], [3])
    with pytest.raises(ValueError, match="index -1 is outside"):
        components(3, [-1], [0])
