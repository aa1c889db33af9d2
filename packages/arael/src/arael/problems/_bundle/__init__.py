"""Bundle adjustment."""

from arael_lm import Nielsen as _Brisk

from .bal import Bundle, Bundle32

__all__ = ["Bundle", "Bundle32", "_Brisk"]  # pickles of version 0.1 look for them here
