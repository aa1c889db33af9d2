"""`update` against a fresh solve of a copy."""

import copy
import dataclasses
import pickle

import numpy as np
import pytest

import arael_model as am
from arael_lm import LmConfig, LmResult, smoother_factory
from arael_model._native.kernel import jit_enabled
from arael_model._solving import structure
from arael_sym import SE2, SE3, Vec2

incremental = pytest.mark.skipif(
    not (smoother_factory() and jit_enabled()), reason="needs native code"
)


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
    assert extended > 15 or incremental.args[0]


@incremental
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


def effort(model):
    return model._arael_place.store.minimum.mirror.smoother.effort


def assert_at_minimum(model, result):
    """Against a solve to the limit of rounding."""
    batch = copy.deepcopy(model).solve(LmConfig.auto(rel_precision=1e-13))
    assert result.converged
    assert result.end_cost == pytest.approx(batch.start_cost, rel=1e-9, abs=1e-15)
    assert result.end_cost == pytest.approx(batch.end_cost, rel=3e-5, abs=1e-15)
    assert result.parameters == batch.parameters
    np.testing.assert_array_equal(result.x, model.serialize())


def measure(graph, rng, a, b, weight=10.0):
    """An edge between positions that agrees with the true path but for noise."""
    motion = SE2.exp((b - a) * STRIDE.log()) * SE2.exp(rng.normal(0, 0.3 / weight, 3))
    ends = {"a": graph.poses.ref(a), "b": graph.poses.ref(b)}
    return graph.edges.append(Edge(**ends, motion=motion, weight=weight))


def circling(rng, count, reaches=(1, 21)):
    """A robot that goes round and round; 21 strides make about one lap."""
    graph = Graph()
    poses = graph.poses.extend(pose=SE2.exp(np.arange(count)[:, None] * np.array(STRIDE.log())))
    poses[0].fix()
    for reach in reaches:
        exact = SE2.exp(reach * STRIDE.log())
        motions = SE2.compose(exact, SE2.exp(rng.normal(0, 0.03, (count - reach, 3))))
        graph.edges.extend(a=poses[:-reach], b=poses[reach:], motion=motions, weight=10.0)
    graph.update()
    return graph


@incremental
@pytest.mark.parametrize("loss", [None, am.Cauchy(2.0)])
def test_random_edits_of_a_large_graph_need_no_whole_solve(loss):
    rng = np.random.default_rng(1)
    graph, closures = circling(rng, 150), []
    graph.set_loss("error", loss)
    graph.update()

    def position():
        return int(rng.integers(1, len(graph.poses)))

    def grow():
        advance(graph, rng.normal(0, 0.05, 3))
        measure(graph, rng, len(graph.poses) - 22, len(graph.poses) - 1)

    def locate():
        pose = graph.poses[position()]
        pose.gps = None if pose.gps is not None else rng.normal(pose.pose.translation, 0.1)

    def push():
        pose = graph.poses[position()]
        if not pose.is_fixed("pose.angle"):
            pose.pose *= SE2.exp(rng.normal(0, 0.1, 3))

    edits = [
        *(grow, grow, locate, push),
        lambda: closures.append(measure(graph, rng, position(), position())),
        lambda: closures and graph.edges.remove(closures.pop(0)),
        lambda: graph.marks.append(Mark(pos=(0, 0), seer=position(), seen=rng.normal(size=2))),
        lambda: len(graph.marks) > 2 and graph.marks.pop(),
        lambda: len(graph.marks) and graph.marks[0].fix("pos.x"),
        lambda: graph.poses[position()].fix(),
        lambda: graph.poses[position()].fix("pose.angle"),
        lambda: graph.poses[position()].free(),
        lambda: setattr(graph.edges[position()], "weight", rng.uniform(5, 20)),
        lambda: setattr(graph, "gain", rng.uniform(1.8, 2.2)),
    ]
    whole = 0
    for _ in range(60):
        for choice in rng.integers(len(edits), size=rng.integers(1, 4)):
            edits[choice]()
        assert_at_minimum(graph, result := graph.update())
        whole += result.backend != "incremental"
    assert whole <= 3


@incremental
def test_a_local_closure_touches_a_bounded_part_of_a_long_graph():
    rng = np.random.default_rng(2)
    graph, counts = circling(rng, 3000, reaches=(1, 2)), []
    graph.poses.fix(where=np.arange(0, 3000, 100))
    graph.update()
    for _ in range(20):
        advance(graph)
        measure(graph, rng, len(graph.poses) - 3, len(graph.poses) - 1)
        result = graph.update()
        counts.append((effort(graph).eliminated, effort(graph).linearized))
    assert np.median(counts, axis=0).max() < 30
    assert_at_minimum(graph, result)


@am.model
class Frame(am.Item):
    pose: am.Param[SE3]


@am.model
class Link(am.Item):
    a: am.Ref[Frame]
    b: am.Ref[Frame]
    motion: SE3

    @am.constraint
    def error(self, root):
        measured = SE3(self.motion.translation * root.scale, self.motion.rotation)
        return 20 * ((self.a.pose * measured).inverse() * self.b.pose).log()


@am.model
class Flight(am.Root):
    scale: am.Param[float]
    frames: am.Table[Frame]
    links: am.Table[Link]

    @am.constraint
    def calibrated(self):
        return (self.scale - 1) * 100


@incremental
def test_a_spatial_graph_with_a_shared_parameter_and_its_covariance():
    rng, flight, stride = np.random.default_rng(3), Flight(scale=1.0), np.array([9, 0, 1, 0, 1, 5])
    flight.frames.append(Frame(pose=SE3.identity())).fix()
    for k in range(1, 200):
        flight.frames.append(Frame(pose=flight.frames[-1].pose * SE3.exp(stride / 10)))
        for reach in {1, min(k, 12)}:
            motion = SE3.exp(reach * stride / 10) * SE3.exp(rng.normal(0, 0.02, 6))
            flight.links.append(Link(a=k - reach, b=k, motion=motion))
        result = flight.update()
        assert result.backend == "incremental" or k == 1
    assert_at_minimum(flight, result)

    twin = copy.deepcopy(flight)
    ours, exact = flight.covariance(), twin.covariance()
    assert type(ours) is not type(exact)
    for a, b in ((199, 199), (199, 50), (7, 120), (0, 5)):
        found = ours.cross(flight.frames[a], flight.frames[b])
        sigmas = [np.sqrt(np.diag(exact.marginal(twin.frames[k]))) for k in (a, b)]
        error = np.abs(found - exact.cross(twin.frames[a], twin.frames[b]))
        assert (error <= 0.1 * np.outer(*sigmas)).all()
        assert np.sqrt(np.diag(ours.marginal(flight.frames[a]))) == pytest.approx(sigmas[0], 0.02)
    assert ours.marginal(flight, "scale") == pytest.approx(exact.marginal(twin), rel=0.02)
    np.testing.assert_allclose(ours.marginals(flight.frames), exact.marginals(twin.frames))
    flight.links[3].motion = SE3.identity()
    flight.update()
    with pytest.raises(am.ModelError, match="has changed"):
        ours.marginal(flight.frames[3])


def test_cutting_a_graph_loose_is_reported():
    graph = circling(np.random.default_rng(4), 300)
    graph.poses[0].free()
    assert graph.update().loose
    graph.poses[5].fix()
    assert not graph.update().loose


def test_a_removed_pose_that_edges_still_use_is_reported():
    graph = circling(np.random.default_rng(5), 50)
    graph.poses.pop()
    with pytest.raises(am.RefError, match="stale"):
        graph.update()


@incremental
def test_the_result_says_why_a_large_model_is_solved_whole():
    graph = circling(np.random.default_rng(6), 400)
    graph.poses[7].set_bounds("pose.translation", -100, 100)
    result = graph.update()
    assert "whole model, as it has bounds" in result.warnings[-1]
    assert_at_minimum(graph, result)


@am.model
class Gate(am.Item):
    x: am.Param[float]
    is_open: bool = True


@am.model
class Reading(am.Item):
    gate: am.Ref[Gate]
    value: float

    @am.constraint(guard=lambda self: self.gate.is_open)
    def read(self):
        return self.gate.x - self.value


@am.model
class Echo(am.Item):
    reading: am.Ref[Reading]
    value: float

    @am.constraint
    def echoed(self):
        return self.reading.gate.x - self.value


@am.model
class Gates(am.Root):
    gates: am.Table[Gate]
    readings: am.Table[Reading]
    echoes: am.Table[Echo]


def test_an_edit_that_changes_the_constraints_of_other_items():
    model = Gates()
    model.gates.extend(x=[0.0, 0.0])
    model.readings.extend(gate=[0, 1, 0], value=[1.0, 2.0, 3.0])
    model.echoes.extend(reading=[0, 1, 2], value=[5.0, 8.0, 11.0])
    model.update()
    model.gates[1].is_open = False
    model.update()
    assert [gate.x for gate in model.gates] == pytest.approx([5, 8])
    model.readings[2].gate = 1
    model.update()
    assert [gate.x for gate in model.gates] == pytest.approx([3, 9.5])


@pytest.mark.parametrize("is_known", [False, True])
def test_a_write_through_a_view_survives_the_growth_of_its_table(is_known):
    model = Gates()
    model.gates.append(Gate(x=0.0))
    model.readings.append(Reading(gate=0, value=1.0))
    model.update()
    values = model.readings["value"]
    if is_known:
        model.update()
    values[0] = 7
    model.gates.append(Gate(x=0.0))
    model.readings.append(Reading(gate=1, value=2.0))
    model.update()
    assert [gate.x for gate in model.gates] == pytest.approx([7, 2])
