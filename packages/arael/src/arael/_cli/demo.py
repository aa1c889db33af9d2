"""`arael demo`: solve a simulated problem, and compare the answer with the truth."""

from __future__ import annotations

import argparse
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

import arael as ar
from arael._cli import options, output
from arael._figures import save_figure

if TYPE_CHECKING:
    from arael.demos import Drive, LineFit

Report = dict[str, Any]

_PATENT = "Outliers are capped by ar.saturate, which is opt-in: US patent 12,346,118."
_MOST_LANDMARKS = 500  # that are checked, as the time for each grows with the problem
_FEW_POSES = 15
_ERROR_ROWS = {
    "position_m": ("pose position", "m", 1),
    "centred_position_m": ("  less the GPS bias", "m", 1),
    "attitude_degrees": ("pose attitude", "deg", 1),
    "landmark_m": ("landmark, from the nearest pose", "m", 1),
    "landmark_relative": ("  as a share of its distance", "%", 100),
    "landmark_sigmas": ("  in predicted sigmas", "", 1),
}


def add_parser(commands: options.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser("demo", help="solve a simulated problem", epilog=_PATENT)
    parser.add_argument(
        "demo",
        choices=("slam", "loc", "linear"),
        help="SLAM, localisation in a known map, or a line through outliers",
    )
    parser.add_argument("--poses", type=options.positive_integer, metavar="N", help="default 60")
    parser.add_argument(
        "--landmarks", type=options.positive_integer, metavar="N", help="default 4 per pose"
    )
    parser.add_argument("--seed", type=int, default=0, metavar="N", help="default 0")
    options.add_backend(parser)
    parser.add_argument(
        "--dtype", choices=("float64", "float32"), default="float64", help="default float64"
    )
    parser.add_argument("--plot", metavar="PNG", help="draw the result and its errors")
    options.add_json(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    options.check_plot(arguments.plot)
    from arael import demos

    started = perf_counter()
    problem = _simulate(arguments)
    report = _solve(problem, arguments, perf_counter() - started)
    if isinstance(problem, demos.LineFit):
        report |= _line_report(problem)
        sections = _line_text(problem, report)
    else:
        report |= _drive_report(problem, report["warnings"])
        sections = _drive_text(problem, report)
    if arguments.plot is not None:
        save_figure(problem.plot(), arguments.plot)
    return output.finish(report, "\n\n".join([*sections, _PATENT]), arguments.json)


def _simulate(arguments: argparse.Namespace) -> Drive | LineFit:
    from arael import demos

    given = {name: getattr(arguments, name) for name in ("poses", "landmarks", "seed", "dtype")}
    given = {name: value for name, value in given.items() if value is not None}
    if arguments.demo == "slam":
        return demos.slam_problem(**given)
    if arguments.demo == "loc":
        return demos.localisation_problem(**given)
    if "poses" in given or "landmarks" in given:
        raise options.UsageError("the linear demo has no poses or landmarks; leave the option out")
    return demos.linear_problem(**given)


def _solve(problem: Drive | LineFit, arguments: argparse.Namespace, simulating: float) -> Report:
    model = problem.model
    start = model.serialize()
    with output.Progress() as progress:
        passes = problem.solve(
            backend=arguments.backend, threads=arguments.threads, callback=progress
        )
    last = passes[-1]
    # Each pass has a cost of its own; only that of the last can be compared with the end.
    model.deserialize(start)
    start_cost = model.calc_cost()
    model.deserialize(last.x)
    compiling, total = (sum(done.seconds[key] for done in passes) for key in ("compile", "total"))
    keys = "converged", "status", "start_cost", "end_cost", "iterations"
    return {key: getattr(last, key) for key in (*keys, "backend", "parameters")} | {
        "start_cost": start_cost,
        "iterations": sum(done.iterations for done in passes),
        "warnings": list(last.warnings),
        "seconds": {"read": simulating, "compile": compiling, "solve": total - compiling},
        "passes": [{key: getattr(done, key) for key in keys} for done in passes],
    }


def _drive_report(drive: Drive, warnings: list[str]) -> Report:
    from arael.demos import Slam

    poses, is_slam = drive.pose_errors(), isinstance(drive.model, Slam)
    report: Report = {}
    errors = {"position_m": poses.position, "attitude_degrees": np.degrees(poses.angle)}
    if is_slam:
        landmarks = drive.landmark_errors(_MOST_LANDMARKS)
        errors |= {
            "centred_position_m": poses.centred,
            "landmark_m": np.linalg.norm(landmarks.error, axis=1),
            "landmark_relative": landmarks.relative,
        }
        if len(poses.position) < _FEW_POSES:
            warnings.append(f"under {_FEW_POSES} poses give too short a baseline for a good map")
        sigma = np.full(landmarks.error.shape, np.nan)
        if np.isfinite(landmarks.covariance).all():
            errors["landmark_sigmas"] = landmarks.mahalanobis
            sigma = ar.ellipsoid(landmarks.covariance).semi_axes
        else:
            warnings.append("the solution is singular, so there are no sigmas; try more poses")
        report["landmarks"] = {
            "nearest_pose": landmarks.pose,
            "distance": landmarks.distance,
            "error": errors["landmark_m"],
            "sigma": sigma,
        }
    report["errors"] = {
        name: dict(zip(("median", "p90", "max"), np.percentile(values, [50, 90, 100]), strict=True))
        for name, values in errors.items()
    }
    return report


def _drive_text(drive: Drive, report: Report) -> list[str]:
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


def _line_report(fit: LineFit) -> Report:
    names, found = ("slope", "intercept"), (fit.model.slope, fit.model.intercept)
    lines = {
        "truth": fit.truth,
        "least_squares": fit.least_squares,
        "values": found,
        "errors": np.subtract(found, fit.truth),
    }
    return {key: dict(zip(names, line, strict=True)) for key, line in lines.items()}


def _line_text(fit: LineFit, report: Report) -> list[str]:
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
