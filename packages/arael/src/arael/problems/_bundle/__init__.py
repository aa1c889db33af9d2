"""Bundle adjustment."""

from .solve import Bundle, Bundle32, _Brisk

__all__ = ["Bundle", "Bundle32", "_Brisk"]  # pickles of version 0.1 look for them here
