"""Levenberg-Marquardt on block-sparse normal equations, with pluggable back ends."""

from arael_lm._blocks import BlockMatrix, BlockPattern, GraphRoutines
from arael_lm._config import LmConfig
from arael_lm._damping import DampingPolicy, Ladder, Nielsen
from arael_lm._equations import EquationProblem
from arael_lm._linalg.minimum_norm import MinimumNormSolver, RowSpace
from arael_lm._minimizer.bare import Outcome, descend
from arael_lm._minimizer.minimize import minimize, minimize_async
from arael_lm._problem import JacobianProblem, LmProblem, SeparableProblem
from arael_lm._registry.catalog import (
    BackendInfo,
    backends,
    create_backend,
    distribute,
    smoother_factory,
    thread_pool,
)
from arael_lm._registry.graphs import components, connect
from arael_lm._registry.prepare import PreparedBackend, load_backends, prepare_backend
from arael_lm._result import Iteration, LmResult, PartResults, Status
from arael_lm._solver import BackendError, LmSolver, StructureError
from arael_lm._threads import Task, ThreadPool

__all__ = [
    "BackendError",
    "BackendInfo",
    "BlockMatrix",
    "BlockPattern",
    "DampingPolicy",
    "EquationProblem",
    "GraphRoutines",
    "Iteration",
    "JacobianProblem",
    "Ladder",
    "LmConfig",
    "LmProblem",
    "LmResult",
    "LmSolver",
    "MinimumNormSolver",
    "Nielsen",
    "Outcome",
    "PartResults",
    "PreparedBackend",
    "RowSpace",
    "SeparableProblem",
    "Status",
    "StructureError",
    "Task",
    "ThreadPool",
    "backends",
    "components",
    "connect",
    "create_backend",
    "descend",
    "distribute",
    "load_backends",
    "minimize",
    "minimize_async",
    "prepare_backend",
    "smoother_factory",
    "thread_pool",
]
