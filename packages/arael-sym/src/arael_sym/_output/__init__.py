"""Writing expressions as text and as source code."""
