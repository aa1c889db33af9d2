"""Eliminating unknowns from dense rows `[J r]`, in square-root form, whatever their rank."""

from __future__ import annotations

import numpy as np

from arael_lm.arrays import Doubles

# Of the singular values of unit columns. Rounding leaves some 1e-15 where there is no information,
# and the normal equations could not use less than 1e-8 anyway.
RANK_TOLERANCE = 1e-11


def eliminate(leaving: Doubles, staying: Doubles, norms: Doubles) -> Doubles:
    """What the rows `staying` still say once the unknowns of `leaving` are free to fit them.

    `norms` are the lengths that the columns of `leaving` had before any elimination.
    """
    basis = _range(leaving, norms)
    rest = staying - basis @ (basis.T @ staying)
    return np.asarray(np.linalg.qr(rest, "r")) if len(rest) > rest.shape[1] else rest


def independent_rows(rows: Doubles, norms: Doubles) -> Doubles:
    """As few rows `[J r]` as give the same `J'J` and `J'r`. A constant part of the cost is lost."""
    return _range(rows[:, :-1], norms).T @ rows


def _range(matrix: Doubles, norms: Doubles) -> Doubles:
    """An orthonormal basis of the columns."""
    basis, values, _ = np.linalg.svd(matrix / np.where(norms > 0, norms, 1), full_matrices=False)
    return basis[:, values > RANK_TOLERANCE]
