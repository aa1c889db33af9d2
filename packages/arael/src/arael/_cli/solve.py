"""`arael solve`: optimise a pose graph, a bundle adjustment problem or a COLMAP model."""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from time import perf_counter
from typing import TYPE_CHECKING, Any

import numpy as np

import arael as ar
from arael._cli import options, output
from arael._figures import save_figure
from arael._wording import listed
from arael.io._colmap.folder import check_colmap_writable
from arael.io._text.output import content_suffix
from arael_lm.arrays import Mask

if TYPE_CHECKING:
    from arael.io import BundleProblem, PoseGraph, Reconstruction
    from arael.problems import Solution

    Data = PoseGraph | BundleProblem | Reconstruction

_REFINEMENTS = {  # by keyword of `solve_bundle`: the flag that changes its default, and its help
    "refine_focal_length": ("--fix-focal-length", "hold the focal lengths"),
    "refine_distortion": ("--fix-distortion", "hold the distortion"),
    "refine_principal_point": (
        "--refine-principal-point",
        "free a COLMAP model's principal points",
    ),
    "refine_rigs": ("--refine-rigs", "free the poses of a COLMAP model's cameras in their rigs"),
}
_GRAPH_SUFFIXES = (".g2o", ".graph", ".toro", ".tum")
_BUNDLE_SUFFIXES = (".ply", ".bal")


def add_parser(commands: options.Commands) -> argparse.ArgumentParser:
    parser = commands.add_parser("solve", help="optimise a pose graph, a bundle or a COLMAP model")
    parser.add_argument(
        "file",
        metavar="FILE",
        help="g2o, TORO, BAL or Bundler, perhaps compressed; or a COLMAP folder",
    )
    parser.add_argument(
        "-o",
        "--output",
        metavar="OUT",
        help="write the result in the input's format, or as .g2o, .graph, .tum or .ply",
    )
    parser.add_argument(
        "--init",
        choices=("auto", "file", "chordal"),
        default="auto",
        help="start from the file's values, or from the edges alone; auto (default) takes the best",
    )
    parser.add_argument(
        "--loss",
        default="none",
        metavar="NAME[:SCALE]",
        help=f"gnc rejects false loop closures; or a robust loss: {', '.join(options.LOSSES)}",
    )
    parser.add_argument(
        "--trust",
        default="auto",
        metavar="LINES",
        help="the edges that gnc never rejects: auto (default; the odometry), none, or 1-99,150",
    )
    for keyword, (flag, help) in _REFINEMENTS.items():
        is_freed = flag.startswith("--refine")
        parser.add_argument(flag, dest=keyword, action="store_const", const=is_freed, help=help)
    parser.add_argument(
        "--colmap-format", choices=("binary", "text"), help="of OUT; by default the input's"
    )
    options.add_backend(parser)
    options.add_dtype(parser)
    parser.add_argument(
        "--max-iters", type=options.positive_integer, metavar="N", help="over all passes"
    )
    parser.add_argument("--plot", metavar="PNG", help="draw the data before and after")
    parser.add_argument("-v", "--verbose", action="store_true", help="trace every iteration")
    options.add_json(parser)
    return parser


def run(arguments: argparse.Namespace) -> int:
    loss = options.parse_loss(arguments.loss, {"gnc": ar.problems.Gnc, **options.LOSSES})
    options.check_plot(arguments.plot)
    started = perf_counter()
    data = ar.io.read(arguments.file)
    reading = perf_counter() - started
    write = (
        None
        if arguments.output is None
        else _writer(data, arguments.output, arguments.colmap_format)
    )
    try:
        solution = _solve(data, loss, arguments)
    except ar.NonFiniteError as error:
        raise _located(error, data, arguments.file) from None
    except ar.ModelError as error:
        if isinstance(data, ar.io.Reconstruction):
            raise options.UsageError(f"{arguments.file}: {error}") from None
        raise
    if write:
        write(solution.data, arguments.output)
    if arguments.plot is not None:
        from arael._cli.solve_plot import draw

        save_figure(draw(data, solution), arguments.plot)
    report = _report(solution, reading)
    return output.finish(report, _text(data, solution, report), arguments.json)


def _solve(data: Data, loss: Any, arguments: argparse.Namespace) -> Solution[Any]:
    import arael.problems as problems

    settings = {"verbose": arguments.verbose}
    if arguments.max_iters is not None:
        settings["max_iters"] = arguments.max_iters
    refinements = {
        name: value for name in _REFINEMENTS if (value := getattr(arguments, name)) is not None
    }
    if arguments.trust != "auto" and not isinstance(loss, problems.Gnc):
        raise options.UsageError("--trust is for --loss gnc; add that, or leave it out")
    with output.Progress() as progress:
        common = {name: getattr(arguments, name) for name in ("backend", "threads", "dtype")}
        common |= {"loss": loss, "callback": None if arguments.verbose else progress}
        if isinstance(data, ar.io.PoseGraph):
            for name in refinements:
                raise options.UsageError(f"{_REFINEMENTS[name][0]} is for bundles; leave it out")
            if arguments.trust != "auto":
                common["loss"] = problems.Gnc(loss.scale, _trusted_edges(arguments.trust, data))
            config = problems.pose_graph_config(**settings)
            return problems.solve_pose_graph(data, init=arguments.init, config=config, **common)
        if arguments.init == "chordal":
            raise options.UsageError("--init chordal is for pose graphs; leave it out")
        if isinstance(loss, problems.Gnc):
            raise options.UsageError("--loss gnc is for pose graphs; try huber or cauchy")
        return problems.solve_bundle(
            data, config=problems.bundle_config(**settings), **common, **refinements
        )


def _trusted_edges(text: str, graph: PoseGraph) -> Mask:
    lines = graph.edges.lines
    trusted = np.zeros(len(lines), dtype=bool)
    for part in () if text == "none" else text.split(","):
        first, dash, last = (word.strip() for word in part.partition("-"))
        if not (first.isdecimal() and (last.isdecimal() or not dash)):
            raise options.UsageError(
                f"--trust: expected auto, none or lines such as 1-99,150, got {part!r}"
            )
        chosen = (lines >= float(first)) & (lines <= float(last or first))
        if not chosen.any():
            raise options.UsageError(f"--trust: the file has no edge between poses on line {part}")
        trusted |= chosen
    return trusted


def _located(error: Exception, data: Data, path: str) -> Exception:
    """The line of the first measurement that is not finite at the file's values, or `error`."""
    if isinstance(data, ar.io.Reconstruction):
        cause = "a reprojection error, or its derivative, is not finite"
        remedy = "look for a huge number among the cameras, poses, points and keypoints"
        return ar.io.FileFormatError(path, None, cause, remedy)
    if isinstance(data, ar.io.PoseGraph):
        jacobian = ar.problems.pose_graph_model(data).calc_jacobian()
    else:
        jacobian = ar.problems.bundle_model(data).calc_jacobian()
    with np.errstate(all="ignore"):
        squares = jacobian.residuals**2 + jacobian.matrix.power(2).sum(axis=1)
    if np.isfinite(squares).all():
        return error
    row = int(np.argmin(np.isfinite(squares)))
    if isinstance(data, ar.io.PoseGraph):
        lines = getattr(data, jacobian.labels[row]).lines
        remedy = "look for a huge number in it or its vertices"
    else:
        lines, remedy = data.lines, "look for a huge number, or a point in its camera's own plane"
    cause = "the cost of this measurement, or its derivative, is not finite"
    return ar.io.FileFormatError(path, lines[int(jacobian.item(row))], cause, remedy)


def _writer(data: Data, path: str, colmap_format: str | None) -> Callable[[Any, str], None]:
    """The function that writes `data` to `path`; what would fail after the solve fails here."""
    suffix = content_suffix(path)
    if isinstance(data, ar.io.Reconstruction) and suffix != ".ply":
        if suffix in (*_GRAPH_SUFFIXES, ".bal", ".out", ".txt", ".bin"):
            raise options.UsageError(f"{path}: a COLMAP model is written to a folder, or as .ply")
        binary = data.binary if colmap_format is None else colmap_format == "binary"
        check_colmap_writable(data, path, binary)
        return partial(ar.io.write_colmap, binary=binary)
    if colmap_format:
        raise options.UsageError("--colmap-format is for a COLMAP folder; leave it out")
    ar.io.check_writable(path)
    if not isinstance(data, ar.io.PoseGraph):
        if suffix in _GRAPH_SUFFIXES:
            raise options.UsageError(f"{path}: {suffix} is for pose graphs; write .txt or .ply")
        if isinstance(data, ar.io.Reconstruction) or suffix == ".ply":
            return ar.io.write_ply
        return (
            ar.io.write_bundler
            if data.format == "bundler" and suffix != ".bal"
            else ar.io.write_bal
        )
    if suffix in _BUNDLE_SUFFIXES:
        raise options.UsageError(
            f"{path}: {suffix} is for bundle adjustment; write .g2o, .graph or .tum"
        )
    if suffix == ".tum":
        return ar.io.write_tum
    ar.io.pose_graph_format(data, path)
    return ar.io.write_pose_graph


def _report(solution: Solution[Any], reading: float) -> dict[str, Any]:
    keys = "converged status start_cost end_cost iterations backend parameters init warnings"
    report = {key: getattr(solution, key) for key in keys.split()}
    report |= {"ignored": dict(solution.ignored), "rejected": []}
    if len(rows := solution.rejected):
        graph = solution.data
        edges = rows, graph.ids[graph.edges.rows[rows]], graph.edges.lines[rows]
        report["rejected"] = [
            {"edge": row, "ids": ids, "line": line}
            for row, ids, line in zip(*(column.tolist() for column in edges), strict=True)
        ]
    return report | {"seconds": {"read": reading, **solution.seconds}}


def _text(data: Data, solution: Solution[Any], report: dict[str, Any]) -> str:
    seconds, rejected = report["seconds"], report["rejected"]
    rows = {
        "problem": repr(data).strip("<>"),
        "cost": f"{solution.start_cost:.10g} -> {solution.end_cost:.10g}",
        "status": "converged" if solution.converged else f"{solution.status}: {_advice(solution)}",
        "iterations": f"{solution.iterations}, from the {solution.init} start",
        "parameters": f"{solution.parameters}, on back end {solution.backend}",
        "seconds": ", ".join(f"{key} {seconds[key]:.3f}" for key in ("read", "compile", "solve")),
    }
    if solution.ignored:
        parts = [
            f"{count} {name if name.isprintable() else repr(name)}"
            for name, count in solution.ignored.items()
        ]
        rows["ignored"] = f"{listed(parts)}; the problem that was solved lacks these measurements"
    lines = [f"{name:<12}{value}" for name, value in rows.items()]
    if rejected:
        lines.append(f"{'rejected':<12}{len(rejected)} of {len(solution.data.edges)} edges")
        lines += [f"  line {e['line']}: {e['ids'][0]} -> {e['ids'][1]}" for e in rejected]
    return "\n".join(lines)


def _advice(solution: Solution[Any]) -> str:
    if solution.status is ar.Status.STALLED:
        return "No step lowers the cost, although this is no minimum."
    return solution.status.sentence.replace("max_iters", "--max-iters")
