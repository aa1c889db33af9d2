"""Whether data are white noise about a constant, in which no search could find a curve."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtri

from arael._fit.curves.data_set import DataSet
from arael_lm.arrays import Doubles

_FALSE_ALARMS = 0.005  # the share of pure noise that each test takes for a signal
_FEWEST_ROWS = 12  # with fewer, the tests would miss plain curves
_SMOOTH = 0.5  # a correlation between neighbours that counts as a signal in any number of rows
_EVEN = 0.01  # how much the gaps may vary for the Fourier transform to see every wave


def is_white_noise(data: DataSet, values: list[float]) -> bool:
    """False wherever the tests could not see a curve that is there."""
    curve, left = data.curve, data.left(values)
    is_grid = data.layout is not None and len(data.layout.shape) > 1
    if data.rows < _FEWEST_ROWS or (len(curve.predictors) != 1 and not is_grid):
        return False
    series = data.weighted(left - left.mean()).reshape(-1, data.rows)
    may_be_a_wave = curve.periodic or not curve.exact
    if not is_grid:
        x = data.columns[curve.predictors[0]].real
        order = np.argsort(x)
        series, gaps = series[:, order], np.diff(x[order])
        if may_be_a_wave and np.ptp(gaps) > _EVEN * gaps.mean():
            return False
    tests = [_is_smooth, _has_bump, *([_has_wave] if may_be_a_wave else [])]
    return not any(test(part - part.mean()) for part in series for test in tests)


def _is_smooth(y: Doubles) -> bool:
    """The correlation of neighbours has the standard deviation `1/sqrt(n)` in noise."""
    limit = min(_SMOOTH, -ndtri(_FALSE_ALARMS) / math.sqrt(len(y)))
    return not y[1:].dot(y[:-1]) < limit * y.dot(y)


def _has_bump(y: Doubles) -> bool:
    """A scan over windows of 1, 2, 4, ... rows, each against the scatter of all other rows."""
    count, total, sums = len(y), y.dot(y), np.append(0.0, y.cumsum())
    widths = [2**k for k in range(count.bit_length() - 1)]
    explained = max(np.square(sums[w:] - sums[:-w]).max() / (w - w * w / count) for w in widths)
    return _is_significant(explained / total, count, tests=2 * count)


def _has_wave(y: Doubles) -> bool:
    """Fisher's test of the highest peak in the periodogram."""
    peak = np.abs(np.fft.rfft(y, 4 * len(y))).max()  # padded, for the waves between two bins
    return _is_significant(2 * peak**2 / len(y) / y.dot(y), len(y), tests=len(y))


def _is_significant(share: float, count: int, tests: int) -> bool:
    """Noise leaves this little unexplained with a chance of at most `(1 - share)^(count/2 - 1)`."""
    return not tests * max(1 - share, 0) ** (count / 2 - 1) > _FALSE_ALARMS
