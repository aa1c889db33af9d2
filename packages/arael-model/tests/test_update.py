"""`update` against a fresh solve of a copy."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import arael_model as am
from arael_lm import LmConfig, LmResult
from arael_model._solving import structure
from arael_sym import SE2, Vec2


@am.model
class Pose(am.Item):
    pose: am.Param[SE2]
    gps: Vec2 | None = None

    @am.constraint(guard=lambda self: self.gps is not None)
    def near_gps(self):
        return self.pose.translation - self.gps


@am.model
class Edge(am.Item):
    a: am.Ref[Pose]
    b: am.Ref[Pose]
    motion: SE2
    weight: float = 1.0

    @am.constraint
    def error(self, root):
        return ((self.a.pose * self.motion).inverse() * self.b.pose).log() * self.weight * root.gain


@am.model
class Mark(am.Item):
    pos: am.Param[Vec2]
    seer: am.Ref[Pose]
    seen: Vec2

    @am.constraint
    def sighting(self):
        return self.seer.pose.inverse() * self.pos - self.seen


@am.model
class Graph(am.Root):
    poses: am.Deque[Pose]
    edges: am.Arena[Edge]
    marks: am.Table[Mark]
    gain: float = 2.0


STRIDE = SE2((1, 0), 0.3)


def started():
    graph = Graph()
    graph.poses.append(Pose(pose=(0, 0, 0))).fix()
    return graph


def advance(graph, error=(0, 0, 0)):
    last = graph.poses.ref(-1)
    new = graph.poses.append(Pose(pose=last.pose * STRIDE * SE2.exp(error)))
    graph.edges.append(Edge(a=last, b=new, motion=STRIDE))
    return new


@pytest.mark.parametrize("seed", range(3))
def test_random_edits(seed):
    rng, graph, loss = np.random.default_rng(seed), started(), am.SoftL1(10.0)
    graph.set_loss("error", loss)
    pull = graph.add_constraint("p.pose.angle - goal", bind={"p": advance(graph), "goal": 0.3})
    views = []

    def anywhere():
        return graph.poses.ref(int(rng.integers(1, len(graph.poses))))

    def close_loop():
        a, b = anywhere(), graph.poses.ref(-1)
        noisy = a.pose.inverse() * b.pose * SE2.exp(rng.normal(0, 0.05, 3))
        closures.append(graph.edges.append(Edge(a=a, b=b, motion=noisy)))

    def write_through_a_view():
        views.append(graph.edges["weight"])
        graph.update()
        if views[-1].flags.writeable:
            views[-1][0] *= 1.5

    def locate():
        pose = anywhere()
        pose.gps = rng.normal(pose.pose.translation, 0.1)

    closures = []
    edits = [
        *[lambda: advance(graph, rng.normal(0, 0.1, 3))] * 8,
        lambda: graph.marks.append(Mark(pos=(0, 0), seer=anywhere(), seen=rng.normal(size=2))),
        lambda: setattr(advance(graph), "gps", graph.poses[-1].pose.translation + 0.1),
        lambda: advance(graph, (0.1, 0, 0)).fix(),
        lambda: closures and graph.edges.remove(closures.pop()),
        lambda: anywhere().fix("pose.angle"),
        lambda: anywhere().free(),
        lambda: setattr(graph, "gain", rng.uniform(1, 3)),
        lambda: setattr(loss, "scale", rng.choice([2, 10])),
        lambda: pull.__setitem__("goal", rng.normal(0.3, 0.1)),
        lambda: graph.deserialize(graph.serialize() + 0.01),
        lambda: graph.solve(LmConfig(max_iters=1)),
        close_loop,
        write_through_a_view,
        locate,
    ]
    extended = 0
    for _ in range(80):
        edits[rng.integers(len(edits))]()
        result = graph.update()
        extended += "nothing else had to move" in result.message
        batch = copy.deepcopy(graph).solve()
        assert result.converged
        assert result.end_cost == pytest.approx(batch.start_cost, rel=1e-9, abs=1e-15)
        assert result.end_cost == pytest.approx(batch.end_cost, rel=1e-4, abs=1e-15)
        assert result.parameters == batch.parameters
        np.testing.assert_array_equal(result.x, graph.serialize())
    assert extended > 15


def test_a_step_that_closes_no_loop_looks_at_nothing_old(monkeypatch):
    graph = started()
    advance(graph)
    graph.update()
    monkeypatch.setattr(structure, "Structure", None)
    results = []
    for k in range(1, 40):
        new = advance(graph, (0.2, 0.1, -0.1))
        results.append(graph.update())
        np.testing.assert_allclose(new.pose, SE2.exp((k + 1) * STRIDE.log()), atol=1e-9)
    assert results[0].start_cost > 0.1 > 1e-20 > results[0].end_cost
    assert len(dataclasses.replace(results[0]).x) == 6
    restored = pickle.loads(pickle.dumps(results[1]))
    assert (type(restored), len(restored.x)) == (LmResult, 9)


def test_a_failed_update_leaves_the_model_usable():
    graph = started()
    advance(graph)
    graph.update()
    new = advance(graph, (0.5, 0, 0))
    before, graph.edges[-1].weight = new.pose, np.nan
    with pytest.raises(am.NonFiniteError, match=r"edges\[1\]"):
        graph.update()
    assert new.pose == before
    graph.edges[-1].weight = 1
    assert graph.update().end_cost < 1e-20


def test_an_item_that_nothing_determines_is_reported():
    graph = started()
    advance(graph)
    graph.update()
    graph.poses.append(Pose(pose=(5, 5, 0)))
    assert "poses[2]" in graph.update().loose[0]
