"""The work that precedes a solve: choosing, loading and analysing a back end."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from arael_lm._blocks import BlockPattern
from arael_lm._registry.catalog import (
    choose,
    clash_warnings,
    create_backend,
    is_own,
    name_of,
    require,
)
from arael_lm._solver import LmSolver


@dataclass(frozen=True, eq=False)
class PreparedBackend:
    """A solver that has analysed `pattern`. It serves any number of solves, one at a time."""

    name: str
    solver: LmSolver
    pattern: BlockPattern
    dtype: np.dtype[Any]
    warnings: tuple[str, ...] = ()
    automatic: bool = False
    """It is the choice of "auto" and arael's own, so a small problem may run natively instead."""


Backend = str | LmSolver | PreparedBackend


def prepare_backend(
    backend: Backend,
    pattern: BlockPattern,
    dtype: DTypeLike = np.float64,
    threads: int = 1,
    **options: Any,
) -> PreparedBackend:
    """Analyse `pattern` once; pass the result to `minimize` as `backend` to reuse the analysis.

    `backend` is "auto", a registered name or a solver. `threads` and `options` configure one given
    by name. A `PreparedBackend` is returned as it is, after a check that it fits.
    """
    precision = np.dtype(dtype)
    if precision not in (np.float32, np.float64):
        raise TypeError(f"dtype must be float32 or float64, got {precision}")
    if options and not isinstance(backend, str):
        raise TypeError(f"the options {list(options)} apply only to a back end given by name")
    if isinstance(backend, PreparedBackend):
        _check_fit(backend, pattern, precision)
        return backend
    warnings: tuple[str, ...] = ()
    if isinstance(backend, str):
        name, warnings = choose(pattern) if backend == "auto" else (backend, ())
        solver = create_backend(name, threads=threads, **options)
        warnings += clash_warnings(name)
    elif isinstance(backend, type) or not hasattr(backend, "analyze"):
        raise TypeError(
            f"backend must be a name, an LmSolver instance or a PreparedBackend, got {backend!r}"
        )
    else:
        name, solver = name_of(backend), backend
    solver.analyze(pattern, precision)
    return PreparedBackend(
        name, solver, pattern, precision, warnings, backend == "auto" and is_own(name)
    )


def load_backends(name: str = "auto") -> None:
    """Discover, import and check back ends now, so that the first solve does not pay for it.

    For "auto" that is the module of every back end, and the library of the one that a general
    sparse problem would get.
    """
    if name != "auto":
        require(name)
        return
    choose(_general_pattern())


@cache
def _general_pattern(count: int = 256) -> BlockPattern:
    """A ring with scattered chords, which no specialised back end claims."""
    nodes = np.arange(count)
    ring_and_chords = np.concatenate([nodes + 1, nodes * 37 + 11]) % count
    return BlockPattern(np.full(count, 3), np.tile(nodes, 2), ring_and_chords)


def _check_fit(prepared: PreparedBackend, pattern: BlockPattern, dtype: np.dtype[Any]) -> None:
    if prepared.dtype != dtype:
        raise ValueError(
            f"the back end was prepared for {prepared.dtype} but the problem is {dtype}; "
            "call prepare_backend with that dtype"
        )
    if not prepared.pattern.matches(pattern):
        raise ValueError(
            "the back end was prepared for another pattern; call prepare_backend with this one"
        )
