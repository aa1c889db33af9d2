"""The checks of options, arguments and call order that back ends share."""

from __future__ import annotations

import importlib
from abc import abstractmethod
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from arael_lm import BackendError, BlockMatrix, BlockPattern, LmSolver
from arael_lm.arrays import Floats

_FEWEST_ITERATIONS = 100


class CheckedSolver(LmSolver):
    """A back end whose three hooks see only valid, finite, non-empty systems, in the right order.

    Vectors reach the hooks contiguous and in the analysed dtype. They may be the caller's own
    arrays, so the hooks must not write to them. A copied or unpickled solver keeps its public
    attributes, repeats the analysis, and needs a new factorisation.
    """

    def __init__(self, threads: int = 1) -> None:
        self.threads = checked_integer("threads", threads, minimum=1)
        self._pattern: BlockPattern | None = None
        self._dtype: np.dtype[Any] = np.dtype(np.float64)
        self._factored = False

    def analyze(self, pattern: BlockPattern, dtype: DTypeLike = np.float64) -> None:
        if not isinstance(pattern, BlockPattern):
            raise TypeError(f"analyze() takes a BlockPattern, got {type(pattern).__name__}")
        if np.dtype(dtype) not in (np.float32, np.float64):
            raise TypeError(f"dtype must be float32 or float64, got {np.dtype(dtype)}")
        self._pattern, self._dtype, self._factored = None, np.dtype(dtype), False
        if pattern.size:
            self._analyze(pattern)
        self._pattern = pattern

    def factor(self, matrix: BlockMatrix, damping: Floats | None = None) -> bool:
        if self._pattern is None:
            raise BackendError("factor() needs a pattern: call analyze(matrix.pattern) first")
        if not self._pattern.matches(matrix.pattern):
            raise ValueError(
                "the matrix does not have the analysed pattern: call analyze(matrix.pattern) first"
            )
        if matrix.values.dtype != self._dtype:
            raise TypeError(
                f"the matrix is {matrix.values.dtype} but the analysis was for {self._dtype}: "
                "pass the matrix's dtype to analyze()"
            )
        size = self._pattern.size
        shift = np.zeros(size, self._dtype) if damping is None else self._vector("damping", damping)
        self._factored = False
        with np.errstate(all="ignore"):  # overflow is reported by the result, not by a warning
            diagonal = matrix.diagonal() + shift
            if np.isfinite(matrix.values).all() and ((diagonal > 0) & (diagonal < np.inf)).all():
                self._factored = size == 0 or bool(self._factor(matrix.values, diagonal))
        return self._factored

    def solve(self, rhs: Floats) -> Floats:
        if not self._factored:
            raise BackendError("solve() needs a factorisation: the last factor() must return True")
        rhs = self._vector("rhs", rhs)
        if not rhs.size:
            return rhs.copy()
        with np.errstate(all="ignore"):
            return self._solve(rhs).astype(self._dtype, copy=False)

    def __getstate__(self) -> dict[str, Any]:
        options = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        return options | {"_pattern": self._pattern, "_dtype": self._dtype, "_factored": False}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if self._pattern is not None:
            self.analyze(self._pattern, self._dtype)

    @abstractmethod
    def _analyze(self, pattern: BlockPattern) -> None:
        """Prepare for matrices of `pattern` and `self._dtype`."""

    @abstractmethod
    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        """Factor the matrix of `values` with its diagonal replaced by the damped `diagonal`."""

    @abstractmethod
    def _solve(self, rhs: Floats) -> Floats:
        """The solution, as a new array."""

    def _vector(self, name: str, values: ArrayLike) -> Floats:
        array, size = np.asarray(values), self._pattern.size if self._pattern else 0
        if array.dtype.kind not in "fiu":
            raise TypeError(f"{name} must hold real numbers, got {array.dtype}")
        if array.shape != (size,):
            raise ValueError(f"{name} must be a vector of length {size}, got shape {array.shape}")
        if array.dtype == self._dtype and array.flags.carray:
            return array
        with np.errstate(over="ignore"):
            return np.require(array, self._dtype, ["C", "ALIGNED"])


def checked_integer(name: str, value: int, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or value < minimum:
        raise ValueError(f"{name} must be an integer of at least {minimum}, got {value!r}")
    return int(value)


def checked_fraction(name: str, value: float) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must be a number between 0 and 1, got {value!r}")
    return float(value)


def checked_choice(name: str, value: str, choices: Collection[str]) -> str:
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}, got {value!r}")
    return value


def iteration_limit(stated: int | None, unknowns: int) -> int:
    """Exact conjugate gradients end within `unknowns` iterations; rounding delays them."""
    return stated or max(_FEWEST_ITERATIONS, 2 * unknowns)


def import_failure(module: str, remedy: str) -> str | None:
    """Why `module` cannot be imported, followed by `remedy`; None if it can."""
    try:
        importlib.import_module(module)
    except Exception as error:  # a broken binary install raises OSError or ValueError too
        package = module.partition(".")[0]
        if isinstance(error, ModuleNotFoundError) and error.name == package:
            return f"{package} is not installed: {remedy}"
        return f"{package} does not load ({error}): {remedy}"
    return None
