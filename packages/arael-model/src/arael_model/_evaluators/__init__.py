"""Evaluating and assembling residual blocks: with kernels, with NumPy, or by a user's code."""
