"""Simulated problems with known answers: SLAM, localisation and a robust line.

All three opt in to `arael.saturate`, which is the subject of US patent 12,346,118.
"""

from arael.demos._drive import BEARING_WEIGHTS, Drive, localisation_problem, slam_problem
from arael.demos._models import Localisation, Slam
from arael.demos._world import Truth

__all__ = [
    "BEARING_WEIGHTS",
    "Drive",
    "Localisation",
    "Slam",
    "Truth",
    "localisation_problem",
    "slam_problem",
]
