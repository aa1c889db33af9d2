"""Expressions of parameters, dimensions and geometry."""
