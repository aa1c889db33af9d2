"""Kernels bound to columns, used again: for few rows, binding takes longer than copying them."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

from arael_lm import Task
from arael_lm.arrays import Doubles
from arael_model import ColumnKernel

_MOST_COPIED = 2000  # rows
_MOST_IDLE = 4  # for each kernel


class GramTasks(NamedTuple):
    """The cost and `[J r]'[J r]` as compiled calls. The fields are as in `Kernels`."""

    tasks: Sequence[Task]
    state: int
    sums: int
    copies: Sequence[int] = ()
    additions: Sequence[int] = ()


class Workspace:
    def __init__(self, kernel: ColumnKernel, columns: list[Doubles]) -> None:
        self.rows = len(columns[0])
        self.columns = [c.copy() for c in columns] if self.rows <= _MOST_COPIED else columns
        self.bound = kernel.bind(self.columns)

    @cached_property
    def gram_tasks(self) -> GramTasks | None:
        found = self.bound.gram_task()
        return None if found is None else GramTasks(found[:1], *found[1:])


class Workspaces:
    """Those of one kernel. Each has one user at a time, in whichever thread."""

    def __init__(self, kernel: ColumnKernel) -> None:
        self._kernel = kernel
        self._idle: deque[Workspace] = deque(maxlen=_MOST_IDLE)

    def take(self, columns: list[Doubles]) -> Workspace:
        try:
            workspace = self._idle.pop()
        except IndexError:
            return Workspace(self._kernel, columns)
        if workspace.rows != len(columns[0]):
            return Workspace(self._kernel, columns)
        for own, column in zip(workspace.columns, columns, strict=True):
            own[:] = column
        return workspace

    def put_back(self, workspace: Workspace) -> None:
        if workspace.rows <= _MOST_COPIED:
            self._idle.append(workspace)
