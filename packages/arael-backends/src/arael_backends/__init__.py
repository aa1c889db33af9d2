"""Sparse linear solvers for arael."""
