"""Square roots of information matrices."""

import numpy as np
from numpy.typing import ArrayLike

from arael.io._arrays import floats
from arael_lm.arrays import Doubles, Mask

_CACHED_VALUES = 1 << 15  # matrices are transposed twice, which is slow outside the cache
_ROUNDING = 64 * np.finfo(np.float64).eps


def sqrt_information(information: ArrayLike) -> tuple[Doubles, int]:
    """Factor (m, k, k) symmetric matrices; return the factors and how many were indefinite.

    Each factor U is upper triangular, and U'U is the nearest positive semidefinite matrix:
    the matrix itself, with any negative eigenvalue set to zero. A matrix counts as indefinite
    if such an eigenvalue is larger than rounding explains. Only upper triangles are used.
    """
    size = np.shape(information)[-1] if np.ndim(information) else 1
    matrices = floats("information", information, (None, size, size))
    factors, definite = np.empty_like(matrices, order="C"), np.empty(len(matrices), dtype=bool)
    slab = max(_CACHED_VALUES // max(size, 1) ** 2, 1)
    for part in (slice(begin, begin + slab) for begin in range(0, len(matrices), slab)):
        factors[part], definite[part] = cholesky(matrices[part])
    if definite.all():
        return factors, 0
    values, vectors = np.linalg.eigh(matrices[~definite], UPLO="U")
    roots = np.sqrt(np.maximum(values, 0))[:, :, None] * vectors.transpose(0, 2, 1)
    factors[~definite] = np.linalg.qr(roots, mode="r")
    return factors, int(np.count_nonzero(values[:, 0] < -_ROUNDING * np.abs(values[:, -1])))


def cholesky(matrices: Doubles) -> tuple[Doubles, Mask]:
    """Row by row across all matrices at once; a factor is valid where the flag is set."""
    count, size, _ = matrices.shape
    entries = matrices.transpose(1, 2, 0)
    factors = np.zeros((size, size, count))
    definite = np.ones(count, dtype=bool)
    with np.errstate(all="ignore"):
        for j in range(size):
            row = factors[j, j:]
            row[...] = entries[j, j:]
            least_pivot = _ROUNDING * np.abs(row[0])
            for i in range(j):
                row -= factors[i, j] * factors[i, j:]
            definite &= row[0] > least_pivot
            row /= np.sqrt(row[0])
    return factors.transpose(2, 0, 1), definite
