"""The back end for GPUs and other OpenCL devices."""

from arael_backends._opencl.solver import OpenClSolver

__all__ = ["OpenClSolver"]
