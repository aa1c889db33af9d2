"""Changing a library's process-wide settings, such as its threads, for the length of a call."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from typing import Any


class Setting:
    """A value that calls on several threads may override at once. The last one out restores it."""

    def __init__(self, read: Callable[[], Any], write: Callable[[Any], object]) -> None:
        self._read, self._write = read, write
        self._lock = threading.Lock()
        self._overrides = 0

    @contextmanager
    def overridden(self, value: object) -> Iterator[None]:
        with self._lock:
            if not self._overrides:
                self._original = self._read()
            self._overrides += 1
            self._write(value)
        try:
            yield
        finally:
            with self._lock:
                self._overrides -= 1
                if not self._overrides:
                    self._write(self._original)


_blas_by_file: dict[str, Setting] = {}


@contextmanager
def blas_threads(module: str, threads: int) -> Iterator[None]:
    """Run the BLAS that `module` links, and any that was loaded before it, on `threads` threads."""
    with ExitStack() as stack:
        for setting in _blas_settings(module):
            stack.enter_context(setting.overridden(threads))
        yield


@cache
def _blas_settings(module: str) -> list[Setting]:
    from threadpoolctl import ThreadpoolController

    import_module(module)  # only libraries that are loaded can be found
    return [
        _blas_by_file.setdefault(blas.filepath, Setting(blas.get_num_threads, blas.set_num_threads))
        for blas in ThreadpoolController().select(user_api="blas").lib_controllers
    ]
