"""Finding, choosing and preparing the linear back ends."""

from arael_lm._registry.catalog import BackendInfo  # pickles name this module

__all__ = ["BackendInfo"]
