"""The back end that divides one factorisation among the processes of an MPI job."""

from arael_backends._external.mumps.solver import MumpsSolver

__all__ = ["MumpsSolver"]
