"""Moving the origin of a pose graph. Single precision cannot resolve map coordinates."""

from dataclasses import replace

import numpy as np

from arael.io import PoseGraph
from arael_lm.arrays import Doubles

from .models import Values


def local_origin(graph: PoseGraph) -> Doubles:
    """A point amid the solution: among the priors if there are any, else among the poses."""
    for group in (graph.priors, graph.position_priors):
        if len(group):
            points = group.measurements
            break
    else:
        points = graph.poses if graph.missing.all() else graph.poses[~graph.missing]
    return np.asarray(np.median(points[:, : graph.dimension], axis=0))


def relative_to(origin: Doubles, graph: PoseGraph) -> PoseGraph:
    """The same problem, with every absolute position counted from `origin`."""
    priors, position_priors = (
        replace(group, measurements=_moved(group.measurements, -origin))
        for group in (graph.priors, graph.position_priors)
    )
    return replace(
        graph,
        poses=_moved(graph.poses, -origin),
        landmarks=_moved(graph.landmarks, -origin),
        priors=priors,
        position_priors=position_priors,
    )


def absolute(origin: Doubles, graph: PoseGraph, values: Values) -> Values:
    """Undo `relative_to` for a solution of it. What did not move keeps its exact coordinates."""
    restored = []
    for given, solved in zip((graph.poses, graph.landmarks), values, strict=True):
        unmoved = solved == _moved(given, -origin)
        restored.append(np.where(unmoved, given, _moved(solved, origin)))
    return Values(*restored)


def _moved(values: Doubles, shift: Doubles) -> Doubles:
    moved = values.copy()
    moved[:, : len(shift)] += shift
    return moved
