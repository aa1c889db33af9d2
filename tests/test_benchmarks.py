"""The benchmarks' own cost functions and harness. Nothing here depends on a time."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("scipy")
sys.path.insert(0, str(Path(__file__).parent.parent))

from benchmarks.harness import process
from benchmarks.harness.options import Options
from benchmarks.harness.report import Report
from benchmarks.peers import verdicts
from benchmarks.peers.contestants import ARAEL, Contestant, arael_command
from benchmarks.peers.race import Entry, Race, Sample, _best
from benchmarks.peers.rows import Row
from benchmarks.problems import costs, drives, files
from benchmarks.problems.curves import CURVES
from benchmarks.problems.slam import Scene
from benchmarks.problems.walks import walk

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="the harness needs POSIX")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("M3500", 2566667.659),
        ("city10000", 654162688.5),
        ("intel", 551.7357308),
        ("MIT", 4414181663),
        ("sphere2500", 2547810.899),
        ("parking-garage", 16720.01817),
        ("tinyGrid3D", 213.0643706),
    ],
)
def test_graph_cost_is_the_known_start_cost(data_dir, name, expected):
    graph = files.read_graph(data_dir / "g2o" / f"{name}.g2o")
    assert costs.graph_cost(graph, graph.poses) == pytest.approx(expected, rel=1e-8)


def test_bundle_cost_is_the_known_start_cost(data_dir):
    bundle = files.read_bundle(data_dir / "bal" / "problem-49-7776-pre.txt")
    assert costs.bundle_cost(bundle, bundle.values) == pytest.approx(1701824.921, rel=1e-8)


def test_slam_cost_is_the_models():
    model = drives.clean_model("slam", 8)
    model.gamma = 3.0  # so that saturation matters
    scene = Scene.of(model)
    start = np.append(scene.poses, scene.landmarks)
    assert scene.cost(start) == pytest.approx(model.calc_cost(), rel=1e-10)


@pytest.mark.parametrize("curve", CURVES.values(), ids=CURVES)
def test_peers_are_given_true_jacobians(curve):
    x, values = np.linspace(0, curve.span, 50), np.array(curve.truth)
    columns = [curve.function(x, *(values + 1e-30j * e)).imag / 1e-30 for e in np.eye(len(values))]
    np.testing.assert_allclose(curve.jacobian(x, *values), np.transpose(columns), atol=1e-10)


def test_a_process_reports_its_own_peak_memory(tmp_path):
    def peak(size):
        command = [sys.executable, "-S", "-c", f"data = b'x' * {size}; print('{{}}')"]
        return process.run(command, cache=tmp_path, limit=60).megabytes

    assert peak(0) < 25  # less than this process has
    assert peak(100_000_000) > 100


@pytest.mark.parametrize(
    ("code", "limit", "error", "message"),
    [
        ("import time; time.sleep(60)", 0.1, process.Skipped, "time limit"),
        ("raise SystemExit('no such file')", 60, process.Failed, "status 1: no such file"),
    ],
)
def test_a_process_without_a_result_gives_the_reason(tmp_path, code, limit, error, message):
    with pytest.raises(error, match=message):
        process.run([sys.executable, "-c", code], cache=tmp_path, limit=limit)


def sample(seconds, setting="", cost=1.0):
    return Sample(setting, 1, seconds, seconds, 0.0, None, None, cost, "")


def test_a_setting_wins_by_its_median_and_not_by_one_lucky_run():
    trials = [sample(t, "lucky") for t in (1, 5, 6)] + [sample(t, "steady") for t in (4, 2, 3)]
    assert _best([*trials, sample(0.1, "astray", cost=2.0)], 1.0) == sample(3, "steady")


def test_ratios_are_taken_within_rounds_where_both_ran_in_all():
    ours, theirs, rare = (
        Entry("", 1, samples=list(map(sample, times))) for times in ([1, 2, 4], [8, 4, 4], [10])
    )
    assert theirs.over(ours) == [8, 2, 1]
    assert rare.over(ours) == [5]


def test_a_race_scores_solutions_and_reports_who_is_absent(tmp_path, monkeypatch):
    monkeypatch.setenv("ARAEL_DATA", str(tmp_path))
    graph = walk(40, 2)
    path = files.write_graph(graph, tmp_path / "walk.g2o")
    boast = json.dumps({"seconds": 1e-9, "iterations": 1, "end_cost": 0})
    idle = Contestant(
        lambda _, solution, threads: ["sh", "-c", 'cp "$0" "$1"; echo "$2"', path, solution, boast],
        threads=(1,),
        load=lambda solution: files.read_graph(solution).poses,
    )
    entrants = {
        ARAEL: lambda: arael_command(path, "file"),
        "idle": lambda: idle,
        "absent": lambda: arael_command(files.public_file("M3500"), "file"),
    }
    row = Row(lambda values: costs.graph_cost(graph, values), entrants, suffix=".g2o")
    report = Report("race", Options([], repeats=2, quick=True, out=tmp_path, scratch=tmp_path))

    outcome = Race("walk", row, report).run()
    verdicts.judge(report, {"walk": outcome})

    reached = {entry.name: outcome.reached(entry) for entry in outcome.entries}
    assert reached == {ARAEL: True, "idle": False}
    assert all(entry.identical for entry in outcome.entries)
    assert report.finish() == 0
    assert "set ARAEL_DATA" in (tmp_path / "race.md").read_text()
    targets = json.loads((tmp_path / "race.json").read_text())["targets"]
    verdict = {target["claim"]: target["verdict"] for target in targets}
    assert verdict["Runs of arael that miss the optimum"] == "met"
    assert verdict["Bundles: Ceres / arael, the least"] == "not measured"
