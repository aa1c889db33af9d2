"""False loop closures beside GTSAM's GNC: `python -m benchmarks.false_closures [options]`.

False closures join random poses, with the information of a true one, until they are the given share
of all closures. Even seeds measure any rotation, and odd ones nearly none. The error is the largest
distance from the map of the clean graph, as a share of its size. GTSAM is told the odometry, and
is stopped after `--patience` seconds, which makes the ratio a lower bound, marked ">". With
`--seeds 5` there are 44 races, so the whole takes at most 44 times that patience and a minute.
"""

import argparse
import multiprocessing
import tempfile
from dataclasses import replace
from multiprocessing.connection import Connection
from pathlib import Path
from statistics import geometric_mean
from time import process_time

import numpy as np

import arael as ar
from arael.io import Edges, PoseGraph
from arael.problems import pose_graph_config, solve_pose_graph
from benchmarks.problems.files import data_folder

GRAPHS = ("intel", "M3500", "kitti_00", "sphere2500")


def is_odometry(graph: PoseGraph) -> np.ndarray:
    return np.asarray(np.abs(graph.edges.rows[:, 0] - graph.edges.rows[:, 1]) == 1)


def spoilt(graph: PoseGraph, share: float, seed: int) -> PoseGraph:
    rng, edges, size = np.random.default_rng(seed), graph.edges, graph.dimension
    closures = np.flatnonzero(~is_odometry(graph))
    count = round(len(closures) * share / (1 - share))
    rows = np.sort(rng.integers(len(graph.poses) - 2, size=(count, 2)), axis=1) + np.array([0, 2])
    shift, turn = (0.3, 0.17) if seed % 2 else (1, 3)
    turns = rng.normal(0, turn, (count, 1 if size == 2 else 3))
    false = np.c_[rng.normal(0, shift, (count, size)), turns if size == 2 else ar.Quat.exp(turns)]
    information = edges.information[rng.choice(closures, count)]
    columns = np.r_[edges.rows, rows], np.r_[edges.measurements, false]
    return replace(graph, edges=Edges(*columns, np.r_[edges.information, information]))


def with_gtsam(path: Path, graph: PoseGraph, results: Connection) -> None:
    import gtsam

    is_3d = graph.dimension == 3
    factors, start = gtsam.readG2o(str(path), is_3d)
    noise = gtsam.noiseModel.Isotropic.Sigma(6 if is_3d else 3, 1e-4)
    if is_3d:
        factors.addPriorPose3(0, start.atPose3(0), noise)
    else:
        factors.addPriorPose2(0, start.atPose2(0), noise)
    settings = gtsam.GncLMParams()
    settings.setKnownInliers([*np.flatnonzero(is_odometry(graph)).tolist(), len(graph.edges)])
    results.send("ready")
    started = process_time()
    values = gtsam.GncLMOptimizer(factors, start, settings).optimize()
    seconds, utilities = process_time() - started, gtsam.utilities
    positions = utilities.extractPose3(values)[:, 9:] if is_3d else utilities.extractPose2(values)
    results.send((seconds, positions[:, : graph.dimension]))


def run_peer(graph: PoseGraph, patience: float) -> tuple[float, np.ndarray | None]:
    with tempfile.TemporaryDirectory() as scratch:
        ar.io.write_pose_graph(graph, Path(scratch, "graph.g2o"))
        receiver, sender = multiprocessing.Pipe(duplex=False)
        arguments = Path(scratch, "graph.g2o"), graph, sender
        process = multiprocessing.Process(target=with_gtsam, args=arguments)
        process.start()
        sender.close()
        receiver.recv()
        result = receiver.recv() if receiver.poll(patience) else (patience, None)
        process.kill()
        process.join()
        return result


def race(name: str, share: float, seeds: int, patience: float) -> float:
    graph = ar.io.read_pose_graph(data_folder() / "g2o" / f"{name}.g2o")
    clean = solve_pose_graph(graph).data.poses[:, : graph.dimension]
    if graph.missing.all():  # both start from the odometry
        columns = graph.edges.rows, graph.edges.measurements
        chain = replace(graph, edges=Edges(*(column[is_odometry(graph)] for column in columns)))
        graph = graph.with_values(
            solve_pose_graph(chain, config=pose_graph_config(max_iters=0)).data.poses
        )

    def error(positions: np.ndarray) -> float:
        distances = np.linalg.norm(positions[:, : graph.dimension] - clean, axis=1)
        return float(distances.max() / np.ptp(clean, axis=0).max())

    solve_pose_graph(spoilt(graph, 0.01, 0), loss="gnc")  # compiles and imports
    errors, peer_errors, ratios, times = [], [], [], []
    for seed in range(seeds if share else 1):
        given = spoilt(graph, share, seed)
        started = process_time()
        errors.append(error(solve_pose_graph(given, loss="gnc").data.poses))
        times.append(process_time() - started)
        peer_seconds, positions = run_peer(given, patience)
        ratios.append(peer_seconds / times[-1])
        peer_errors += [] if positions is None else [error(positions)]
    ratio, bound = geometric_mean(ratios), " " if len(peer_errors) == len(errors) else ">"
    speed = f"{max(times):8.2f} {bound}{ratio:6.1f}"
    peer = f"{max(peer_errors):.2%}" if peer_errors else "stopped"
    print(f"{name:<11} {share:5.0%} {max(errors):11.2%} {peer:>11} {speed}")
    return ratio


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=GRAPHS, default=GRAPHS, metavar="NAME")
    parser.add_argument("--shares", nargs="+", type=float, default=(0, 0.1, 0.5))
    parser.add_argument("--seeds", type=int, default=1, help="default 1; the full run has 5")
    parser.add_argument("--patience", type=float, default=8, metavar="SECONDS", help="default 8")
    given = parser.parse_args()
    print("graph       false worst error     GTSAM's  seconds   ratio")
    ratios = [race(n, s, given.seeds, given.patience) for n in given.only for s in given.shares]
    print(f"geometric mean of the ratios: {geometric_mean(ratios):.1f}")


if __name__ == "__main__":
    main()
