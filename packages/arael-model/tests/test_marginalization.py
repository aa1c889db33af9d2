"""`marginalize` against the batch solution of the same measurements."""

import copy
import pickle
from functools import cache

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym
from arael_lm import LmConfig
from arael_model._native import kernel
from arael_sym import SE2, SE3

EXACT = LmConfig(method="gauss-newton", max_iters=3)


@am.model
class Point(am.Item):
    pos: am.Param[sym.Vec2]
    notes: am.Table = am.field(columns={"seen": sym.Vec2})

    @am.constraint(over="notes")
    def near(self, note):
        return (self.pos - note.seen) * 0.3


@am.model
class Offset(am.Item):
    a: am.Ref[Point]
    b: am.Ref[Point]
    delta: sym.Vec2
    weight: sym.Mat2

    @am.constraint
    def error(self, root):
        return self.weight @ (self.b.pos - self.a.pos - self.delta + root.bias)


@am.model
class Survey(am.Root):
    points: am.Table[Point]
    offsets: am.Table[Offset]
    bias: am.Param[sym.Vec2] = (0, 0)
    datum: am.Ref[Point] | None = None


def survey(count=12, seed=0):
    """A linear problem with cycles, an edge from a point to itself, and a shared parameter."""
    rng, model = np.random.default_rng(seed), Survey()
    points = model.points.extend(pos=rng.normal(size=(count, 2)))
    a = np.r_[np.arange(count - 1), rng.integers(count, size=6), 2]
    b = np.r_[np.arange(1, count), rng.integers(count, size=6), 2]
    noise = rng.normal(size=(len(a), 3, 2))
    model.offsets.extend(a=a, b=b, delta=noise[:, 0], weight=noise[:, 1:] + 3 * np.eye(2))
    model.points["notes"].extend(points[[0, 3, 3]], seen=rng.normal(size=(3, 2)))
    return model, points


def assert_same_answer(reduced, batch, tolerance=1e-9):
    for model in (reduced, batch):
        model.solve(EXACT)
    mine, theirs = reduced.covariance(), batch.covariance()
    np.testing.assert_allclose(reduced.bias, batch.bias, atol=tolerance)
    for ref in reduced.points.refs:
        twin = batch.points[ref]
        np.testing.assert_allclose(ref.pos, twin.pos, atol=tolerance)
        np.testing.assert_allclose(mine.marginal(ref), theirs.marginal(twin), atol=tolerance)


@pytest.mark.parametrize("seed", range(4))
def test_a_linear_problem_keeps_its_answer_from_any_start(route, seed):
    model, points = survey(seed=seed)
    points[5].fix()
    points[6].fix("pos.x")
    batch, order = copy.deepcopy(model), np.random.default_rng(seed).permutation(12)
    model.marginalize(points[order[0]], [model.points[points[order[1]]]])
    model.marginalize(points[order[2:6]])
    model.marginalize()
    for k in order[6:9]:
        model.marginalize(points[k])
    assert list(model.points.refs) == [points[k] for k in sorted(order[9:])]
    assert model.validate() == []
    assert_same_answer(model, batch)


def test_constraints_added_at_run_time_leave_with_their_items():
    model, points = survey()
    pair = {"p": points[1], "q": points[9]}
    model.add_constraint("p.pos.x - 2 * q.pos.y - 1", bind=pair)
    kept = model.add_constraint("q.pos.x", bind={"q": points[9]}, name="kept")
    model.add_numeric_constraint(
        lambda p, q: (p.pos - q.pos, np.hstack([np.eye(2), -np.eye(2)])), [points[1], points[8]]
    )
    batch = copy.deepcopy(model)
    model.marginalize(points[1])
    assert set(model.calc_cost_table()) == {"near", "error", "kept", "marginalized"}
    assert kept["q"] == points[9]
    assert_same_answer(model, batch)


def test_a_loss_counts_with_its_weight_and_an_active_bound_as_fixed():
    model, points = survey()
    model.set_loss("error", am.Cauchy(1.0))
    points[4].set_bounds("pos", lower=(3, -np.inf))
    model.solve(LmConfig(max_iters=500, rel_precision=1e-15))
    assert points[4].pos.x == 3
    points[4].fix("pos.x")
    before = model.covariance().marginal(points[5])
    points[4].free()
    model.marginalize(points[:5])
    np.testing.assert_allclose(model.calc_gradient(), 0, atol=1e-4)
    np.testing.assert_allclose(model.covariance().marginal(points[5]), before, rtol=1e-9)


def test_what_was_undetermined_stays_so():
    model = Survey()
    model.fix("bias")
    a, b, c, lone = model.points.extend(pos=np.arange(8.0).reshape(4, 2))
    only_x = [[1, 0], [2, 0]]
    model.offsets.extend(a=[a, b], b=[b, c], delta=(1, 1), weight=only_x)
    model.marginalize(b, lone)
    jacobian = model.calc_jacobian().matrix.toarray()
    np.testing.assert_allclose(np.abs(jacobian), np.sqrt([[2.5, 0, 2.5, 0]]), atol=1e-14)
    model.marginalize(a)
    assert model.calc_jacobian().matrix.shape == (0, 2)


def test_removing_an_item_marginalises_it_out_of_the_priors():
    model, points = survey()
    model.marginalize(points[:11])
    reference = copy.deepcopy(model)
    reference.marginalize(points[11])
    model.points.clear()
    assert_same_answer(model, reference)


def test_priors_on_the_same_items_do_not_pile_up_or_compile(monkeypatch):
    model, points = survey(4)
    model.marginalize(points[0])
    monkeypatch.setattr(kernel._cache, "read", None)
    for _ in range(20):
        new = model.points.append(Point(pos=(0, 0)))
        model.offsets.extend(a=points[1:], b=new, delta=(1, 1), weight=np.eye(2))
        model.marginalize(new)
    assert model.calc_cost_table()["marginalized"][1:] == (8, 1)


def test_a_refused_call_changes_nothing():
    model, points = survey()
    gone = points[11]
    model.marginalize(gone)
    model.datum, points[7].pos = points[2], (np.nan, 0)
    saved = pickle.dumps(model)
    for wrong, words in [
        (gone, "stale"),
        (3, "takes items"),
        (model, "none of them"),
        (Point(pos=(0, 0)), "none of them"),
        (survey()[1][0], "another Survey"),
        (points[2], r"itself refers to points\[2\]"),
        (points[6], r"points\[7\].pos holds nan"),
    ]:
        with pytest.raises(am.ModelError, match=words):
            model.marginalize(points[0], wrong)
    assert len(model.points) == 11
    np.testing.assert_array_equal(model.calc_hessian(), pickle.loads(saved).calc_hessian())


class Circle(am.Manifold):
    size, dof = 2, 1

    def retract(self, value, step):
        return sym.Mat2.rotation(step) @ value


class Form:
    """A way to store a pose: the fields, and the conversions from and to the group."""

    def __init__(self, group, fields, store, load, in_world_frame=False):
        self.group, self.store, self.load = group, store, load
        self.Pose = am.model(type("Pose", (am.Item,), {"__annotations__": fields}))

        @am.model
        class Edge(am.Item):
            a: am.Ref[self.Pose]
            b: am.Ref[self.Pose]
            motion: group

            @am.constraint
            def error(edge):
                expected, found = load(edge.a) * edge.motion, load(edge.b)
                error = (expected.inverse() * found).log()
                if in_world_frame:
                    error = sym.Vec(*(found.translation - expected.translation), error[2])
                return error / 0.05

        @am.model
        class Graph(am.Root):
            poses: am.Deque[self.Pose]
            edges: am.Table[Edge]

        self.Graph = Graph


def planar(**options):
    fields = {"pos": am.Param[sym.Vec2], "heading": am.Param[float]}
    store = lambda t: {"pos": t.translation, "heading": t.angle}  # noqa: E731
    return Form(SE2, fields, store, lambda p: SE2(p.pos, p.heading), **options)


FORMS = {
    "SE2": lambda: Form(SE2, {"t": am.Param[SE2]}, lambda t: {"t": t}, lambda p: p.t),
    "position and heading": planar,
    "residual in the world's frame": lambda: planar(in_world_frame=True),
    "own manifold": lambda: Form(
        SE2,
        {"x": am.Param[float], "y": am.Param[float], "nose": am.Param[Circle]},
        lambda t: {"x": t.translation.x, "y": t.translation.y, "nose": t.rotation_matrix()[:, 0]},
        lambda p: SE2((p.x, p.y), sym.atan2(p.nose.y, p.nose.x)),
    ),
    "SE3": lambda: Form(SE3, {"t": am.Param[SE3]}, lambda t: {"t": t}, lambda p: p.t),
    "world to camera": lambda: Form(
        SE3, {"t": am.Param[SE3]}, lambda t: {"t": t.inverse()}, lambda p: p.t.inverse()
    ),
}


def drive(form, steps, window, anchored=True, origin=0.0, straight=0):
    """A noisy drive in which each pose is also measured from the third before it."""
    rng, group, graph = np.random.default_rng(1), form.group, form.Graph()
    dof = len(group.identity().log())
    ahead = np.eye(dof)[0]
    config = LmConfig.well_initialised(initial_lambda=1e-12 if anchored else 1e-4)
    truth = [group.exp(origin * ahead)]
    refs = [graph.poses.append(form.Pose(**form.store(truth[0])))]
    if anchored:
        refs[0].fix()
    for k in range(1, steps):
        noise = k > straight
        truth.append(truth[-1] * group.exp(ahead + noise * rng.normal(0, 0.2, dof)))
        earlier = [j for j in (k - 1, k - 3) if j >= 0]
        errors = [group.exp(noise * rng.normal(0, 0.02, dof)) for _ in earlier]
        motions = [truth[j].inverse() * truth[k] * e for j, e in zip(earlier, errors, strict=True)]
        guess = form.load(refs[-1]) * motions[0]
        refs.append(graph.poses.append(form.Pose(**form.store(guess))))
        graph.edges.extend(a=[refs[j] for j in earlier], b=refs[-1], motion=motions)
        if len(graph.poses) > window:
            graph.solve(config)
            graph.marginalize(graph.poses[0])
    graph.solve(config)
    return graph


@cache
def form_named(name):
    return FORMS[name]()


@pytest.fixture(params=FORMS)
def form(request):
    return form_named(request.param)


@pytest.mark.parametrize(("name", "origin"), [*((n, 0) for n in FORMS), ("world to camera", 1e5)])
def test_a_window_ends_where_the_batch_does(name, origin):
    form = form_named(name)
    windowed, batch = (drive(form, 40, size, origin=origin, straight=8) for size in (5, 40))
    assert len(windowed.poses) == 5
    mine, theirs = windowed.poses[-1], batch.poses[-1]
    assert (form.load(mine).inverse() * form.load(theirs)).log().norm() < 0.05
    if origin:
        return  # the covariance of T exp(step) is then all lever
    sigmas = [np.diag(g.covariance().marginal(g.poses[-1])) ** 0.5 for g in (windowed, batch)]
    np.testing.assert_allclose(*sigmas, rtol=0.03)


@pytest.mark.parametrize("origin", [0.0, 5e6])
@pytest.mark.parametrize("name", [name for name in FORMS if "frame" not in name])
def test_a_prior_cannot_tell_where_an_unanchored_map_lies(name, origin):
    """Where a residual turns with the map, even the batch's J'J has information on the turn."""
    form = form_named(name)
    graph = drive(form, 12, window=4, anchored=False, origin=origin)
    before = graph.calc_cost_table()["marginalized"].cost
    assert before > 1e-3
    centre, dof = form.load(graph.poses[0]), len(form.group.identity().log())
    turn = centre * form.group.exp(np.linspace(3, 1, dof) * 0.6) * centre.inverse()
    for pose in graph.poses:
        for name, value in form.store(turn * form.load(pose)).items():
            setattr(pose, name, value)
    assert graph.calc_cost_table()["marginalized"].cost == pytest.approx(before, rel=1e-4)
    rounding = 1e-9 + 100 * np.spacing(origin)  # of the coordinates, against steps of 1
    assert len(graph.calc_jacobian().free_directions(rounding)) >= dof


def test_symmetries_are_found_again_after_a_long_way(monkeypatch):
    """Those found near one place are not accurate enough for another, far from it."""
    monkeypatch.setattr("arael_model._online.symmetries._USES_PER_SEARCH", 2)
    graph = drive(form_named("SE2"), 12, window=8, anchored=False, origin=5e6)
    (known,) = graph._arael_place.store.symmetries.values()
    known.generators["poses"][:, 2, 0] += 1e-3  # as rounding would show at a great distance
    graph.marginalize(graph.poses[0])
    (prior,) = graph._arael_place.store.priors
    assert len(prior.generators["poses"]) == 3


def test_a_priors_derivatives_away_from_where_it_was_made(form):
    graph = drive(form, 12, window=4)
    rng, dof = np.random.default_rng(0), len(form.group.identity().log())
    for pose in graph.poses:
        moved = form.load(pose) * form.group.exp(rng.normal(0.1, 0.1, dof))
        for name, value in form.store(moved).items():
            setattr(pose, name, value)
    check = graph.check_gradients(1e-4)
    assert check, str(check)
    assert "marginalized" in [entry.constraint for entry in check.worst]


@pytest.mark.parametrize("name", ["SE2", "SE3"])
def test_storing_the_same_rotation_another_way_changes_nothing(name):
    graph = drive(form_named(name), 10, window=4)
    before, stored = graph.calc_cost(), np.array(graph.poses[0].t)
    graph.poses[0].t = (
        np.add(stored, (0, 0, 2 * np.pi)) if name == "SE2" else stored * np.repeat([1, -1], [3, 4])
    )
    assert graph.calc_cost() == pytest.approx(before, rel=1e-9)


def test_a_model_with_priors_pickles(make_path, monkeypatch):
    path = make_path(poses=8, extra=6)
    path.solve()
    path.marginalize(path.poses.refs[:3])
    path.poses[0].heading += 0.1
    saved = pickle.dumps(path)
    for twin in (pickle.loads(saved), copy.deepcopy(path)):
        np.testing.assert_array_equal(twin.calc_gradient(), path.calc_gradient())
        twin.marginalize(twin.poses[0])
        assert twin.solve().converged
    monkeypatch.setattr("arael_model._storage.store.FORMAT", 1)
    with pytest.raises(am.ModelError, match="format 2"):
        pickle.loads(saved)
