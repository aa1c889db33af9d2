"""COLMAP models beside pycolmap: `python -m benchmarks.colmap [--only NAME ...] [--large]`.

Both refine the same disturbed model on one thread, without and with a Cauchy loss, and pycolmap
scores both results. It runs with COLMAP's settings, and again with the function tolerance of 1e-6
that lets it stop soonest. Times are processor seconds without reading and compiling.
`--large` solves 2,025 images and 3 million observations instead, and reports the peak memory.
"""

import argparse
import tempfile
from collections.abc import Callable
from pathlib import Path
from statistics import geometric_mean
from time import process_time
from typing import Any

import pycolmap

import arael as ar
from arael.problems import solve_bundle
from benchmarks.harness import process
from benchmarks.problems import scenes
from benchmarks.problems.files import data_folder

SCENES: dict[str, Callable[[], ar.io.Reconstruction]] = {
    "crane-mast": lambda: ar.io.read_colmap(data_folder() / "colmap" / "crane-mast"),
    "lund-door": lambda: ar.io.read_colmap(data_folder() / "colmap" / "lund-door"),
    "video": lambda: scenes.video(111, 4000),
    "survey": lambda: scenes.survey(7, 4000),
    "own-cameras": lambda: scenes.survey(6, 3000, shared=False),
}


def adjuster(reconstruction: Any, cauchy: bool, **settings: Any) -> Any:
    options = pycolmap.BundleAdjustmentOptions(print_summary=False, refine_sensor_from_rig=False)
    if cauchy:
        options.ceres.loss_function_type = pycolmap.LossFunctionType.CAUCHY
    for name, value in {"num_threads": 1, **settings}.items():
        setattr(options.ceres.solver_options, name, value)
    config = pycolmap.BundleAdjustmentConfig()
    for image_id in reconstruction.reg_image_ids():
        config.add_image(image_id)
    config.fix_gauge(pycolmap.BundleAdjustmentGauge.TWO_CAMS_FROM_WORLD)
    return pycolmap.create_default_bundle_adjuster(options, config, reconstruction)


def run_peer(folder: Path, cauchy: bool, **settings: Any) -> tuple[float, float, int]:
    """The seconds, the cost and the iterations of pycolmap."""
    reconstruction, started = pycolmap.Reconstruction(folder), process_time()
    summary = adjuster(reconstruction, cauchy, **settings).solve().ceres_summary
    steps = summary.num_successful_steps + summary.num_unsuccessful_steps
    return process_time() - started, 2 * summary.final_cost, steps


def race(name: str, cauchy: bool, scratch: Path) -> tuple[float, float]:
    scene, loss = scenes.disturbed(SCENES[name]()), ar.Cauchy(1.0) if cauchy else None
    ar.io.write_colmap(scene, scratch / "start")
    solve_bundle(scene, loss=loss, callback=lambda _: True)  # compiles
    started = process_time()
    solution = solve_bundle(scene, loss=loss)
    seconds = process_time() - started
    ar.io.write_colmap(solution.data, scratch / "solved")
    cost = run_peer(scratch / "solved", cauchy, max_num_iterations=0)[1]
    line = f"{name:<12} {'cauchy' if cauchy else 'none':<6} {seconds:7.3f} {solution.iterations:4}"
    ratios = []
    for settings in {}, {"function_tolerance": 1e-6}:
        peer_seconds, peer_cost, steps = run_peer(scratch / "start", cauchy, **settings)
        ratios.append(peer_seconds / seconds)
        line += f" | {peer_seconds:7.3f} {steps:4} {ratios[-1]:6.1f} {cost / peer_cost - 1:+9.1e}"
    print(line, flush=True)
    return ratios[0], ratios[1]


def large(scratch: Path, side: int, dense: bool) -> None:
    count = side * side
    scene = scenes.disturbed(
        scenes.orbit(count, 250 * count) if dense else scenes.survey(side, 270 * count)
    )
    print(scene, flush=True)
    ar.io.write_colmap(scene, scratch / "start")
    command = process.python(
        "arael", "solve", scratch / "start", "-o", scratch / "solved", "--json"
    )
    run = process.run(command, cache=scratch / "kernels", limit=3600)
    report, peak = run.output, run.megabytes / 1000
    seconds, cost = report["seconds"]["solve"], report["end_cost"]
    print(
        f"arael: {seconds:.1f} s, {report['iterations']} iterations, cost {cost:.8g}, {peak:.2f} GB"
    )
    print({part: round(value, 1) for part, value in report["seconds"].items()}, flush=True)
    peer_seconds, cost, steps = run_peer(scratch / "start", False, function_tolerance=1e-6)
    print(f"pycolmap (tolerance 1e-6): {peer_seconds:.1f} s, {steps} iterations, cost {cost:.8g}")
    print(f"pycolmap takes {peer_seconds / seconds:.1f} times as long")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=SCENES, default=list(SCENES), metavar="NAME")
    parser.add_argument("--large", nargs="?", type=int, const=45, metavar="IMAGES_PER_SIDE")
    parser.add_argument("--dense", action="store_true", help="with --large: most images overlap")
    arguments = parser.parse_args()
    pycolmap.logging.minloglevel = 2
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.large:
            large(Path(scratch), arguments.large, arguments.dense)
            return
        columns = "seconds  its  ratio  our cost"
        print(f"{'':<20}{'arael':<12} | {'pycolmap':<29} | pycolmap, tolerance 1e-6")
        print(f"{'scene':<12} {'loss':<6} seconds  its | {columns} | {columns}")
        ratios = [
            race(n, cauchy, Path(scratch)) for n in arguments.only for cauchy in (False, True)
        ]
        means = (f"{geometric_mean(column):.1f}" for column in zip(*ratios, strict=True))
        print("geometric means of the ratios:", " and ".join(means))


if __name__ == "__main__":
    main()
