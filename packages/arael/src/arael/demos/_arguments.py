"""Checks of the arguments that the demo problems share."""

from numbers import Integral, Real
from typing import TypeVar

import numpy as np
from numpy.typing import DTypeLike

from arael import ModelError

_T = TypeVar("_T")


def count(name: str, value: object, least: int, why: str = "") -> None:
    if not isinstance(value, Integral) or int(value) < least:
        rule = f"{name} must be a whole number from {least} up, got {value!r}"
        raise ModelError(f"{rule}: {why}" if why and value == least - 1 else rule)


def share(name: str, value: object) -> None:
    if not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise ModelError(f"{name} must be a share from 0 to 1, got {value!r}")


def generator(seed: int) -> np.random.Generator:
    count("seed", seed, 0)
    return np.random.default_rng(seed)


def precision(dtype: DTypeLike, double: _T, single: _T) -> _T:
    if dtype not in ("float64", "float32", np.float64, np.float32):
        raise ModelError(f'dtype must be "float64" or "float32", got {dtype!r}')
    return double if np.dtype(dtype) == np.float64 else single
