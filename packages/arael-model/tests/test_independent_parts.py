"""A model that falls apart: each part ends as it would alone."""

import pickle

import numpy as np
import pytest
from scipy.optimize import least_squares

from arael_lm import LmConfig, Status
from arael_model import Cauchy, Item, Param, Ref, Root, Table, constraint, field, model
from arael_sym import SE2, Vec, exp, sqrt

TIMES = np.linspace(0, 4, 16)
START = {"a": 100.0, "k": 1.1, "c": 0.0}


@model
class Pixel(Item):
    a: Param[float]
    k: Param[float]
    c: Param[float]
    y: Vec[16]

    @constraint
    def decay(self):
        return [self.a * exp(-self.k * t) + self.c - self.y[i] for i, t in enumerate(TIMES)]


@model
class Pose(Item):
    pose: Param[SE2]


@model
class Edge(Item):
    a: Ref[Pose]
    b: Ref[Pose]
    z: SE2

    @constraint(loss=Cauchy(1.0))
    def between(self):
        return (self.z.inverse() * self.a.pose.inverse() * self.b.pose).log()


@model
class Scene(Root):
    pixels: Table[Pixel] = field()
    poses: Table[Pose] = field()
    edges: Table[Edge] = field()


def curves(count, dark=0, seed=0):
    rng = np.random.default_rng(seed)
    a, k = rng.uniform(50, 200, (count, 1)), rng.uniform(0.5, 2, (count, 1))
    a[count - dark :] = 0
    return a * np.exp(-k * TIMES) + 5 + rng.normal(0, 2, (count, 16))


def image(ys):
    scene = Scene()
    scene.pixels.extend(**START, y=ys)
    return scene


def add_ring(scene, count, seed):
    rng = np.random.default_rng(seed)
    angles = np.arange(count) * 2 * np.pi / count
    truth = np.c_[np.sin(angles), 1 - np.cos(angles), angles]
    poses = scene.poses.extend(pose=truth + rng.normal(0, 0.05, truth.shape))
    poses[0].fix()
    steps = truth[1] + rng.normal(0, 0.01, truth.shape)
    scene.edges.extend(a=poses, b=[*poses[1:], poses[0]], z=steps)
    return scene


def by_scipy(y, **options):
    def residuals(p):
        return p[0] * np.exp(-p[1] * TIMES) + p[2] - y

    return least_squares(residuals, list(START.values()), xtol=1e-14, ftol=1e-14, **options).x


@pytest.mark.parametrize(
    "config",
    [
        None,
        LmConfig(),
        LmConfig.high_precision(max_iters=100),
        LmConfig.well_initialised(method="dogleg", max_iters=100),
        LmConfig.auto(method="hybrid", max_iters=100),
    ],
)
def test_parts_without_a_minimum_do_not_disturb_the_others(config):
    ys = curves(40, dark=20)
    scene = image(ys)
    result = scene.solve(config)
    found = np.c_[scene.pixels["a"], scene.pixels["k"], scene.pixels["c"]]
    np.testing.assert_allclose(found[:20], [by_scipy(y) for y in ys[:20]], rtol=1e-3, atol=1e-3)
    parts = pickle.loads(pickle.dumps(result)).parts
    assert (len(parts), result.converged, parts.converged[:20].all()) == (40, False, True)
    first = np.flatnonzero(~parts.converged)[0]
    assert f"{np.sum(~parts.converged)} of 40 independent parts" in result.message
    assert f"pixels[{first}].a" in result.message
    assert "fix a parameter" not in result.message
    assert result.end_cost == pytest.approx(scene.calc_cost())
    assert parts.end_cost.sum() == pytest.approx(result.end_cost)


def test_each_part_takes_the_steps_that_it_would_take_alone():
    ys = curves(12, seed=1)
    for max_iters in (1, 2, 3, 4, 100):
        config = LmConfig.auto(max_iters=max_iters)
        together, alone = image(ys).solve(config), [image(y[None]).solve(config) for y in ys]
        expected = np.concatenate([result.x for result in alone])
        np.testing.assert_allclose(together.x, expected, rtol=1e-9 if max_iters < 5 else 1e-6)
    assert (together.converged, alone[0].parts) == (True, None)
    assert len(set(together.parts.iterations)) > 1


def test_finished_parts_are_not_evaluated_again():
    scene, calls = image(curves(8)), []

    def counted(pixel):
        calls.append(int(pixel))
        return [pixel.c - 5], [[0, 0, 1]]

    for pixel in scene.pixels:
        scene.add_numeric_constraint(counted, [pixel])
    scene.pixels[7].k = -3  # a start that takes many more steps
    iterations = scene.solve().parts.iterations
    assert iterations[7] > 2 * iterations[:7].max()
    assert np.bincount(calls)[7] > 2 * np.median(np.bincount(calls))


def test_bounds_and_fixed_values_hold_in_each_part():
    ys = curves(30, seed=2)
    scene = image(ys)
    scene.pixels.set_bounds("k", 0.8, 1.2)
    scene.pixels[3].fix()
    scene.pixels[4].fix("c")
    result = scene.solve()
    bounds = [-np.inf, 0.8, -np.inf], [np.inf, 1.2, np.inf]
    expected = [by_scipy(y, bounds=bounds)[1] for y in ys[5:]]
    np.testing.assert_allclose(scene.pixels["k"][5:], expected, rtol=1e-5)
    assert (result.converged, scene.pixels[3].a, scene.pixels[4].c) == (True, 100, 0)
    assert len(result.parts.of_unknown) == result.parameters == 86
    assert result.end_cost == pytest.approx(scene.calc_cost())  # with that of the fixed item


def test_large_and_small_parts_each_get_their_own_strategy():
    ys, records = curves(5), []
    result = add_ring(add_ring(image(ys), 50, 0), 6, 1).solve(callback=records.append)
    alone = [image(ys), add_ring(Scene(), 50, 0), add_ring(Scene(), 6, 1)]
    results = [scene.solve() for scene in alone]
    expected = [*results[0].parts.end_cost, results[1].end_cost, results[2].end_cost]
    assert (result.converged, result.warnings) == (True, ())
    np.testing.assert_allclose(result.parts.end_cost, expected, rtol=1e-5)
    assert [record.iteration for record in records] == list(range(1, result.iterations + 1))
    assert {len(record.step) for record in records} == {result.parameters}


def test_items_that_share_only_a_cost_are_one_part():
    scene = image(curves(3))
    first, second = scene.pixels[0], scene.pixels[1]
    scene.add_constraint(lambda root, p, q: (p.c - 9, q.c), bind={"p": first, "q": second})
    result = scene.solve()
    assert result.converged
    assert result.parts.of_unknown.tolist() == [0] * 6 + [1] * 3


def test_a_part_that_meets_a_nan_ends_alone():
    @model
    class Square(Item):
        x: Param[float]
        y: float

        @constraint
        def root(self):
            return sqrt(self.x) - self.y

    @model
    class Squares(Root):
        items: Table[Square] = field()

    squares = Squares()
    squares.items.extend(x=1.0, y=[2, -1, 3])
    squares.items.set_bounds("x", 0, None)
    result = squares.solve()
    assert result.parts.status.tolist() == [Status.CONVERGED, Status.NON_FINITE, Status.CONVERGED]
    assert squares.items["x"].tolist() == pytest.approx([4, 0, 9])
    assert "items[1]" in result.message


def test_a_stop_leaves_finished_parts_converged():
    result = image(curves(10, dark=5, seed=3)).solve(callback=lambda it: it.iteration == 15)
    assert result.status is Status.STOPPED
    assert set(result.parts.status) == {Status.CONVERGED, Status.STOPPED}
