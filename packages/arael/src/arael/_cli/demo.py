"""`arael demo`: solve a simulated problem, and compare the answer with the truth."""

from __future__ import annotations

import argparse
from time import perf_counter
from typing import TYPE_CHECKING

import numpy as np

import arael as ar
from arael._cli import demo_text, options, output
from arael._cli.demo_text import Report
from arael._figures import save_figure

if TYPE_CHECKING:
    from arael.demos import Drive, LineFit

_PATENT = "Outliers are capped by ar.saturate, which is opt-in: US patent 12,346,118."
_MOST_LANDMARKS = 500  # that are checked, as the time for each grows with the problem
_FEW_POSES = 15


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
    options.add_dtype(parser)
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
        sections = demo_text.of_line(problem, report)
    else:
        report |= _drive_report(problem, report["warnings"])
        sections = demo_text.of_drive(problem, report)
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


def _line_report(fit: LineFit) -> Report:
    names, found = ("slope", "intercept"), (fit.model.slope, fit.model.intercept)
    lines = {
        "truth": fit.truth,
        "least_squares": fit.least_squares,
        "values": found,
        "errors": np.subtract(found, fit.truth),
    }
    return {key: dict(zip(names, line, strict=True)) for key, line in lines.items()}
