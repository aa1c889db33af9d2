"""`arael demo`."""

import json
import sys

import pytest

from arael._cli import main, output


@pytest.fixture
def demo(capsys):
    def run(*arguments):
        status = main(["demo", *map(str, arguments)])
        return status, *capsys.readouterr()

    return run


def test_the_first_command_converges_and_fits_a_screen(demo):
    status, out, err = demo("slam")
    assert (status, err) == (0, "")
    assert out.startswith("SLAM: 60 poses, 240 landmarks, 1,080 parameters\n")
    assert "Converged after" in out
    assert "patent 12,346,118" in out
    assert len(out.splitlines()) <= 24
    assert max(map(len, out.splitlines())) <= 80


@pytest.mark.parametrize(("name", "parameters"), [("slam", 1080), ("loc", 360), ("linear", 2)])
def test_json_has_the_documented_keys(demo, name, parameters):
    status, out, _ = demo(name, "--json")
    report = json.loads(out)
    assert (status, report["converged"], report["status"]) == (0, True, "converged")
    assert (report["parameters"], report["warnings"]) == (parameters, [])
    assert report["start_cost"] > report["end_cost"] == report["passes"][-1]["end_cost"]
    assert report["iterations"] == sum(done["iterations"] for done in report["passes"])
    assert set(report["seconds"]) == {"read", "compile", "solve"}
    errors = report["errors"]
    if name == "slam":
        assert errors["landmark_relative"]["median"] < 0.01
        assert len(report["landmarks"]["sigma"]) == 240
    elif name == "loc":
        assert errors["position_m"]["max"] < 0.05
    else:
        assert errors["slope"] == pytest.approx(report["values"]["slope"] - 0.8)
        assert abs(errors["slope"]) < 0.03


def test_the_options_reach_the_solve(demo):
    def solved(*arguments):
        return json.loads(demo("slam", "--poses", 20, "--json", *arguments)[1])

    plain, sparse = solved(), solved("--backend", "sparse", "--threads", 2)
    assert (sparse["backend"], sparse["parameters"]) == ("sparse", 20 * 6 + 80 * 3)
    assert sparse["end_cost"] == pytest.approx(plain["end_cost"], rel=1e-6)
    assert solved("--landmarks", 7)["parameters"] == 20 * 6 + 7 * 3
    assert solved("--seed", 1)["start_cost"] != pytest.approx(plain["start_cost"], rel=1e-4)
    assert 0 < abs(solved("--dtype", "float32")["start_cost"] / plain["start_cost"] - 1) < 1e-4


@pytest.mark.parametrize(
    "arguments",
    [
        "slam --landmarks 1",
        "slam --poses 2",
        "slam --poses 3 --seed 8",  # a landmark ends up inside a camera
        "loc --poses 1",
        "loc --landmarks 1",
    ],
)
def test_tiny_problems_are_solved(demo, arguments):
    status, out, err = demo(*arguments.split())
    assert (status, "too short a baseline" in err) == (0, "slam --poses" in arguments)
    assert "nan" not in out


@pytest.mark.parametrize(
    ("name", "file", "start"),
    [("slam", "a.png", b"\x89PNG"), ("loc", "b.SVG", b"<?xml"), ("linear", "c.pdf", b"%PDF")],
)
def test_plots_take_the_format_of_their_name(demo, tmp_path, name, file, start):
    pytest.importorskip("matplotlib")
    assert demo(name, "--plot", tmp_path / file)[0] == 0
    assert (tmp_path / file).read_bytes().startswith(start)


def test_a_terminal_sees_progress_that_is_then_wiped(demo, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr(output.Progress.__init__, "__defaults__", (0,))
    _, out, err = demo("linear", "--json")
    assert json.loads(out)["converged"]
    assert "iteration 1: cost" in err
    assert err.endswith("\r\x1b[K")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("slam --poses 1", "one pose cannot tell"),
        ("slam --seed -1", "seed must be"),
        ("linear --poses 5", "has no poses"),
        ("loc --backend nothing", "nothing"),
        ("loc --plot map.xyz", "xyz"),
        ("loc --plot absent/map.png", "folder does not exist"),
    ],
)
def test_bad_input_is_refused(demo, arguments, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    status, out, err = demo(*arguments.split())
    assert (status, out, list(tmp_path.iterdir())) == (2, "", [])
    assert message in err
