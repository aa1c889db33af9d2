"""The C library's Bayes tree, as the `Smoother` that keeps a changing problem at its minimum."""

from __future__ import annotations

import ctypes
import weakref
from collections.abc import Sequence
from ctypes import c_double, c_int64
from struct import Struct
from typing import cast

import numpy as np

from arael_backends._native.library import address, kernels, library
from arael_backends._native.threads import pack_task
from arael_lm.arrays import Doubles, Indices, Mask
from arael_lm.incremental import Effort, Ending, Table, Term

# The structures of smoother/interface.h, but for the tasks at their ends.
_TABLE, _TERM = Struct("2q6Pq3P"), Struct("3q4P")


class _Effort(ctypes.Structure):
    _fields_ = (
        *((name, c_double) for name in ("start_cost", "cost", "trace")),
        *((name, c_int64) for name in ("iterations", "accepted_steps", "eliminated", "linearized")),
    )


class BayesTree:
    """A `Smoother`."""

    def __init__(self, table_count: int) -> None:
        self._library = loaded = library()
        factor_front = kernels(np.dtype(np.float64)).factor_front
        self._address = loaded.arael_smoother_open(table_count, factor_front)
        # At exit a daemon thread may still be using it.
        weakref.finalize(self, loaded.arael_smoother_close, self._address).atexit = False
        self.effort = cast(Effort, _Effort.from_address(self._address))

    def attach(self, tables: Sequence[Table], terms: Sequence[Term]) -> None:
        packed = b"".join(map(_pack_table, tables)), b"".join(map(_pack_term, terms))
        self._tables, self._kept = tuple(tables), (packed, tuple(terms))
        self._library.arael_smoother_attach(self._address, *packed, len(terms))

    def add_items(self, table: int, count: int) -> None:
        self._library.arael_smoother_add_items(self._address, table, count)

    def edit_items(self, table: int, rows: Indices, removed: Mask) -> None:
        arrays = rows.astype(np.int64).tobytes(), removed.tobytes()
        self._library.arael_smoother_edit_items(self._address, table, len(rows), *arrays)

    def add_factors(self, term: int, rows: Indices) -> None:
        given = rows.astype(np.int64, copy=False).tobytes()
        self._library.arael_smoother_add_factors(self._address, term, rows.shape[1], given)

    def accept(self, with_tree: bool) -> bool:
        return bool(self._library.arael_smoother_accept(self._address, with_tree))

    def update(self, precision: float) -> Ending:
        return Ending(self._library.arael_smoother_update(self._address, precision))

    def covariance(self, first: tuple[int, int], second: tuple[int, int]) -> Doubles:
        block = np.zeros([self._tables[table].held.shape[1] for table, _ in (first, second)])
        destination = address(block, np.float64)
        self._library.arael_smoother_covariance(self._address, *first, *second, destination)
        return block


def _pack_table(table: Table) -> bytes:
    return _TABLE.pack(
        table.estimate.shape[1],
        table.held.shape[1],
        address(table.spans, np.int64),
        *(address(array, np.float64) for array in (table.estimate, table.anchor)),
        *(address(array, np.bool_) for array in (table.held, table.frozen)),
        table.destination.ctypes.data,
        table.destination.strides[0],
        address(table.rows, np.int64),
        *(address(array, np.float64) for array in (table.steps, table.moved)),
    ) + pack_task(table.retract)


def _pack_term(term: Term) -> bytes:
    numbers = _TERM.pack(
        *(len(term.tables), term.height, len(term.columns)),
        *(address(array, np.int64) for array in (term.tables, term.columns, term.rows)),
        address(term.outputs, np.float64),
    )
    return numbers + pack_task(term.at_estimate) + pack_task(term.at_anchor)
