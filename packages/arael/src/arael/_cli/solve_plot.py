"""The picture that `arael solve --plot` draws: the data before and after, side by side."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure

from arael.io import BundleProblem, PoseGraph, Reconstruction
from arael.problems import bundle_model
from arael.problems._bundle.colmap_index import reprojection_errors
from arael_lm.arrays import Doubles, Indices

if TYPE_CHECKING:
    from arael.problems import Solution

_LEAST_ERROR = 1e-4  # pixels
_PATH, _CLOSURE, _POINT, _FALSE = "#1f4e8c", "#8db4d9", "#e08a00", "#d62728"


def draw(given: PoseGraph | BundleProblem | Reconstruction, solution: Solution[Any]) -> Figure:
    is_graph = isinstance(given, PoseGraph)
    figure = Figure(figsize=(12, 6.4 if is_graph else 8.6), dpi=130, layout="constrained")
    if isinstance(given, PoseGraph):
        panels = figure.subplots(1, 2)
        view, labels = _view(solution.data.poses[:, : given.dimension])
        for axes, graph in zip(panels, (given, solution.data), strict=True):
            _draw_graph(axes, graph, solution.rejected, view)
            axes.set(**labels)
    else:
        panels, histograms = figure.subplots(2, 2, height_ratios=[3, 1])
        scene = _core(solution.data.points)
        view = np.linalg.svd(scene - scene.mean(axis=0), full_matrices=len(scene) < 3)[2][:2].T
        for axes, problem in zip(panels, (given, solution.data), strict=True):
            _draw_bundle(axes, problem, view)
        _draw_errors(histograms, [_pixel_errors(given), _pixel_errors(solution.data)])
    costs = {"Before": solution.start_cost, "After": solution.end_cost}
    for axes, (title, cost) in zip(panels, costs.items(), strict=True):
        axes.set_title(f"{title}: cost {cost:.7g}")
        axes.set_aspect("equal", adjustable="datalim")
        axes.spines[["top", "right"]].set_visible(False)
    if isinstance(given, PoseGraph) and given.missing.all():
        panels[0].set_title("Before: the file has no values")
        panels[0].set_axis_off()
    handles, names = panels[1].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside lower center", ncols=5, frameon=False, markerscale=2)
    return figure


def _view(positions: Doubles) -> tuple[Doubles, dict[str, Any]]:
    """A projection onto the page: from above if the path is flat, otherwise at a slant."""
    extent = np.ptp(positions, axis=0)
    if len(extent) == 2 or extent.min() <= 0.2 * extent.max():
        shown = [0, 1] if len(extent) == 2 else np.delete(range(3), 2 - extent[::-1].argmin())
        return np.eye(len(extent))[:, shown], {"xlabel": "xyz"[shown[0]], "ylabel": "xyz"[shown[1]]}
    slant = np.array([[0.866, 0.25], [-0.5, 0.433], [0, 0.866]])
    return slant, {"xlabel": "seen from 30° above the x-y plane"}


def _draw_graph(axes: Any, graph: PoseGraph, rejected: Indices, view: Doubles) -> None:
    positions = np.where(graph.missing[:, None], np.nan, graph.poses[:, : len(view)] @ view)
    rows = graph.edges.rows
    false = np.isin(np.arange(len(rows)), rejected)
    chained = np.abs(rows[:, 0] - rows[:, 1]) == 1
    for label, chosen, style in (
        ("odometry", chained & ~false, {"color": _PATH, "linewidth": 0.7, "zorder": 3}),
        ("loop closures", ~chained & ~false, {"color": _CLOSURE, "linewidth": 0.5, "zorder": 2}),
        ("rejected", false, {"color": _FALSE, "linewidth": 0.5, "alpha": 0.4, "zorder": 1}),
    ):
        if chosen.any():
            _segments(axes, positions[rows[chosen]], label=label, **style)
    if len(points := graph.landmarks[~graph.missing_landmarks] @ view):
        axes.plot(*points.T, ".", color=_POINT, markersize=4, label="landmarks", zorder=4)
    if len(rows) < 200:
        axes.plot(*positions.T, ".", color=_PATH, markersize=4, label="poses", zorder=3)


def _segments(axes: Any, ends: Doubles, **style: Any) -> None:
    """Lines with gaps draw far faster than one object per edge; in batches, Agg can fill them."""
    broken = np.pad(ends, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan)
    for start in range(0, len(ends), 2000):
        axes.plot(*broken[start : start + 2000].reshape(-1, 2).T, **style)
        style["label"] = None


def _draw_bundle(axes: Any, problem: BundleProblem | Reconstruction, view: Doubles) -> None:
    points, cameras = _core(problem.points) @ view, problem.camera_centres() @ view
    size = 1.5 if len(points) > 500 else 6
    axes.plot(*points.T, ".", color=_PATH, markersize=size, markeredgewidth=0, label="points")
    axes.plot(*cameras.T, "^", color=_FALSE, markersize=3, label="cameras")
    axes.set(xlabel="first principal axis", ylabel="second principal axis")


def _pixel_errors(problem: BundleProblem | Reconstruction) -> Doubles:
    if isinstance(problem, Reconstruction):
        errors = reprojection_errors(problem)
    else:
        errors = np.sqrt(bundle_model(problem).calc_residuals("observations").costs)
    return np.asarray(errors[np.isfinite(errors)])


def _draw_errors(panels: Any, errors: list[Doubles]) -> None:
    """Histograms on one logarithmic axis, whose ends take in what lies beyond them."""
    low, high = np.quantile(np.concatenate([*errors, [_LEAST_ERROR]]), [0.002, 1]).clip(
        _LEAST_ERROR
    )
    bins = np.geomspace(low, max(high, 10 * low), 60)
    for axes, values in zip(panels, errors, strict=True):
        axes.hist(values.clip(bins[0], bins[-1]), bins, color=_PATH)
        median = f"; the median is {np.median(values):.3g}" if len(values) else ""
        axes.set(
            xscale="log", xlabel=f"reprojection error in pixels{median}", ylabel="observations"
        )
        axes.spines[["top", "right"]].set_visible(False)


def _core(points: Doubles) -> Doubles:
    """Without the few distant points that would shrink the rest to a dot."""
    distances = np.linalg.norm(points - np.median(points, axis=0), axis=1)
    return np.asarray(points[distances <= 1.5 * np.quantile(distances, 0.9)])
