"""The C library's trust-region descent, as the `NativeLoop` that small problems run on."""

from __future__ import annotations

import ctypes
from collections.abc import Generator
from ctypes import c_bool, c_double, c_int, c_int64
from enum import IntEnum
from functools import cache, lru_cache
from struct import Struct, pack
from typing import cast

import numpy as np

from arael_backends._native.library import library
from arael_backends._native.threads import pack_task
from arael_lm import Status
from arael_lm.arrays import Doubles, Floats, Indices
from arael_lm.native import MOST_UNKNOWNS, Host, Kernels, Options, Progress, Rules

# The structures of descent/interface.h.
_RULES = Struct(f"{len(Rules._fields)}d")
_OPTIONS = Struct("5d6q3d")
_KERNELS = Struct("3q4Pq2d3q")
_HOST = ctypes.CFUNCTYPE(c_int, c_int)
_ENDINGS = (
    *(None, Status.CONVERGED, Status.COST_THRESHOLD, Status.SMALL_GRADIENT, Status.SMALL_STEP),
    *(Status.STALLED, Status.SINGULAR, Status.NON_FINITE, Status.DIVERGED, Status.STOPPED),
)


class _Request(IntEnum):
    COST, LINEARIZE, RETRACT, MAGNITUDES, ROOT, INVERSE_ROOT = range(6)


class _Progress(ctypes.Structure):
    _fields_ = tuple(
        (name, kind)
        for kind, names in (
            (c_int64, "ending iterations accepted_steps"),
            (c_double, "start_cost cost"),
            (c_int64, "retry has_step"),
            (c_double, "cost_before trial_cost lam gain_ratio gradient_norm"),
            (c_int64, "is_orthogonal is_regular runaway_count untouched_count"),
            (c_double, "linearize_seconds cost_seconds factor_seconds solve_seconds"),
            (c_double * MOST_UNKNOWNS, "step"),
            (c_bool * MOST_UNKNOWNS, "runaways untouched"),
        )
        for name in names.split()
    )


class Descent:
    """A `NativeDescent`. Its one array holds the point, the host's message and all that C keeps."""

    def __init__(
        self,
        x: Floats,
        offsets: Indices,
        rules: Rules,
        options: Options,
        kernels: Kernels | None,
        host: Host,
    ) -> None:
        size, state_size, loaded = offsets.item(-1), len(x), _library()
        if not 0 < size <= MOST_UNKNOWNS:
            raise ValueError(f"the native loop takes 1 to {MOST_UNKNOWNS} unknowns, got {size}")
        memory = np.empty(_memory_size(size, state_size))
        self.x = memory[:state_size]
        self.x[:] = x
        self._job = host, memory[state_size:], size, state_size
        arguments = (
            _pack_rules(rules),
            _OPTIONS.pack(*options),
            offsets.tobytes(),
            *(_packed(kernels) if kernels else [None] * 6),
        )
        self._kept = arguments, kernels
        start = ctypes.addressof(ctypes.c_char.from_buffer(memory.data))
        self._address = loaded.arael_descent_open(start, size, state_size, *arguments)
        self._progress = _Progress.from_buffer(memory.data, self._address - start)
        self.progress = cast(Progress, self._progress)

    def run(self, count: int, seconds: float) -> Status | None:
        try:
            server = _idle_servers.pop()
        except IndexError:
            server = _Server()
        server.job = self._job
        _library().arael_descent_run(self._address, count, seconds, server.callback)
        server.job = None
        if server.faults:
            raise server.faults.pop()
        _idle_servers.append(server)
        ending: int = self._progress.ending
        return _ENDINGS[ending]


_library = cache(library)


@lru_cache
def _memory_size(size: int, state_size: int) -> int:
    return int(_library().arael_descent_size(size, state_size))


@lru_cache(1)
def _pack_rules(rules: Rules) -> bytes:
    return _RULES.pack(*rules)


def _packed(kernels: Kernels) -> tuple[bytes, ...]:
    kept = {} if kernels.derived is None else kernels.derived
    if __name__ not in kept:
        kept[__name__] = _pack_kernels(kernels)
    return cast("tuple[bytes, ...]", kept[__name__])


def _pack_kernels(kernels: Kernels) -> tuple[bytes, ...]:
    linearize, cost, retract = kernels.linearize, kernels.cost, kernels.retract
    numbers = _KERNELS.pack(
        *(len(linearize), len(cost), len(retract)),
        *(kernels.state, kernels.step, kernels.moved, kernels.sums, kernels.cleared),
        *(kernels.gradient_factor, kernels.hessian_factor, len(kernels.frozen)),
        *(len(kernels.copies) // 2, len(kernels.additions) // 2),
    )
    tasks = b"".join(map(pack_task, (*linearize, *cost, *retract)))
    arrays = kernels.places, kernels.coordinates, kernels.frozen
    addresses = (*kernels.copies, *kernels.additions)
    transfers = pack(f"{len(addresses)}P", *addresses) if addresses else b""
    return numbers, tasks, *[array.tobytes() for array in arrays], transfers


class _Server:
    """Answers the requests of C, one `run` at a time. It is kept, since making one is slow."""

    def __init__(self) -> None:
        self.job: tuple[Host, Doubles, int, int] | None = None
        self.faults: list[BaseException] = []
        answers = self._serve()
        next(answers)
        self.callback = _HOST(answers.send)

    def _serve(self) -> Generator[bool, int, None]:
        """An exception cannot unwind through C, so it is kept for `run`.

        A generator resumes inside its `try`. A function would meet a pending Ctrl-C before its own.
        """
        try:
            while True:
                request = yield True
                assert self.job is not None
                _answer(request, *self.job)
        except GeneratorExit:
            raise
        except BaseException as fault:
            self.faults.append(fault)
        yield False


_idle_servers: list[_Server] = []


def _answer(request: int, host: Host, message: Doubles, size: int, state_size: int) -> None:
    x, cells = message[:state_size].copy(), size * size
    match request:
        case _Request.COST:
            message[0] = host.cost(x)
        case _Request.LINEARIZE:
            cost, gradient, hessian, bounds = host.linearize(x)
            parts = [np.array([cost, bounds is not None]), hessian, gradient, *(bounds or ())]
            np.concatenate(parts, out=message[: 2 + cells + size * (3 if bounds else 1)])
        case _Request.RETRACT:
            message[:state_size] = host.retract(x, message[state_size : state_size + size].copy())
        case _Request.MAGNITUDES:
            message[:size] = host.magnitudes(x)
        case _Request.ROOT:
            rows, message[0] = host.root(x)
            _write_square(rows, message[1 : 1 + cells])
        case _Request.INVERSE_ROOT:
            root = host.inverse_root(message[:size].copy())
            message[0] = root is not None
            if root is not None:
                _write_square(root, message[1 : 1 + cells])


def _write_square(rows: Doubles, square: Doubles) -> None:
    square[: rows.size] = rows.ravel()
    square[rows.size :] = 0
