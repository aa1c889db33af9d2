"""Curve fitting."""

from arael._fit import old_names
from arael._fit.api import fit
from arael._fit.errors import FitError
from arael._fit.results.result import FitResult

__all__ = ["FitError", "FitResult", "fit"]

old_names.install()
