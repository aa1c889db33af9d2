"""Moving the origin of a pose graph. Single precision cannot resolve map coordinates."""

from dataclasses import replace
from typing import Any

import numpy as np

from arael.io import PoseGraph
from arael_lm.arrays import Doubles

from .models import Values

_ABSOLUTE = ("priors", "position_priors", "landmark_priors")


def local_origin(graph: PoseGraph) -> Doubles | None:
    """A point amid the solution: among the priors if there are any, else among the poses.

    None for a graph whose cost depends on where the origin is.
    """
    if graph.expmap or len(graph.distance_priors) or len(graph.identical_planes):
        return None
    for name in _ABSOLUTE:
        if len(group := getattr(graph, name)):
            points = group.measurements
            break
    else:
        points = graph.poses if graph.missing.all() else graph.poses[~graph.missing]
    return np.asarray(np.median(points[:, : graph.dimension], axis=0))


def relative_to(origin: Doubles, graph: PoseGraph) -> PoseGraph:
    """The same problem, with every absolute position counted from `origin`."""
    changes: dict[str, Any] = _translated(Values.given_by(graph), -origin)._asdict()
    for name in _ABSOLUTE:
        if len(group := getattr(graph, name)):
            changes[name] = replace(group, measurements=_moved(group.measurements, -origin))
    return replace(graph, **changes)


def absolute(origin: Doubles, graph: PoseGraph, values: Values) -> Values:
    """Undo `relative_to` for a solution of it. What did not move keeps its exact coordinates."""
    given = Values.given_by(graph)
    columns = zip(
        given, _translated(given, -origin), values, _translated(values, origin), strict=True
    )
    return Values._make(
        np.where(solved == start, exact, restored) for exact, start, solved, restored in columns
    )


def _translated(values: Values, shift: Doubles) -> Values:
    planes = values.planes.copy()
    planes[:, 3] -= planes[:, : len(shift)] @ shift
    return Values(_moved(values.poses, shift), _moved(values.landmarks, shift), planes)


def _moved(values: Doubles, shift: Doubles) -> Doubles:
    moved = values.copy()
    moved[:, : len(shift)] += shift
    return moved
