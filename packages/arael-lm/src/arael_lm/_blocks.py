"""Symmetric block-sparse matrices: the form in which problems hand Hessians to back ends."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from arael_lm.arrays import Floats, Indices, allocate

if TYPE_CHECKING:
    import scipy.sparse


_Scalar = TypeVar("_Scalar", bound=np.generic)


class Entries(NamedTuple):
    """Scalar entries of a pattern: `values[positions[k]]` stands at `(rows[k], cols[k])`."""

    rows: Indices
    cols: Indices
    positions: Indices


class BlockPattern:
    """Which blocks of a symmetric matrix are stored, and where.

    The lower block triangle is stored by block column. Column `j` holds the blocks
    `col_ptr[j]:col_ptr[j + 1]`, with `block_rows` ascending, so its diagonal block (always
    present) comes first. Block `k` occupies `values[value_ptr[k]:value_ptr[k + 1]]` in row-major
    order; a diagonal block holds both of its triangles. Block `j` covers the scalar unknowns
    `offsets[j]:offsets[j + 1]`.

    All arrays are int64, valid by construction and read-only, so native code may trust them.
    """

    def __init__(self, sizes: ArrayLike, first: ArrayLike = (), second: ArrayLike = ()) -> None:
        """Couple block `first[k]` with block `second[k]`, in either order; repeats are merged."""
        self.sizes = checked_sizes(sizes)
        count = len(self.sizes)
        diagonal_keys = np.arange(count, dtype=np.int64) * (count + 1)
        keys = np.sort(np.concatenate([diagonal_keys, self._pair_keys(first, second)]))
        self._keys = keys[np.diff(keys, prepend=-1) != 0]
        self.block_cols, self.block_rows = np.divmod(self._keys, max(count, 1))
        self.col_ptr = _starts(np.bincount(self.block_cols.astype(np.intp), minlength=count))
        self.offsets = _starts(self.sizes)
        self.value_ptr = _starts(self.sizes[self.block_rows] * self.sizes[self.block_cols])
        for array in vars(self).values():
            array.flags.writeable = False

    @classmethod
    def _from_arrays(cls, sizes: Indices, *arrays: Indices) -> BlockPattern:
        """From what `GraphRoutines.connect` gives."""
        pattern = object.__new__(cls)
        pattern.sizes, pattern.offsets = sizes, _starts(sizes)
        pattern.col_ptr, pattern.block_rows, pattern.value_ptr, diagonal = arrays
        for array in vars(pattern).values():
            array.flags.writeable = False
        pattern.diagonal = diagonal  # `take` would copy it each time if it were read-only
        return pattern

    @cached_property
    def block_cols(self) -> Indices:
        """The column of each stored block."""
        cols = _repeat(np.arange(self.block_count, dtype=np.int64), np.diff(self.col_ptr))
        cols.flags.writeable = False
        return cols

    @cached_property
    def _keys(self) -> Indices:
        keys: Indices = self.block_cols * self.block_count + self.block_rows
        return keys

    @property
    def block_count(self) -> int:
        """The number of block rows."""
        return len(self.sizes)

    @cached_property
    def size(self) -> int:
        """The number of scalar rows."""
        return int(self.offsets[-1])

    @property
    def value_count(self) -> int:
        """The length of a matrix's `values`."""
        return int(self.value_ptr[-1])

    def matches(self, other: BlockPattern) -> bool:
        """Whether both store the same blocks in the same places."""
        return other is self or all(
            np.array_equal(getattr(self, name), getattr(other, name))
            for name in ("sizes", "col_ptr", "block_rows")
        )

    def locate(self, first: ArrayLike, second: ArrayLike) -> Indices:
        """Where in `values` the block `(max(first, second), min(first, second))` starts."""
        keys = self._pair_keys(first, second)
        found = np.searchsorted(self._keys, keys)
        missing = np.flatnonzero(self._keys[found] != keys)
        if missing.size:
            col, row = divmod(int(keys[missing[0]]), self.block_count)
            raise ValueError(f"the pattern does not couple blocks {col} and {row}")
        return self.value_ptr[found]

    @cached_property
    def diagonal(self) -> Indices:
        """The position in `values` of each diagonal entry."""
        stride = self.sizes + 1
        base = self.value_ptr[self.col_ptr[:-1]] - self.offsets[:-1] * stride
        positions: Indices = _repeat(stride, self.sizes) * np.arange(self.size)
        positions += _repeat(base, self.sizes)
        return positions

    def entries(self, blocks: Indices | None = None) -> Entries:
        """Every stored value in storage order, or those of the given stored blocks."""
        blocks = np.arange(len(self.block_rows)) if blocks is None else blocks
        counts = np.diff(self.value_ptr)[blocks]
        block = _repeat(blocks, counts)
        within = np.arange(len(block)) - _repeat(_starts(counts)[:-1], counts)
        positions, block_cols = self.value_ptr[block] + within, self.block_cols[block]
        row, col = np.divmod(within, self.sizes[block_cols])
        return Entries(
            self.offsets[self.block_rows[block]] + row, self.offsets[block_cols] + col, positions
        )

    @cached_property
    def lower(self) -> Entries:
        """The scalar lower triangle, diagonal included, sorted by column and then by row."""
        rows, cols, _ = self.entries()
        kept = np.flatnonzero(rows >= cols)
        kept = kept[np.argsort(cols[kept], kind="stable")]
        return Entries(rows[kept], cols[kept], kept)

    @cached_property
    def _symmetric(self) -> Entries:
        """Every entry of the whole matrix: the stored ones, then the mirrored blocks."""
        rows, cols, positions = self.entries()
        mirrored = _repeat(self.block_rows != self.block_cols, np.diff(self.value_ptr))
        return Entries(
            np.concatenate([rows, cols[mirrored]]),
            np.concatenate([cols, rows[mirrored]]),
            np.concatenate([positions, positions[mirrored]]),
        )

    def _pair_keys(self, first: ArrayLike, second: ArrayLike) -> Indices:
        a, b = checked_pairs(self.block_count, first, second)
        keys: Indices = np.minimum(a, b) * self.block_count + np.maximum(a, b)
        return keys


@dataclass(frozen=True, eq=False)
class BlockMatrix:
    """A symmetric matrix: a pattern and the contiguous float32 or float64 values it describes."""

    pattern: BlockPattern
    values: Floats

    def __post_init__(self) -> None:
        values, count = self.values, self.pattern.value_count
        if values.dtype not in (np.float32, np.float64):
            raise TypeError(f"values must be float32 or float64, got {values.dtype}")
        if values.shape != (count,) or not values.flags.c_contiguous:
            raise ValueError(
                f"the pattern needs a contiguous vector of {count} values, got shape {values.shape}"
            )

    @classmethod
    def zeros(cls, pattern: BlockPattern, dtype: DTypeLike = np.float64) -> BlockMatrix:
        return cls(pattern, allocate(pattern.value_count, dtype, np.zeros))

    @classmethod
    def from_dense(cls, pattern: BlockPattern, dense: Floats) -> BlockMatrix:
        """Pick the pattern's entries out of a dense symmetric matrix."""
        rows, cols, _ = pattern.entries()
        return cls(pattern, dense[rows, cols])

    def diagonal(self) -> Floats:
        return self.values.take(self.pattern.diagonal)

    def __matmul__(self, vector: Floats) -> Floats:
        """The product with a vector, summed in float64 and returned in the matrix's dtype."""
        size = self.pattern.size
        if np.shape(vector) != (size,):
            raise ValueError(f"expected a vector of {size} entries, got shape {np.shape(vector)}")
        rows, cols, positions = self.pattern._symmetric
        products = self.values[positions] * np.asarray(vector)[cols]
        return np.asarray(
            np.bincount(rows.astype(np.intp, copy=False), products, size), self.values.dtype
        )

    def to_dense(self) -> Floats:
        rows, cols, positions = self.pattern.lower
        dense = np.zeros((self.pattern.size,) * 2, self.values.dtype)
        dense[rows, cols] = dense[cols, rows] = self.values[positions]
        return dense

    def to_scipy(self) -> scipy.sparse.csc_array:
        """Both triangles as a SciPy sparse array."""
        import scipy.sparse

        rows, cols, positions = self.pattern.lower
        mirrored = np.flatnonzero(rows != cols)
        data = self.values[np.concatenate([positions, positions[mirrored]])]
        index = np.concatenate([rows, cols[mirrored]]), np.concatenate([cols, rows[mirrored]])
        return scipy.sparse.csc_array((data, index), shape=(self.pattern.size,) * 2)


class GraphRoutines(Protocol):
    """What a back end may do in native code, far sooner than NumPy can. Arguments are valid."""

    @abstractmethod
    def connect(self, sizes: Indices, first: Indices, second: Indices) -> tuple[Indices, ...]:
        """For `connect`: `col_ptr`, `block_rows`, `value_ptr`, `diagonal` and the starts."""

    @abstractmethod
    def components(self, count: int, first: Indices, second: Indices) -> Indices:
        """What `arael_lm.components` gives."""


def checked_sizes(sizes: ArrayLike) -> Indices:
    checked = _index_vector("sizes", sizes).copy()
    if checked.size and checked.min() < 1:
        raise ValueError(f"block sizes must be at least 1, got {checked.min()}")
    return checked


def checked_pairs(
    count: int, first: ArrayLike, second: ArrayLike, lowest: int = 0
) -> tuple[Indices, Indices]:
    a, b = _index_vector("first", first), _index_vector("second", second)
    if len(a) != len(b):
        raise ValueError(f"first has {len(a)} block indices but second has {len(b)}")
    if len(a):
        low, high = min(a.min(), b.min()), max(a.max(), b.max())
        if low < lowest or high >= count:
            wrong = low if low < lowest else high
            raise ValueError(f"block index {wrong} is outside {lowest}..{count - 1}")
    return a, b


def _index_vector(name: str, values: ArrayLike) -> Indices:
    array = np.asarray(values)
    if array.ndim != 1 or (array.size and array.dtype.kind not in "iu"):
        raise TypeError(f"{name} must be a vector of integers, got {array.dtype} {array.shape}")
    return np.ascontiguousarray(array, np.int64)


def _repeat(values: NDArray[_Scalar], counts: Indices) -> NDArray[_Scalar]:
    """On a 32-bit platform NumPy refuses 64-bit counts."""
    return np.repeat(values, counts.astype(np.intp, copy=False))


def _starts(counts: Indices) -> Indices:
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts
