"""Bundle adjustment problems with the camera of Bundler and BAL."""

from .data import BundleProblem

__all__ = ["BundleProblem"]  # pickles of version 0.1 look for it here
