"""Pose graphs in the formats of g2o and TORO."""

from .data import Edges, PoseGraph

__all__ = ["Edges", "PoseGraph"]  # pickles of version 0.1 look for them here
