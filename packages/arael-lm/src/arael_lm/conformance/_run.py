"""Running the checks and reporting their failures."""

from __future__ import annotations

from collections.abc import Callable
from unittest import SkipTest

import numpy as np
from numpy.typing import DTypeLike

from arael_lm._solver import LmSolver
from arael_lm.conformance._checks import BY_NAME
from arael_lm.conformance._trial import ConformanceError, Trial

CHECKS: tuple[str, ...] = tuple(BY_NAME)
"""The names that `run_check` takes."""


def run_check(
    name: str,
    make_solver: Callable[[], LmSolver],
    dtype: DTypeLike = np.float64,
    *,
    precision: DTypeLike | None = None,
) -> None:
    """Run one of `CHECKS` on matrices of `dtype`, with new solvers from `make_solver()`.

    `precision` is the type that the solver computes in, where that is narrower than `dtype`.
    Raises `ConformanceError` on a failure, and `unittest.SkipTest` from the two memory checks
    where resident memory cannot be read, which is everywhere but Linux.
    """
    if name not in BY_NAME:
        raise ValueError(f"there is no check {name!r}; the checks are {', '.join(CHECKS)}")
    trial = Trial(make_solver, np.dtype(dtype), np.finfo(np.dtype(precision or dtype)))
    try:
        BY_NAME[name](trial)
    except SkipTest:
        raise
    except Exception as error:
        cause = error if isinstance(error, ConformanceError) else f"raised {error!r}"
        raise ConformanceError(f"{name}, {trial.dtype}: {cause}") from error


def verify(make_solver: Callable[[], LmSolver], *, precision: DTypeLike | None = None) -> list[str]:
    """Run every check in both dtypes; raise one `ConformanceError` that lists all failures.

    Returns the names of the checks that cannot run on this system.
    """
    failures, skipped = [], []
    for name in CHECKS:
        try:
            run_check(name, make_solver, np.float64, precision=precision)
            run_check(name, make_solver, np.float32)
        except SkipTest:
            skipped.append(name)
        except ConformanceError as error:
            failures.append(error)
    if failures:
        raise ConformanceError("\n".join(map(str, failures))) from failures[0]
    return skipped
