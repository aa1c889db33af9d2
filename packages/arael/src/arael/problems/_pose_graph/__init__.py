"""Pose graphs: their models, their starts, and the search for false closures."""
