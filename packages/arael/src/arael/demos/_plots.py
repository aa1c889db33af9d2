"""Figures of the demo problems. They bypass pyplot, so they need no display."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.collections import EllipseCollection
from matplotlib.figure import Figure

import arael as ar
from arael.demos._errors import LandmarkErrors, landmark_errors, pose_errors
from arael.demos._models import Localisation, Slam
from arael.demos._world import Truth
from arael_lm.arrays import Mask
from arael_sym import Mat3

_BLUE, _ORANGE, _GREEN, _GREY = "#0b63b6", "#e1701a", "#2a9d6f", "#9aa0a6"
_MOST_ELLIPSES, _MAGNIFIED, _WIDEST_MAP = 500, 10, 120


def drive_figure(model: Slam | Localisation, truth: Truth) -> Figure:
    figure = Figure(figsize=(10, 5.4), layout="constrained")
    panels = figure.subplot_mosaic([["map", "upper"], ["map", "lower"]], width_ratios=[3, 2])
    _map(panels["map"], model, truth)
    poses = pose_errors(model, truth)
    if isinstance(model, Slam):
        landmarks = landmark_errors(model, truth, _MOST_ELLIPSES)
        if np.isfinite(landmarks.covariance).all():
            _ellipses(panels["map"], model, landmarks)
            _errors_against_sigmas(panels["upper"], landmarks)
        else:
            panels["upper"].set_visible(False)
        _per_pose(panels["lower"], 100 * poses.centred, "Position error less the GPS bias", "cm")
    else:
        _per_pose(panels["upper"], 100 * poses.position, "Position error", "cm")
        _per_pose(panels["lower"], np.degrees(poses.angle), "Attitude error", "degrees")
    figure.legend(
        *panels["map"].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=6,
        frameon=False,
        fontsize=9,
    )
    return figure


def line_figure(
    line: Any, wrong: Mask, truth: tuple[float, float], least_squares: tuple[float, float]
) -> Figure:
    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    x, y = line.data["x"], line.data["y"]
    axes.plot(x[~wrong], y[~wrong], "o", color="0.25", ms=3.5, label="inliers")
    axes.plot(x[wrong], y[wrong], "x", color=_ORANGE, ms=5, label="outliers")
    axes.plot(x, np.polyval(truth, x), color="0.85", lw=6, zorder=0, label="truth")
    axes.plot(x, np.polyval(least_squares, x), "--", color=_ORANGE, label="least squares")
    axes.plot(x, line.slope * x + line.intercept, color=_BLUE, label="robust fit")
    _dress(axes, "A line through outliers", "x", "y")
    figure.legend(loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure


def _map(axes: Any, model: Slam | Localisation, truth: Truth) -> None:
    is_slam = isinstance(model, Slam)
    # The truth is moved by the bias of the GPS, which no estimate can know.
    shift = pose_errors(model, truth).offset * is_slam
    points, track = (truth.landmarks + shift)[:, :2], (truth.positions + shift)[:, :2]
    axes.plot(*track.T, color="0.8", lw=5, solid_capstyle="round", label="true track")
    axes.plot(*model.poses["pos"][:, :2].T, color=_BLUE, lw=1.3, label="estimated track")
    if is_slam:
        fixes = [np.asarray(pose.info.gps.pos) for pose in model.poses if pose.info.gps]
        axes.plot(*np.reshape(fixes, (-1, 3))[:, :2].T, ".", color=_GREEN, ms=3, label="GPS")
    axes.plot(*points.T, "o", color=_GREY, mfc="none", mew=0.7, ms=5, label="true landmarks")
    if is_slam:
        estimates, label = model.landmarks["pos"][:, :2], f"estimates, with {_MAGNIFIED} sigma"
        axes.plot(*estimates.T, ".", color=_ORANGE, ms=3, label=label)
    # Neither a landmark that has run off nor a long road may shrink the rest to a blot.
    extent = np.vstack([points, track])
    shown = extent[:, 0] < track[0, 0] + _WIDEST_MAP
    axes.ignore_existing_data_limits = True
    axes.update_datalim(extent[shown])
    axes.autoscale_view()
    axes.set_aspect("equal", adjustable="datalim")
    title = "SLAM (the truth moved by the GPS bias)" if is_slam else "Localisation in a known map"
    if not shown.all():
        title += f", the first {_WIDEST_MAP} m"
    _dress(axes, title, "x (m)", "y (m)")


def _ellipses(axes: Any, model: Slam, errors: LandmarkErrors) -> None:
    level = Mat3.from_euler(model.poses["angles"][errors.pose])[:, :2]
    sizes, directions = ar.ellipsoid(level @ errors.covariance @ level.swapaxes(1, 2), _MAGNIFIED)
    ellipses = EllipseCollection(
        2 * sizes[:, 0],
        2 * sizes[:, 1],
        np.degrees(np.arctan2(directions[:, 1, 0], directions[:, 0, 0])),
        units="xy",
        offsets=model.landmarks["pos"][: len(sizes), :2],
        offset_transform=axes.transData,
        color=_ORANGE,
        alpha=0.35,
        linewidths=0.6,
    )
    axes.add_collection(ellipses, autolim=False)


def _errors_against_sigmas(axes: Any, errors: LandmarkErrors) -> None:
    sigma = np.sqrt(np.trace(errors.covariance, axis1=1, axis2=2))
    span = np.array([sigma.min() / 1.5, sigma.max() * 1.5])
    axes.loglog(sigma, np.linalg.norm(errors.error, axis=1), ".", color=_ORANGE, ms=4, alpha=0.7)
    axes.loglog(span, span, color="0.3", lw=0.8, label="1 sigma")
    axes.loglog(span, 3 * span, "--", color="0.3", lw=0.8, label="3 sigma")
    axes.legend(frameon=False, fontsize=8, loc="lower right")
    _dress(axes, "Landmarks from the nearest pose", "predicted sigma (m)", "error (m)")


def _per_pose(axes: Any, values: Any, title: str, unit: str) -> None:
    axes.plot(values, ".-", color=_BLUE, lw=1, ms=3)
    axes.set_ylim(0, 1.1 * values.max() or 1)
    axes.locator_params(axis="x", integer=True)
    _dress(axes, title, "pose", unit)


def _dress(axes: Any, title: str, x: str, y: str) -> None:
    axes.set_title(title, loc="left", fontsize=10, fontweight="bold")
    axes.set(xlabel=x, ylabel=y)
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
