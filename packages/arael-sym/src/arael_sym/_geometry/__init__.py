"""Vectors, matrices, rotations and transforms."""
