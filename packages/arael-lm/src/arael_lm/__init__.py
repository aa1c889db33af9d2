"""Levenberg-Marquardt on block-sparse normal equations, with pluggable back ends."""

from arael_lm._blocks import BlockMatrix, BlockPattern
from arael_lm._problem import LmProblem
from arael_lm._solver import BackendError, LmSolver, StructureError

__all__ = ["BackendError", "BlockMatrix", "BlockPattern", "LmProblem", "LmSolver", "StructureError"]
