"""One solve of a model, from its structure to the result."""

from __future__ import annotations

import threading
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from arael_lm import (
    LmResult,
    PreparedBackend,
    Status,
    StructureError,
    load_backends,
    prepare_backend,
)
from arael_lm.native import MOST_UNKNOWNS
from arael_model._compiler.rules import declared_rules
from arael_model._errors import ModelError, NonFiniteError
from arael_model._solving.pivots import far_origin_warning, with_pivots
from arael_model._solving.problem import ModelProblem
from arael_model._solving.structure import Structure, structure_of
from arael_model._storage.store import Store

_loaded_backends: set[str] = set()
_DOUBTFUL = (Status.STALLED, Status.SINGULAR, Status.MAX_ITERS, Status.DIVERGED)
_starting = threading.Lock()


def compiled(top: Store, backend: Any) -> tuple[Structure, float]:
    """The model's structure, and the seconds that went into kernels and loading the back end."""
    started = perf_counter()
    if isinstance(backend, str) and backend not in _loaded_backends:
        load_backends(backend)
        _loaded_backends.add(backend)
    loading = perf_counter() - started
    # float32 cannot meet a hard constraint to 1e-8.
    hard = any(rule.hard for rule in declared_rules(top.node))
    structure = structure_of(top, np.dtype(np.float64) if hard else None)
    return structure, loading + structure.compile_seconds


def require_idle(top: Store) -> None:
    if top.solve_start is not None:
        raise ModelError(f"this {top.node.title} is being solved already; solve a deep copy")


class Solve:
    """What surrounds the call of the minimiser, blocking or not. Within it, the model is locked."""

    def __init__(self, top: Store, backend: Any, threads: int) -> None:
        if not isinstance(threads, int | np.integer) or threads < 1:
            raise ModelError(f"threads must be a whole number from 1 up, got {threads!r}")
        require_idle(top)
        self._top, self._started = top, perf_counter()
        usual, self._compile_seconds = compiled(top, backend)
        self._structure = with_pivots(usual)
        if self._structure is not usual:
            self._compile_seconds += self._structure.compile_seconds
        self.problem = ModelProblem(self._structure, solving=True, threads=threads)
        self._built = perf_counter()
        # The native loop needs no back end, and choosing one takes longer than such a solve.
        is_small = usual.pattern.size <= MOST_UNKNOWNS and not usual.hard and backend == "auto"
        self.backend: Any = backend if is_small else self._prepare(backend, threads)
        self._analyzed = perf_counter()

    def __enter__(self) -> None:
        with _starting:  # another thread may have begun since the first check
            require_idle(self._top)
            self._top.solve_start, self._top.minimum = self.problem.start, None

    def __exit__(self, *_: object) -> None:
        self._top.solve_start = None

    def finish(self, result: LmResult) -> LmResult:
        if result.status is Status.NON_FINITE and not result.accepted_steps:
            raise NonFiniteError(result.message)
        unknowns = self._structure.unknowns
        seconds = result.seconds | {
            "compile": self._compile_seconds,
            "structure": self._built - self._started - self._compile_seconds,
            "analyze": self._analyzed - self._built,
        }
        parts, warnings = result.parts, self._structure.warnings + result.warnings
        doubtful = result.loose or result.status in _DOUBTFUL
        if doubtful and (advice := far_origin_warning(self._structure)):
            warnings += (advice,)
        # The result is ours alone, and a changed copy of it takes as long as a small iteration.
        vars(result).update(
            parts=parts and replace(parts, of_unknown=parts.of_unknown[~unknowns.held]),
            x=unknowns.serialize(result.x),
            parameters=unknowns.free_count,
            warnings=warnings,
            seconds=seconds | {"total": perf_counter() - self._started},
        )
        return result

    def _prepare(self, backend: Any, threads: int) -> PreparedBackend:
        structure, request = self._structure, (backend, threads)
        # A solver object may have served another model since, so only names are remembered.
        if isinstance(backend, str) and structure.backend and structure.backend[0] == request:
            return structure.backend[1]
        try:
            prepared = prepare_backend(backend, structure.pattern, structure.dtype, threads)
        except StructureError as error:
            if error.blocks is None:
                raise
            names = " and ".join(map(structure.unknowns.block_name, error.blocks))
            raise StructureError(f"A constraint couples {names}: {error}", error.blocks) from None
        structure.backend = request, prepared
        return prepared
