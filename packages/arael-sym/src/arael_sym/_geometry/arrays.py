"""What only numbers can have: checks on them, and the rescaling and factoring that follow."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arael_sym._errors import ShapeError
from arael_sym._geometry import closed_forms
from arael_sym._geometry.matrices import Mat

_UNIT_TOLERANCE = 8 * np.finfo(np.float64).eps  # wider than the rounding of a normalisation
_MATRIX_TOLERANCE = 1e-2  # lets a rotation pass that was printed to three decimals
_SYMMETRY_TOLERANCE = 1e-3  # of a correlation; lets rounding pass, but no triangular factor


def _refuse(wrong: Any, what: str, reason: str) -> None:
    if wrong.any():
        place = ", ".join(map(str, np.argwhere(wrong)[0]))
        raise ValueError(f"{f'{what} {place}' if place else f'the {what}'} {reason}")


def unit_rows(rows: ArrayLike) -> NDArray[np.float64]:
    """An (n, size) array with each row scaled to length 1. A row of zeros gives NaN.

    No square overflows, and a row of unit length keeps its bits, so a second call changes nothing.
    """
    result = np.array(rows, np.float64)
    with np.errstate(all="ignore"):
        off = np.abs(np.einsum("ij,ij->i", result, result) - 1) > _UNIT_TOLERANCE
        if off.any():
            scaled = result[off] / np.abs(result[off]).max(axis=1, keepdims=True)
            result[off] = scaled / np.linalg.norm(scaled, axis=1, keepdims=True)
    return result


def check_rotations(matrices: NDArray[Any], scaled: bool = False) -> None:
    """Refuse numbers that are far from a rotation or, if `scaled`, from a multiple of one."""
    if matrices.dtype == object:
        return
    size = matrices.shape[-1]
    gram = matrices.swapaxes(-1, -2) @ matrices
    square = np.trace(gram, axis1=-2, axis2=-1)[..., None, None] / size if scaled else 1.0
    skewed = (np.abs(gram - square * np.eye(size)) >= _MATRIX_TOLERANCE * square).any((-2, -1))
    lengths = "of one length" if scaled else "of length 1"
    _refuse(skewed, "matrix", f"holds no rotation: its axes must be at right angles and {lengths}")
    with np.errstate(invalid="ignore"):
        _refuse(np.linalg.det(matrices) < 0, "matrix", "holds a reflection: negate one of its axes")


def upper_rows(matrices: Any, size: int, scaled: bool = False) -> NDArray[Any]:
    """The checked `[R t]` of homogeneous matrices, which may come without their last row."""
    array = np.asarray(matrices.as_matrix() if hasattr(matrices, "as_matrix") else matrices)
    if array.shape[-2:] not in ((size, size + 1), (size + 1, size + 1)):
        raise ShapeError(
            f"expected a {size + 1} x {size + 1} or {size} x {size + 1} matrix, or an array of "
            f"them, got shape {array.shape}"
        )
    if array.dtype != object:
        last_row = np.eye(size + 1)[-1]
        off = (np.abs(array[..., size:, :] - last_row) > _MATRIX_TOLERANCE).any((-2, -1))
        _refuse(off, "matrix", f"has a last row other than {'0 ' * size}1; is it transposed?")
    check_rotations(array[..., :size, :size], scaled)
    return array[..., :size, :]


def sqrt_information(covariance: Any) -> Any:
    """The upper-triangular `W` with `W.T @ W` the inverse of `covariance`.

    `W @ error` is the whitened residual. One matrix gives a `Mat`, and an array of them an array.
    """
    array = np.asarray(covariance)
    if array.ndim < 2 or array.shape[-1] != array.shape[-2]:
        raise ShapeError(f"expected a square covariance matrix, got shape {array.shape}")
    if array.dtype == object:
        return Mat(closed_forms.inverse_root(list(Mat(array))))
    _refuse(~np.isfinite(array).all((-2, -1)), "covariance", "holds a NaN or an infinity")
    sigmas = np.sqrt(np.abs(np.diagonal(array, axis1=-2, axis2=-1)))
    limit = _SYMMETRY_TOLERANCE * sigmas[..., :, None] * sigmas[..., None, :]
    lopsided = (np.abs(array - array.swapaxes(-1, -2)) > limit).any((-2, -1))
    _refuse(lopsided, "covariance", "is not symmetric")
    # Reversing rows and columns turns Cholesky's L L' into U U', and W is the inverse of U.
    reverse = array[..., ::-1, ::-1].astype(np.float64)
    try:
        upper = np.linalg.cholesky(reverse)[..., ::-1, ::-1]
    except np.linalg.LinAlgError:
        singular = [not _is_definite(m) for m in reverse.reshape(-1, *array.shape[-2:])]
        reason = "is not positive definite: every direction needs a variance above zero"
        _refuse(np.reshape(singular, array.shape[:-2]), "covariance", reason)
        raise
    root = np.linalg.inv(upper)  # elimination finds nothing to do, so the zeros stay exact
    return Mat(root) if root.ndim == 2 else root


def _is_definite(matrix: NDArray[Any]) -> bool:
    try:
        np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        return False
    return True
