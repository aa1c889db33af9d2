"""Least-squares models as Python classes, compiled to machine code."""
