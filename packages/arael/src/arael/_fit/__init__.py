"""Curve fitting."""

from arael._fit.api import fit
from arael._fit.errors import FitError
from arael._fit.result import FitResult

__all__ = ["FitError", "FitResult", "fit"]
