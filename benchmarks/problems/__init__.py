"""The problems, and their costs computed with no help from arael."""
