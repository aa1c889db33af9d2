"""From a frame to the rows that are fitted: flattened, complete, and with their errors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import arael_sym as sym
from arael._fit.errors import FitError, listed, suggestion
from arael._fit.inputs.frame import Columns, Frame
from arael._fit.inputs.times import TimeScale
from arael._wording import counted
from arael_lm.arrays import Doubles, Indices, Mask

SIGMA = "\0sigma"  # the key of the sigmas among the columns; no equation can spell it
_SIGMA_X = "\0sigma_x of "
_ASYMMETRY = 1e-6  # in a correlation matrix, what rounding to float32 or to text may leave


class Layout(NamedTuple):
    """How the rows that are fitted lie among those that were given.

    A function that works across rows must see the latter, in their shape: `inputs` are the
    predictors of every row that has them all, and `picked` are the fitted rows among those.
    """

    shape: tuple[int, ...]
    kept: Indices  # the flat positions of the fitted rows in `shape`
    inputs: Columns
    picked: Indices
    gaps: Indices  # the flat positions of the rows that are not in `inputs`


class Observations(NamedTuple):
    columns: Columns  # flat and equally long; the sigmas, if there are any, are under SIGMA
    layout: Layout | None  # None for plain columns with nothing missing
    correlation: Doubles | None  # the lower Cholesky factor of the rows' correlation matrix
    sigma_x: Columns | None  # by predictor


def observe(
    frame: Frame,
    names: tuple[str, ...],
    predictors: tuple[str, ...],
    sigma: Any,
    sigma_x: Any,
    scale: TimeScale | None,
    warnings: list[str],
) -> Observations:
    """The columns `names` and their errors, without the rows that lack one of them."""
    columns = frame.read(names)
    first, correlation = columns[names[0]], None
    shape = first.shape if first.ndim == 1 else _shape(frame, columns)
    if sigma is not None:
        columns[SIGMA] = errors_of(frame, sigma, "sigma", shape, names[0])
        if columns[SIGMA].shape == (first.size, first.size) != (1, 1):
            columns[SIGMA], correlation = _split_covariance(frame, columns[SIGMA])
    if sigma_x is not None:
        for name, given in _by_predictor(sigma_x, predictors).items():
            columns[_SIGMA_X + name] = errors_of(frame, given, "sigma_x", shape, names[0])
    squares = 0.0
    for name, column in columns.items():
        if frame.kinds:
            column = columns[name] = _as_numbers(frame, name, column, scale)
        if column.shape != shape or len(shape) > 1:
            column = columns[name] = _spread(frame, name, column, shape, names[0])
        squares += abs(column.dot(column))  # the quickest test for NaN and infinity
    if not first.size:
        raise FitError(f"{frame.label}the columns have no rows")
    if frame.table is not None:
        warnings += frame.table.warnings
    layout = None
    if not math.isfinite(squares) or len(shape) > 1:
        layout = _layout(frame, columns, predictors, shape, warnings)
        columns = {name: column[layout.kept] for name, column in columns.items()}
    if sigma is None and sigma_x is None:
        return Observations(columns, layout, None, None)
    _check_signs(frame, columns, layout)
    of_x = {n: columns.pop(_SIGMA_X + n) for n in predictors if _SIGMA_X + n in columns}
    factor = None if correlation is None else _cholesky(frame, correlation, layout)
    return Observations(columns, layout, factor, of_x or None)


def place(frame: Frame, layout: Layout | None, row: int) -> str:
    """Where a fitted row came from."""
    if layout is None:
        return frame.place(row)
    return _given_place(frame, layout.shape, int(layout.kept[row]))


def _given_place(frame: Frame, shape: tuple[int, ...], row: int) -> str:
    if len(shape) == 1:
        return frame.place(row)
    return f"{frame.label}pixel {tuple(map(int, np.unravel_index(row, shape)))}"


def _shown(name: str) -> str:
    return name[1:] if name.startswith("\0") else f"column {name!r}"


def _shape(frame: Frame, columns: Columns) -> tuple[int, ...]:
    """That of the first column, which is a grid if it extends along several axes."""
    name, first = next(iter(columns.items()))
    if not first.ndim:
        raise FitError(f"{frame.label}{_shown(name)} has the shape (); give one number per row")
    return first.shape if first.squeeze().ndim > 1 else (first.size,)


def _as_numbers(
    frame: Frame, name: str, column: NDArray[Any], scale: TimeScale | None
) -> NDArray[Any]:
    if column.dtype.kind not in "mM":
        return column
    if scale is None or (name.startswith("\0") and column.dtype.kind == "M"):
        raise FitError(f"{frame.label}{_shown(name)} holds times; give it the unit of its column")
    return scale.numbers(column)


def _spread(
    frame: Frame, name: str, column: NDArray[Any], shape: tuple[int, ...], first: str
) -> NDArray[Any]:
    """A value for each row or pixel, in a flat array."""
    what = f"{frame.label}{_shown(name)}"
    if len(shape) == 1:
        if not column.ndim or column.squeeze().ndim > 1:
            square = f", or a covariance matrix of {shape * 2}" if name == SIGMA else ""
            raise FitError(f"{what} has the shape {column.shape}; give one number per row{square}")
        if column.size != shape[0]:
            raise FitError(
                f"{what} has {column.size} values, but {first!r} has {shape[0]}; "
                "all columns must be equally long"
            )
        return column.ravel()
    if column.ndim == 1:  # an axis, known by its length or else as pcolormesh would take it
        axes = [k for k, length in enumerate(shape) if length == len(column)]
        if len(axes) > 1 and len(shape) == 2:
            axes = {"x": [1], "x1": [1], "y": [0], "x2": [0]}.get(name, axes)
        if len(axes) == 1:
            column = column.reshape([-1 if k == axes[0] else 1 for k in range(len(shape))])
    if column.ndim != len(shape) or not all(
        own in (1, length) for own, length in zip(column.shape, shape, strict=True)
    ):
        raise FitError(
            f"{what} has the shape {column.shape}, which does not tell its place on the grid "
            f"{shape} of {first!r}; give it that shape, as np.meshgrid does"
        )
    return np.broadcast_to(column, shape).flatten()


def errors_of(
    frame: Frame, given: Any, option: str, shape: tuple[int, ...], first: str
) -> NDArray[Any]:
    """A column's name, a formula of columns, a number or an array, as an array."""
    if not isinstance(given, str):
        values = frame.array(given, option)
    elif given in frame:
        values = frame.read([given])[given]
    else:
        formula = sym.parse(given)
        inputs = frame.read([s.name for s in formula.free_symbols])
        for name, column in inputs.items():
            if column.dtype.kind in "mM":
                raise FitError(f"{frame.label}{option}: a formula cannot use the times in {name!r}")
            inputs[name] = _spread(frame, name, column, shape, first).reshape(shape)
        is_complex = any(map(np.iscomplexobj, inputs.values()))
        (values,) = sym.evaluate([formula], inputs, complex if is_complex else float)
        values = np.array(values if values.imag.any() else values.real)
    return values if values.ndim else np.full(shape, values)


def _by_predictor(sigma_x: Any, predictors: tuple[str, ...]) -> Mapping[str, Any]:
    if not isinstance(sigma_x, Mapping):
        if len(predictors) != 1:
            raise FitError(f"sigma_x: give a dict with entries for some of {listed(predictors)}")
        return {predictors[0]: sigma_x}
    for name in sigma_x:
        if name not in predictors:
            hint = suggestion(name, predictors, "predictors")
            raise FitError(f"sigma_x: there is no predictor {name!r}; {hint}")
    return sigma_x


def _split_covariance(frame: Frame, covariance: NDArray[Any]) -> tuple[Doubles, Doubles]:
    """The standard deviations and the correlation matrix."""
    if covariance.dtype.kind != "f" or (covariance.diagonal() <= 0).any():
        raise FitError(f"{frame.label}sigma: a covariance matrix is real, with a positive diagonal")
    sigmas = np.sqrt(covariance.diagonal())
    return sigmas, covariance / sigmas / sigmas[:, None]


def _cholesky(frame: Frame, correlation: Doubles, layout: Layout | None) -> Doubles:
    if layout is not None:
        correlation = correlation[np.ix_(layout.kept, layout.kept)]
    what = f"{frame.label}sigma: the covariance matrix"
    if not np.abs(correlation - correlation.T).max() <= _ASYMMETRY:
        raise FitError(f"{what} must be symmetric and finite; give both of its triangles")
    try:
        return np.asarray(np.linalg.cholesky(correlation), np.float64)
    except np.linalg.LinAlgError:
        raise FitError(
            f"{what} is not positive definite; add each row's own variance to its diagonal"
        ) from None


def _check_signs(frame: Frame, columns: Columns, layout: Layout | None) -> None:
    for name, column in columns.items():
        if name == SIGMA:
            valid, rule = column.real > 0, "it must be positive"
            if column.dtype.kind == "c":
                valid &= column.imag > 0
        elif name.startswith(_SIGMA_X):
            valid, rule = (column.real >= 0) & np.isreal(column), "it must be 0 or more"
        else:
            continue
        if not valid.all():
            row = int(valid.argmin())
            raise FitError(
                f"{place(frame, layout, row)}: {_shown(name)} is {column[row]:g}; {rule}"
            )


def _layout(
    frame: Frame,
    columns: Columns,
    predictors: tuple[str, ...],
    shape: tuple[int, ...],
    warnings: list[str],
) -> Layout:
    for name, column in columns.items():
        if (infinite := np.isinf(column)).any():
            raise FitError(
                f"{_given_place(frame, shape, int(infinite.argmax()))}: {_shown(name)} is "
                "infinite; correct it, or make it NaN to drop the row"
            )
    blank = {name: np.isnan(column) for name, column in columns.items()}
    missing: Mask = np.logical_or.reduce(list(blank.values()))
    if missing.all():
        empty = [_shown(name) for name, cells in blank.items() if cells.all()]
        cause = f"{empty[0]} holds no numbers" if empty else "every row has a missing value"
        raise FitError(f"{frame.label}{cause}, so nothing is left to fit")
    if count := int(missing.sum()):
        warnings.append(
            f"dropped {counted(count, 'row')} of {len(missing)} with a missing value "
            f"(the first is {_given_place(frame, shape, int(missing.argmax()))})"
        )
    gaps = np.logical_or.reduce([np.zeros_like(missing), *(blank[name] for name in predictors)])
    inputs = {
        name: columns[name][~gaps] if gaps.any() else columns[name].reshape(shape)
        for name in predictors
    }
    kept, picked = np.flatnonzero(~missing), np.flatnonzero(~missing[~gaps])
    return Layout(shape, kept, inputs, picked, np.flatnonzero(gaps))
