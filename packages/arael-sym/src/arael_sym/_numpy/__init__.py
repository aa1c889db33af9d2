"""What NumPy's functions mean for expressions and geometry."""
