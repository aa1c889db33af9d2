"""Settings that suit a short-lived process, and that a library must not make for its host."""

from __future__ import annotations

import ctypes
import gc
import sys

import numpy as np

_TRIM_THRESHOLD, _MMAP_THRESHOLD = -1, -3  # options of glibc's mallopt
_KEPT_BYTES = 32 << 20


def prepare() -> None:
    gc.freeze()  # what the imports made is never garbage, so no collection need look at it
    # Memory that reading has freed serves the solve, where glibc would fault in new pages.
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        mallopt(_TRIM_THRESHOLD, 2 * _KEPT_BYTES)
        mallopt(_MMAP_THRESHOLD, _KEPT_BYTES)
        np.empty(_KEPT_BYTES - (1 << 20), np.uint8)  # NumPy marks this heap for huge pages
