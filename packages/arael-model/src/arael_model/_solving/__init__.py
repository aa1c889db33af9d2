"""A model as a problem for the minimiser: its structure, its normal equations and one solve."""
