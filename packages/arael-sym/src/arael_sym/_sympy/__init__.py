"""Algebra and LaTeX, through SymPy."""
