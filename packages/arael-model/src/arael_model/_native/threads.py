"""The threads of the native back ends. Kernels borrow them: two pools would compete for cores."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import Any, Protocol, cast

from numpy.typing import NDArray

from arael_lm import BackendError, create_backend


class Pool(Protocol):
    def run(self, calls: Sequence[Sequence[int]]) -> list[float]:
        """Make each call, a function's address and nine arguments, and return the results."""

    def clear(self, array: NDArray[Any], threads: int) -> None:
        """Fill a contiguous array with zeros."""


@cache
def pool() -> Pool | None:
    """None where the native library is not installed."""
    try:
        return cast("Pool | None", getattr(create_backend("sparse"), "thread_pool", None))
    except BackendError:
        return None
