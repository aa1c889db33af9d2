"""Symbolic expressions, derivatives and geometry for arael."""
