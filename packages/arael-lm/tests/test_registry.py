"""The registry, against real packages on the path of a fresh interpreter."""

import os
import subprocess
import sys
import textwrap
import zipfile

import numpy as np
import pytest

from arael_lm import (
    BackendError,
    BlockPattern,
    StructureError,
    create_backend,
    minimize,
    prepare_backend,
)

PLUGIN = """
from arael_lm import create_backend

asked = []

class Good(type(create_backend("dense"))):
    score, why = 200, None

    def __init__(self, threads=1, flavour=None):
        super().__init__()
        self.settings = threads, flavour

    @classmethod
    def suitability(cls, pattern):
        return cls.score

    @classmethod
    def unavailable(cls):
        asked.append(cls.__name__)
        return cls.why

class Absent(Good):
    score, why = 300, "run: pip install absent"

class Heavy(Good):
    score = 100

class Moody(Good):
    @classmethod
    def suitability(cls, pattern):
        raise RuntimeError("no score")

    @classmethod
    def unavailable(cls):
        raise OSError("no driver")
"""
ENTRY_POINTS = """
[arael.solvers]
good = plugin:Good
absent = plugin:Absent
heavy = plugin:Heavy
moody = plugin:Moody
broken = no_such_module:Solver
quitter = quitter:Solver
stranger = plugin:asked
"""


@pytest.fixture
def run(tmp_path):
    info = tmp_path / "plugin-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugin\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    (tmp_path / "plugin.py").write_text(PLUGIN)
    (tmp_path / "quitter.py").write_text("raise SystemExit(3)")

    def run(code):
        command = [sys.executable, "-c", "from arael_lm import *\n" + textwrap.dedent(code)]
        environment = {**os.environ, "PYTHONPATH": str(tmp_path)}
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        return done.stdout.splitlines()

    return run


def test_broken_entry_points_take_nothing_else_down(run):
    lines = run("for name, info in backends().items(): print(name, info.available, info.reason)")
    listed = dict(line.split(" ", 1) for line in lines if " " in line)
    assert listed["dense"] == listed["good"] == "True None"
    assert listed["absent"] == "False run: pip install absent"
    for name, cause in [
        ("broken", "No module named 'no_such_module'); reinstall or remove plugin"),
        ("quitter", "SystemExit"),
        ("moody", "no driver"),
        ("stranger", "not an LmSolver"),
    ]:
        assert listed[name].startswith("False")
        assert cause in listed[name]


def test_auto_warns_once_and_asks_no_further_than_the_winner(run):
    assert run("""
        load_backends()
        import plugin
        print(plugin.asked)

        class Square(LmProblem):
            pattern = BlockPattern([1])
            def cost(self, x): return (x[0] - 2) ** 2
            def linearize(self, x, g, h):
                g[:], h.values[:] = 2 * (x - 2), 2
                return self.cost(x)

        result = minimize(Square(), [0.0])
        print(result.backend, round(result.x[0], 9), plugin.asked)
        print(*result.warnings)
    """) == [
        "['Absent', 'Good']",
        "good 2.0 ['Absent', 'Good']",
        "Using back end 'good' because 'absent' is not available: run: pip install absent",
    ]


def test_options_reach_the_back_end_and_absence_is_explained(run):
    assert run("""
        print(prepare_backend("good", BlockPattern([1]), threads=3, flavour="x").solver.settings)
        try:
            load_backends("absent")
        except BackendError as error:
            print(error)
    """) == ["(3, 'x')", "back end 'absent' is not available: run: pip install absent"]


@pytest.mark.parametrize("zipped", [False, True])
def test_a_name_that_several_packages_register_is_never_taken_in_silence(run, tmp_path, zipped):
    for package in ("aaa", "zzz"):
        info = tmp_path / f"{package}-1.0.dist-info"
        info.mkdir()
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1.0\n")
        points = "dense = plugin:Heavy\ntwin = plugin:Heavy\nauto = plugin:Heavy\n"
        (info / "entry_points.txt").write_text("[arael.solvers]\n" + points)
    (tmp_path / "plugin-1.0.dist-info" / "entry_points.txt").unlink()
    zipfile.ZipFile(tmp_path / "empty.zip", "w").close()  # on the path, it calls for importlib
    lines = run(f"""
        import sys
        sys.path += [{str(tmp_path / "empty.zip")!r}] * {zipped}
        for name in ("auto", "dense", "zzz:dense", "aaa:twin", "aaa:auto"):
            prepared = prepare_backend(name, BlockPattern([1]))
            print(prepared.name, type(prepared.solver).__name__, len(prepared.warnings))
        print(prepare_backend("dense", BlockPattern([1])).warnings[0])
        try:
            create_backend("twin")
        except BackendError as error:
            print(error)
    """)
    assert lines[:5] == [
        "dense DenseSolver 2",
        "dense DenseSolver 2",
        "zzz:dense Heavy 0",
        "aaa:twin Heavy 0",
        "aaa:auto Heavy 0",
    ]
    assert "ask for 'aaa:dense'" in lines[5]
    assert "choose 'aaa:twin' or 'zzz:twin'" in lines[6]


def test_import_is_light(run):
    heavy = "{'scipy', 'asyncio', 'importlib.metadata', 'numpy.random'}"
    assert run(f"import sys, arael_lm.graph; print({heavy} & set(sys.modules))") == ["set()"]


def test_bad_names_and_options():
    with pytest.raises(BackendError, match="did you mean 'dense'"):
        create_backend("dence")
    with pytest.raises(BackendError, match=r"'dense' does not take.*colour"):
        create_backend("dense", colour=1)
    with pytest.raises(ValueError, match="threads is 0, but must be an integer >= 1"):
        create_backend("dense", threads=0)
    with pytest.raises(TypeError, match="LmSolver instance"):
        prepare_backend(type(create_backend("dense")), BlockPattern([1]))


def test_prepared_back_end_is_analysed_once_and_checked(rosenbrock):
    class Counting(type(create_backend("dense"))):
        analyses = 0

        def analyze(self, pattern, dtype):
            self.analyses += 1
            super().analyze(pattern, dtype)

    prepared = prepare_backend(Counting(), BlockPattern([2]))
    for start in ([-1.2, 1], [3, 3]):
        np.testing.assert_allclose(minimize(rosenbrock, start, backend=prepared).x, 1)
    assert (prepared.name, prepared.solver.analyses) == ("Counting", 1)
    assert prepare_backend(create_backend("dense"), prepared.pattern).name == "dense"
    with pytest.raises(ValueError, match="prepared for float64"):
        minimize(rosenbrock, np.zeros(2, np.float32), backend=prepared)
    with pytest.raises(ValueError, match="another pattern"):
        prepare_backend(prepared, BlockPattern([1, 1]))


def test_structure_error_keeps_its_blocks(rosenbrock):
    class Refusing(type(create_backend("dense"))):
        def analyze(self, pattern, dtype):
            raise StructureError("too far apart", (0, 5))

    with pytest.raises(StructureError) as caught:
        minimize(rosenbrock, [0, 0], backend=Refusing())
    assert caught.value.blocks == (0, 5)
