"""Curve fitting."""

from arael._fit import old_names
from arael._fit.api import fit
from arael._fit.errors import FitError
from arael._fit.many.api import fit_many
from arael._fit.many.result import FitManyResult
from arael._fit.results.result import FitResult

__all__ = ["FitError", "FitManyResult", "FitResult", "fit", "fit_many"]

old_names.install()
