"""`arael solve`, from files to files."""

import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from arael import io
from arael._cli import main


@pytest.fixture
def solve(tmp_path, monkeypatch, capsys, walk, scramble, scene):
    """Runs the command in a folder that holds flat.g2o, round.g2o and scene.txt."""
    monkeypatch.chdir(tmp_path)
    io.write_pose_graph(scramble(walk(2)), "flat.g2o")
    io.write_pose_graph(scramble(walk(3, landmarks=4, priors=1)), "round.g2o")
    noise = np.random.default_rng(0).normal(size=scene.pixels.shape)
    io.write_bal(replace(scene, pixels=scene.pixels + noise), "scene.txt")

    def run(line, status=0):
        assert main(["solve", *line.split()]) == status
        out, err = capsys.readouterr()
        return json.loads(out) if "--json" in line else out + err

    return run


@pytest.mark.parametrize(
    ("source", "target"),
    [
        ("flat.g2o", "out.graph"),
        ("flat.g2o", "flat.g2o"),
        ("round.g2o", "out.g2o.gz"),
        ("scene.txt", "out"),
    ],
)
def test_a_written_file_reads_back_with_the_same_cost(source, target, solve):
    report = solve(f"{source} -o {target} --json")
    assert (report["converged"], report["status"], report["warnings"]) == (True, "converged", [])
    assert report["end_cost"] < report["start_cost"] / 10
    assert {"iterations", "backend", "parameters"} < report.keys()
    seconds = report["seconds"]
    parts = seconds.keys() - {"read", "compile", "solve"}
    assert 0 < sum(seconds[part] for part in parts) <= seconds["solve"]
    assert solve(f"{target} --json")["start_cost"] == pytest.approx(report["end_cost"], rel=1e-9)


def test_exports(solve, tmp_path):
    solve("round.g2o -o out.g2o")
    solve("round.g2o -o out.TUM")
    np.testing.assert_allclose(np.loadtxt("out.TUM")[:, 1:], io.read("out.g2o").poses)
    solve("scene.txt -o out.ply")
    assert "element vertex 45" in (tmp_path / "out.ply").read_text()


@pytest.mark.parametrize(
    ("source", "picture", "start"),
    [
        ("flat.g2o", "a.png", b"\x89PNG"),
        ("round.g2o", "a.pdf", b"%PDF"),
        ("scene.txt", "a", b"\x89PNG"),
    ],
)
def test_plots(source, picture, start, solve, tmp_path):
    pytest.importorskip("matplotlib")
    solve(f"{source} --plot {picture}")
    assert (tmp_path / picture).read_bytes().startswith(start)


def test_rejected_edges_are_listed_with_exact_ids_and_lines(solve, walk, spoil, tmp_path):
    io.write_pose_graph(replace(spoil(walk(2), 2, 3, 3), ids=np.arange(60) + 2**60), "bad.g2o")
    lines = (tmp_path / "bad.g2o").read_text().splitlines()
    rejected = solve("bad.g2o --loss gnc --json")["rejected"]
    assert [edge["line"] for edge in rejected] == [len(lines) - 1, len(lines)]
    text = solve("bad.g2o --loss gnc:5")
    for edge in rejected:
        first, second = map(int, lines[edge["line"] - 1].split()[1:3])
        assert edge["ids"] == [first, second]
        assert f"line {edge['line']}: {first} -> {second}" in text


def test_a_spent_budget_is_status_1(solve):
    text = solve("flat.g2o --init file --max-iters 2 --verbose", status=1)
    assert "used up --max-iters" in text
    assert text.count("lambda=") == 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("absent.g2o", "absent.g2o"),
        ("short.g2o", "short.g2o:2:"),
        ("huge.g2o --init file", "huge.g2o:3:"),
        ("behind.txt", "behind.txt:2:"),
        ("flat.g2o --loss hubert", "choose from gnc, huber"),
        ("flat.g2o --backend sprase", "did you mean 'sparse'"),
        ("flat.g2o --plot nowhere/a.png", "folder does not exist"),
        ("flat.g2o -o a.ply", "is for bundle adjustment"),
        ("round.g2o -o a.graph", "TORO format has no landmarks"),
        ("scene.txt -o a.tum", "is for pose graphs"),
        ("scene.txt --loss gnc", "is for pose graphs"),
        ("scene.txt --init chordal", "is for pose graphs"),
    ],
)
def test_bad_input_is_status_2_and_changes_no_file(line, message, solve, tmp_path):
    (tmp_path / "short.g2o").write_text("VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 0\n")
    (tmp_path / "huge.g2o").write_text(
        "VERTEX_SE2 0 0 0 0\nVERTEX_SE2 1 1e200 0 0\nEDGE_SE2 0 1 1 0 0 1 0 0 1 0 1\n"
    )
    (tmp_path / "behind.txt").write_text("1 1 1\n0 0 1 1\n0 0 0 0 0 0 1 0 0\n1 1 0\n")
    (tmp_path / "out").write_text("precious")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert message in solve(f"-o out {line}", status=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_solve_imports_no_heavy_library(solve):
    script = (
        "import sys; from arael._cli import main; "
        "main(['solve', 'flat.g2o']); main(['solve', 'round.g2o']); "
        "sys.exit(str({'scipy', 'sympy', 'matplotlib'} & set(sys.modules)))"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stderr == "set()\n"
