"""Choosing an OpenCL device, and building and running this package's kernels on it."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from arael_lm import BackendError

TILE = 32  # the side of a tile of the dense factorisation
GROUP = 64  # work-items per group; also (TILE / 4)^2, so no kernel needs more

NO_DEVICE = (
    "no OpenCL device was found: install your GPU's driver or, to run on the CPU, "
    "`apt install pocl-opencl-icd` or `pip install pocl-binary-distribution`"
)


def list_devices() -> list[Any]:
    """Every device of every driver that answers."""
    import pyopencl as cl

    def answer(query: Any) -> list[Any]:
        try:
            return list(query())
        except cl.Error:  # how OpenCL says "none"
            return []

    return [device for driver in answer(cl.get_platforms) for device in answer(driver.get_devices)]


def select_device(wanted: object) -> Any:
    """The device that an index, "gpu", "cpu" or part of a name picks; by default, a GPU."""
    import pyopencl as cl

    if isinstance(wanted, cl.Device):
        return wanted
    devices = list_devices()
    if not devices:
        raise BackendError(NO_DEVICE)
    kinds = {"gpu": cl.device_type.GPU, "cpu": cl.device_type.CPU}
    labels = [f"{device.name.strip()} ({device.platform.name.strip()})" for device in devices]
    text = str(wanted).lower()
    if wanted is None:
        found = [device for device in devices if device.type & kinds["gpu"]] or devices
    elif text in kinds:
        found = [device for device in devices if device.type & kinds[text]]
    elif text.lstrip("-").isdecimal():
        found = [device for index, device in enumerate(devices) if index == int(text)]
    else:
        found = [d for d, label in zip(devices, labels, strict=True) if text in label.lower()]
    if not found:
        listing = "; ".join(f"{index}: {label}" for index, label in enumerate(labels))
        raise BackendError(f"no OpenCL device matches {wanted!r}; the devices are {listing}")
    return found[0]


class Workspace:
    """One in-order queue on a device, with one program built for the floating type `dtype`."""

    def __init__(self, device: Any, program: str, dtype: np.dtype[Any]) -> None:
        import pyopencl as cl

        if device.max_work_group_size < GROUP:
            raise BackendError(
                f"{device.name} runs at most {device.max_work_group_size} work-items in a group "
                f"and the kernels need {GROUP}: choose another device"
            )
        self.dtype = dtype
        self._cl: Any = cl
        self._device, self._context = device, _context(device)
        self._program = _build(device, program, dtype == np.float64)
        self._queue = cl.CommandQueue(self._context)
        # A kernel does not keep its arguments alive.
        self._buffers: list[Any] = []

    def empty(self, count: int, dtype: DTypeLike | None = None) -> Any:
        size = max(count, 1) * np.dtype(dtype or self.dtype).itemsize
        if size > self._device.max_mem_alloc_size:
            raise BackendError(
                f"this system needs a buffer of {size >> 20} MiB and {self._device.name} allows "
                f"{self._device.max_mem_alloc_size >> 20}: use method='pcg' or another back end"
            )
        self._buffers.append(self._cl.Buffer(self._context, self._cl.mem_flags.READ_WRITE, size))
        return self._buffers[-1]

    def constant(self, values: ArrayLike, dtype: DTypeLike) -> Any:
        array = np.ascontiguousarray(values, dtype)
        buffer = self.empty(array.size, dtype)
        if array.size:
            self.write(buffer, array)
        return buffer

    def write(self, buffer: Any, array: NDArray[Any]) -> None:
        self._cl.enqueue_copy(self._queue, buffer, array)

    def read(self, buffer: Any, count: int, dtype: DTypeLike | None = None) -> NDArray[Any]:
        """The start of `buffer`, once everything queued has run."""
        array = np.empty(count, dtype or self.dtype)
        self._cl.enqueue_copy(self._queue, array, buffer)
        return array

    def clear(self, *buffers: Any) -> None:
        for buffer in buffers:
            self._cl.enqueue_fill_buffer(self._queue, buffer, np.int32(0), 0, buffer.size)

    def kernel(self, name: str, *arguments: Any) -> Any:
        """A kernel object to keep, with its arguments bound; Python integers become `int`."""
        kernel = self._cl.Kernel(self._program, name)
        for index, argument in enumerate(arguments):
            kernel.set_arg(index, np.int32(argument) if isinstance(argument, int) else argument)
        return kernel

    def run(self, kernel: Any, items: int, group: int = GROUP, dimensions: int = 1) -> None:
        """Queue at least `items` work-items along each dimension, in whole groups."""
        if items:
            shape = (round_up(items, group),) * dimensions
            self._cl.enqueue_nd_range_kernel(self._queue, kernel, shape, (group,) * dimensions)


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


@cache
def _context(device: Any) -> Any:
    import pyopencl as cl

    return cl.Context([device])


@cache
def _build(device: Any, name: str, double: bool) -> Any:
    from importlib.resources import files  # slow to import, and every solve loads this module

    import pyopencl as cl

    folder = files("arael_backends._opencl") / "kernels"
    source = "".join((folder / f"{part}.cl").read_text("utf-8") for part in ("common", name))
    options = ["-w", f"-DDOUBLE={int(double)}", f"-DTILE={TILE}", f"-DGROUP={GROUP}"]
    return cl.Program(_context(device), source).build(options)
