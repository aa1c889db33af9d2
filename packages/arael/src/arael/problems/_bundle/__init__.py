"""Bundle adjustment."""

from .bal import Bundle, Bundle32
from .solve import _Brisk

__all__ = ["Bundle", "Bundle32", "_Brisk"]  # pickles of version 0.1 look for them here
