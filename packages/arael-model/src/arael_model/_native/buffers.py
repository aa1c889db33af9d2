"""The boundary between NumPy and the kernels, which trust whatever address they are given."""

from __future__ import annotations

import ctypes
from typing import Any

from numpy.typing import DTypeLike, NDArray


def address(array: NDArray[Any], dtype: DTypeLike) -> int:
    """Where an array's data begins, if it is what a kernel that reads `dtype` expects."""
    flags = array.flags
    if array.dtype != dtype or not (flags.c_contiguous and flags.aligned):
        layout = "" if flags.c_contiguous and flags.aligned else "strided or unaligned "
        raise TypeError(f"a kernel needs a contiguous array of {dtype}, got {layout}{array.dtype}")
    if flags.writeable and array.nbytes and not array.dtype.names:
        return ctypes.addressof(ctypes.c_char.from_buffer(array.data))  # quicker than `.ctypes`
    return int(array.ctypes.data)
