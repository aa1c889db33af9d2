"""Bundle adjustment."""

from .solve import Bundle, Bundle32

__all__ = ["Bundle", "Bundle32"]  # pickles of version 0.1 look for them here
