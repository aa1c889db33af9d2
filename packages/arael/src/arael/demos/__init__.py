"""Simulated problems with known answers: SLAM, localisation and a robust line.

All three opt in to `arael.saturate`, which is the subject of US patent 12,346,118.
"""

from arael.demos._drive import BEARING_WEIGHTS, Drive, localisation_problem, slam_problem
from arael.demos._errors import LandmarkErrors, PoseErrors
from arael.demos._line import Line, LineFit, linear_problem
from arael.demos._models import Localisation, Slam
from arael.demos._world import Truth

__all__ = [
    "BEARING_WEIGHTS",
    "Drive",
    "LandmarkErrors",
    "Line",
    "LineFit",
    "Localisation",
    "PoseErrors",
    "Slam",
    "Truth",
    "linear_problem",
    "localisation_problem",
    "slam_problem",
]
