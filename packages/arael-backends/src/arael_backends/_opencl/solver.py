"""Dense Cholesky and block-sparse conjugate gradients on an OpenCL device."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from arael_backends._checked import (
    CheckedSolver,
    checked_choice,
    checked_fraction,
    checked_integer,
    import_failure,
    iteration_limit,
)
from arael_backends._opencl.cholesky import DeviceCholesky
from arael_backends._opencl.device import NO_DEVICE, Workspace, list_devices, select_device
from arael_backends._opencl.pcg import DevicePcg
from arael_lm import BackendError, BlockPattern
from arael_lm.arrays import Floats

_TOLERANCES = {"float64": 1e-8, "float32": 1e-5}  # what each precision reliably reaches
_LARGEST_DENSE = 4096  # unknowns: 128 MiB and 23 GFlop per factorisation in float64


class OpenClSolver(CheckedSolver):
    """Solves on a GPU or any other OpenCL device. The driver, not `threads`, sets the parallelism.

    `method` is "cholesky" (dense, direct), "pcg" (sparse, iterative) or "auto", which is dense up
    to 4,096 unknowns; after `analyze`, `direct` says which it is. `device` is an index, "gpu",
    "cpu", part of a name or a `pyopencl.Device`; it defaults to the environment variable
    ARAEL_OPENCL_DEVICE, then to the first GPU, then to the first device. The work is in float32
    if the matrix is, if the device has no float64, or if `precision` is "float32".

    "pcg" stops when the preconditioned residual has fallen by `tolerance`, after `max_iterations`,
    or on negative curvature, and returns a descent direction in every case. Its `factor` sees
    indefiniteness only within diagonal blocks.
    """

    direct = False

    def __init__(
        self,
        threads: int = 1,
        *,
        method: str = "auto",
        device: object = None,
        precision: str = "auto",
        tolerance: float | None = None,
        max_iterations: int | None = None,
    ) -> None:
        super().__init__(threads)
        self.method = checked_choice("method", method, ("auto", "cholesky", "pcg"))
        self.precision = checked_choice("precision", precision, ("auto", "float32"))
        self.tolerance = None if tolerance is None else checked_fraction("tolerance", tolerance)
        self.max_iterations = (
            None if max_iterations is None else checked_integer("max_iterations", max_iterations, 1)
        )
        if device is None:
            device = os.environ.get("ARAEL_OPENCL_DEVICE") or None
        self.device = select_device(device)

    @classmethod
    def unavailable(cls) -> str | None:
        failure = import_failure("pyopencl", "run `pip install pyopencl`")
        return failure or (None if list_devices() else NO_DEVICE)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"device": list_devices().index(self.device)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state | {"device": select_device(state["device"])})

    def _analyze(self, pattern: BlockPattern) -> None:
        if pattern.value_count > np.iinfo(np.int32).max:
            raise BackendError(
                f"{pattern.value_count} values overflow the kernels' 32-bit indices: use 'pcg'"
            )
        small = self.method == "auto" and pattern.size <= _LARGEST_DENSE
        self.direct = small or self.method == "cholesky"
        single = self.precision == "float32" or "cl_khr_fp64" not in self.device.extensions
        self._real = real = np.dtype(np.float32) if single else self._dtype
        self._engine: DeviceCholesky | DevicePcg
        with self._device_errors():
            if self.direct:
                self._engine = DeviceCholesky(Workspace(self.device, "cholesky", real), pattern)
            else:
                tolerance = self.tolerance or _TOLERANCES[real.name]
                limit = iteration_limit(self.max_iterations, pattern.size)
                work = Workspace(self.device, "pcg", real)
                self._engine = DevicePcg(work, pattern, tolerance, limit)

    def _factor(self, values: Floats, diagonal: Floats) -> bool:
        if self._real != self._dtype:
            values, diagonal = values.astype(self._real), diagonal.astype(self._real)
            if not (np.isfinite(values).all() and np.isfinite(diagonal).all()):
                return False
        with self._device_errors():
            return self._engine.factor(values, diagonal)

    def _solve(self, rhs: Floats) -> Floats:
        with self._device_errors():
            return self._engine.solve(rhs.astype(self._real, copy=False))

    @contextmanager
    def _device_errors(self) -> Iterator[None]:
        import pyopencl as cl

        try:
            yield
        except cl.Error as error:
            raise BackendError(f"OpenCL failed on {self.device.name}: {error}") from error
