"""The report of `arael demo` as sections of text."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from arael.demos import Drive, LineFit

Report = dict[str, Any]

_ERROR_ROWS = {
    "position_m": ("pose position", "m", 1),
    "centred_position_m": ("  less the GPS bias", "m", 1),
    "attitude_degrees": ("pose attitude", "deg", 1),
    "landmark_m": ("landmark, from the nearest pose", "m", 1),
    "landmark_relative": ("  as a share of its distance", "%", 100),
    "landmark_sigmas": ("  in predicted sigmas", "", 1),
}


def of_drive(drive: Drive, report: Report) -> list[str]:
    from arael.demos import BEARING_WEIGHTS

    model, wrong, is_slam = drive.model, drive.truth.wrong, "landmarks" in report
    title = [
        f"{'SLAM' if is_slam else 'Localisation'}: {_count(len(model.poses), 'pose')}, "
        f"{_count(len(model.landmarks), 'landmark' if is_slam else 'known landmark')}, "
        f"{report['parameters']:,} parameters",
        f"{'GPS, tilt' if is_slam else 'Tilt'}, odometry and "
        f"{_count(len(wrong), 'camera sighting')}, of which {wrong.mean():.0%} are wrong",
    ]
    passes = ["pass   camera weight   iterations     start cost       end cost"]
    for k, (weight, done) in enumerate(zip(BEARING_WEIGHTS, report["passes"], strict=True), 1):
        passes.append(
            f"{k:>4}{weight:>16g}{done['iterations']:>13}{done['start_cost']:>15,.1f}"
            f"{done['end_cost']:>15,.1f}{'' if done['converged'] else '   ' + done['status']}"
        )
    errors = [f"{'error against the truth':<39}{'median':>8}{'90%':>8}{'worst':>8}"]
    for name, (label, unit, factor) in _ERROR_ROWS.items():
        if name in report["errors"]:
            figures = "".join(_figure(factor * value) for value in report["errors"][name].values())
            errors.append(f"{label:<35}{unit:<4}{figures}")
    sections = [title, passes, [_outcome(report)], errors]
    if "landmark_sigmas" in report["errors"]:
        sections.append(_landmark_rows(report["landmarks"], len(model.landmarks)))
    return ["\n".join(lines) for lines in sections]


def _landmark_rows(landmarks: Report, total: int) -> list[str]:
    """A near landmark, a middling one and a far one."""
    order = np.argsort(landmarks["distance"])
    rows = [f"{'landmark':>8}{'distance':>12}{'error':>11}{'1-sigma ellipsoid':>32}"]
    for k in order[np.unique(np.array([1, 5, 9]) * len(order) // 10)]:
        axes = " x ".join(f"{semi_axis:.3f}" for semi_axis in landmarks["sigma"][k])
        rows.append(
            f"{k:>8}{landmarks['distance'][k]:>10.1f} m{landmarks['error'][k]:>9.3f} m{axes:>30} m"
        )
    if len(order) < total:
        rows.append(f"The landmark errors are those of a random {len(order)} of the {total:,}.")
    return rows


def of_line(fit: LineFit, report: Report) -> list[str]:
    rows = [f"{'':<14}{'slope':>10}{'intercept':>12}"]
    labels = {"truth": "truth", "least_squares": "least squares", "values": "robust fit"}
    for key, label in labels.items():
        rows.append(f"{label:<14}{report[key]['slope']:>10.4f}{report[key]['intercept']:>12.4f}")
    title = f"A line through {len(fit.wrong)} points, of which {fit.wrong.sum()} are outliers"
    return [title, _outcome(report), "\n".join(rows)]


def _outcome(report: Report) -> str:
    seconds = report["seconds"]
    verdict = "Converged" if report["converged"] else f"Not converged ({report['status']})"
    return (
        f"{verdict} after {_count(report['iterations'], 'iteration')} on back end "
        f"{report['backend']}: solve {seconds['solve']:.3f} s, compile {seconds['compile']:.2f} s"
    )


def _figure(value: float) -> str:
    return f" {value:>7.{3 if value < 100 else 0}f}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
