"""Whether data are white noise about a constant, in which no search could find a curve."""

from __future__ import annotations

import math

import numpy as np

from arael._fit.curves.curve import Curve
from arael._fit.curves.data_set import DataSet
from arael._fit.inputs.frame import Columns
from arael_lm.arrays import Doubles, Mask

_FALSE_ALARMS = 0.001  # the share of pure noise that each test takes for a signal
_NORMAL_QUANTILE = 3.09  # which that share of a normal distribution exceeds
_FEWEST_ROWS = 12  # with fewer, the tests would miss plain curves
SMOOTH = 0.5  # a correlation between neighbours that counts as a signal in any number of rows
_EVEN = 0.01  # how much the gaps may vary for the Fourier transform to see every wave


def is_white_noise(data: DataSet, values: list[float]) -> bool:
    """False wherever the tests could not see a curve that is there."""
    left = data.left(values)
    series = data.weighted(left - left.mean()).reshape(-1, data.rows)
    is_grid = data.layout is not None and len(data.layout.shape) > 1
    return bool(are_white_noise(series, data.curve, None if is_grid else data.columns).all())


def are_white_noise(series: Doubles, curve: Curve, columns: Columns | None) -> Mask:
    """For each row of `series`. Without the `columns`, neighbours stand next to each other."""
    unseen = np.zeros(len(series), bool)
    may_be_a_wave = curve.periodic or not curve.exact
    if series.shape[1] < _FEWEST_ROWS or (columns is not None and len(curve.predictors) != 1):
        return unseen
    if columns is not None:
        x = np.atleast_2d(columns[curve.predictors[0]].real)
        order = np.argsort(x)
        series = np.take_along_axis(series, order, 1)
        gaps = np.diff(np.take_along_axis(x, order, 1))
        if may_be_a_wave and (np.ptp(gaps, 1) > _EVEN * gaps.mean(1)).any():
            return unseen
    y = series - series.mean(1, keepdims=True)
    y /= np.linalg.norm(y, axis=1, keepdims=True)
    white = _is_rough(y) & _has_no_bump(y)
    return white & _has_no_wave(y) if may_be_a_wave else white


# In each test, the rows of `y` have the mean 0 and the norm 1.


def _is_rough(y: Doubles) -> Mask:
    """The correlation of neighbours has the standard deviation `1/sqrt(n)` in noise."""
    limit = min(SMOOTH, _NORMAL_QUANTILE / math.sqrt(y.shape[1]))
    return np.asarray(np.einsum("ij,ij->i", y[:, 1:], y[:, :-1]) < limit)


def _has_no_bump(y: Doubles) -> Mask:
    """A scan over windows of 1, 2, 4, ... points, each against the scatter of all others."""
    count, sums = y.shape[1], np.hstack([np.zeros((len(y), 1)), y.cumsum(1)])
    shares = [
        np.square(sums[:, width:] - sums[:, :-width]).max(1) / (width - width**2 / count)
        for width in (2**k for k in range(count.bit_length() - 1))
    ]
    return is_chance(np.max(shares, axis=0), count, tests=2 * count)


def _has_no_wave(y: Doubles) -> Mask:
    """Fisher's test of the highest peak in the periodogram."""
    count = y.shape[1]
    peak = np.abs(np.fft.rfft(y, 4 * count)).max(1)  # padded, for the waves between two bins
    return is_chance(2 * peak**2 / count, count, tests=count)


def is_chance(share: Doubles, count: int, tests: int) -> Mask:
    """Two terms explain this share of noise with the probability `(1 - share)^(count/2 - 1)`."""
    return np.asarray(tests * np.maximum(1 - share, 0) ** (count / 2 - 1) > _FALSE_ALARMS)
