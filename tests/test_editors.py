"""Models declared as the manual shows pass mypy and pyright, and both catch mistakes in them."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
BLOCK = re.compile(r"^```python\n(.*?)^```", re.MULTILINE | re.DOTALL)
PAGES = ["README.md", "docs/tutorial.md", "docs/models.md", "docs/marginalization.md"]

# Each line that ends in "# wrong" must be reported, and no other.
MISTAKES = """
from typing import Literal, assert_type

import numpy as np

import arael as ar


@ar.model
class Pose(ar.Item):
    pos: ar.Param[ar.Vec2]
    heading: ar.Param[float] = 0.0
    frame: ar.SE3 = ar.field((0, 0, 0, 0, 0, 0, 1))
    bias: ar.Param[ar.Vec[Literal[4]]] = ar.field((0, 0, 0, 0))
    weights: ar.Mat[Literal[2], Literal[4]] = ar.field(np.ones((2, 4)))


@ar.model
class Edge(ar.Item):
    a: ar.Ref[Pose]
    delta: ar.Vec2

    @ar.constraint
    def error(self) -> ar.Vec2:
        assert_type(self.a.pos, ar.Vec2)
        return self.a.pos - self.delta

    def misspelt(self) -> object:
        return self.a.poss  # wrong


@ar.model
class Path(ar.Root):
    poses: ar.Table[Pose] = ar.field()
    edges: ar.Deque[Edge] = ar.field()
    sigma: float = 1.0


path = Path(poses=[Pose(pos=(0, 0))])
ref = path.poses.append(Pose(pos=np.zeros(2), heading=1, weights=[[1, 2, 3, 4], [5, 6, 7, 8]]))
path.edges.appendleft(Edge(a=ref, delta=[1, 0.5]))
path.edges.append(Edge(a=0, delta=ar.Vec2(1, 0)))
path.poses[ref].pos = (1, 2)
assert path.poses[path.edges[0].a].fix("pos").heading == int(path.edges[0].a) == 1
assert_type(path.solve(), ar.LmResult)
assert_type(path.poses[0].frame, ar.SE3)


def mistakes() -> None:
    Pose(pos=(0, 0), headng=0)  # wrong
    Pose(pos=(0, 0), heading="x")  # wrong
    Pose(pos="xy")  # wrong
    Pose()  # wrong
    Path(sigmaa=1)  # wrong
    Edge(a=path.edges[0], delta=(0, 0))  # wrong
    path.poses[0].poss = (1, 2)  # wrong
    path.poses.append(path.edges[0])  # wrong
    path.solv()  # wrong
"""


def mypy(folder):
    command = ["mypy", "--check-untyped-defs", "--follow-imports=silent", "."]
    report = run_module(folder, *command).stdout
    return {(name, int(line)) for name, line in re.findall(r"(\w+\.py):(\d+): error", report)}


def pyright(folder):
    report = run_module(folder, "pyright", "--pythonpath", sys.executable, "--outputjson").stdout
    found = json.loads(report)["generalDiagnostics"]
    errors = [entry for entry in found if entry["severity"] == "error"]
    return {(Path(error["file"]).name, error["range"]["start"]["line"] + 1) for error in errors}


def run_module(folder, module, *arguments):
    pytest.importorskip(module)
    environment = {**os.environ, "PYRIGHT_PYTHON_IGNORE_WARNINGS": "1"}
    command = [sys.executable, "-m", module, *arguments]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize("checker", [mypy, pyright])
def test_the_manual_is_clean_and_mistakes_are_caught(checker, tmp_path):
    for page in PAGES:
        code = "\n".join(BLOCK.findall((ROOT / page).read_text(encoding="utf-8")))
        (tmp_path / f"{Path(page).stem}.py").write_text(code, encoding="utf-8")
    (tmp_path / "mistakes.py").write_text(MISTAKES)
    lines = enumerate(MISTAKES.splitlines(), 1)
    assert checker(tmp_path) == {("mistakes.py", k) for k, text in lines if text.endswith("wrong")}


def test_what_the_checkers_accept_also_runs():
    names = {"__name__": __name__}
    exec(MISTAKES, names)
    assert names["path"].poses[1].weights.shape == (2, 4)
    assert names["path"].poses[0].pos == pytest.approx((1, 0))
