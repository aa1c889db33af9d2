"""Kernels bound to columns, used again: for few rows, binding takes longer than copying them."""

from __future__ import annotations

from collections import deque
from functools import cached_property

from arael_lm import Task
from arael_lm.arrays import Doubles
from arael_model import ColumnKernel

_MOST_COPIED = 2000  # rows
_MOST_IDLE = 4  # for each kernel


class Workspace:
    def __init__(self, kernel: ColumnKernel, columns: list[Doubles]) -> None:
        self.rows = len(columns[0])
        self.columns = [c.copy() for c in columns] if self.rows <= _MOST_COPIED else columns
        self.bound = kernel.bind(self.columns)

    @cached_property
    def gram_task(self) -> tuple[Task, int, int] | None:
        return self.bound.gram_task()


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
