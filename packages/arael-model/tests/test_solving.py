"""Whole solves: against SciPy, with bounds, interrupted, repeated and failing."""

import asyncio
import copy
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.optimize import least_squares

import arael_model as am
import arael_sym as sym
from arael_lm import LmConfig, Status, StructureError, create_backend
from arael_model._native import kernel


def scipy_solution(model, **options):
    tight = {"ftol": 1e-15, "xtol": 1e-15, "gtol": 1e-15}
    x0 = np.clip(model.serialize(), *options.get("bounds", (-np.inf, np.inf)))
    return least_squares(lambda x: model.calc_jacobian(x).residuals, x0, **tight, **options)


@pytest.mark.parametrize("method", ["lm", "gauss-newton", "dogleg"])
def test_the_minimum_is_scipys(make_path, method, route, capsys):
    path = make_path()
    expected, start = scipy_solution(path), path.calc_cost()
    result = path.solve(LmConfig(method=method))
    assert (result.converged, result.parameters, result.warnings) == (True, 15, ())
    assert (result.start_cost, result.end_cost) == pytest.approx((start, 2 * expected.cost))
    np.testing.assert_allclose(path.serialize(), expected.x, atol=1e-5)
    np.testing.assert_array_equal(result.x, path.serialize())
    assert capsys.readouterr() == ("", "")


def test_an_exact_fit_converges_instead_of_stalling_on_rounding(classes):
    for seed in range(40):  # most entries of the state are near zero, and a few are not
        rng, path = np.random.default_rng(seed), classes[2]()
        refs = path.poses.extend(pos=np.arange(5)[:, None] * [1, 0], heading=0)
        delta = np.c_[1 + 0.1 * rng.normal(size=4), np.zeros(4)]
        path.odometry.extend(prev=refs[:-1], cur=refs[1:], delta=delta, turn=1e-3 * rng.normal())
        refs[0].fix()
        for config in (LmConfig.high_precision(), LmConfig.well_initialised()):
            assert path.solve(config).converged, seed


def test_bounds_give_scipys_minimum(make_path):
    path = make_path()
    free = copy.deepcopy(path)
    free.solve()
    upper = free.poses["pos"] + [-0.05, np.inf]
    path.poses.set_bounds("pos", upper=upper)
    path.poses[3].set_bounds("heading", lower=free.poses[3].heading + 0.1)
    lows = np.full(15, -np.inf)
    lows[8] = free.poses[3].heading + 0.1
    expected = scipy_solution(path, bounds=(lows, np.c_[upper, np.full(6, np.inf)][1:].ravel()))
    result = path.solve()
    assert result.converged
    assert result.end_cost == pytest.approx(2 * expected.cost, rel=1e-6)
    assert (path.poses["pos"][1:] <= upper[1:]).all()
    assert path.poses[3].heading == lows[8]


def test_data_and_fixing_change_between_solves_without_compiling(make_path, monkeypatch):
    path = make_path()
    first = path.solve()
    monkeypatch.setattr(kernel, "_obtain", None)
    with monkeypatch.context() as patch:
        patch.setattr("arael_model._solving.structure.BlockPattern", None)
        patch.setattr("arael_model._solving.solve.prepare_backend", None)
        path.isigma = 20.0
        path.odometry["delta"][0] += 1
        assert path.solve().start_cost > 100 * first.end_cost
    path.poses.fix("heading")
    path.poses[0].free()
    path.poses[1].fix()
    headings = path.poses["heading"].copy()
    assert path.solve().parameters == 11
    assert (path.poses["heading"] != headings).tolist() == [True] + [False] * 5


def test_serialize_round_trip_and_its_errors(make_path):
    path = make_path()
    x = path.serialize()
    assert path.calc_cost(x + 1) != path.calc_cost() == path.calc_cost(x)
    path.deserialize(x + 1)
    assert path.poses[1].pos.x == x[0] + 1
    with pytest.raises(am.ModelError, match="expected the 15 numbers"):
        path.deserialize(x[1:])


def test_an_interrupt_leaves_the_last_accepted_step(make_path):
    path, costs = make_path(), []

    def interrupt(iteration):
        costs.append(iteration.cost_after)
        raise KeyboardInterrupt

    start = path.calc_cost()
    with pytest.raises(KeyboardInterrupt):
        path.solve(callback=interrupt)
    assert path.calc_cost() == pytest.approx(costs[0])
    assert costs[0] < start
    assert path.solve(callback=lambda _: True).status is Status.STOPPED


def test_the_structure_is_locked_during_a_solve(make_path):
    path = make_path()
    for change in (path.poses.clear, path.poses[1].fix, path.solve):
        with pytest.raises(am.ModelError, match=r"during a solve|being solved"):
            path.solve(callback=lambda _, change=change: change())
    assert len(path.poses) == 6


def test_nan_is_reported_with_constraint_item_and_field(make_path, route):
    path = make_path()
    start = path.serialize()
    path.odometry[3].delta = (0, np.nan)
    message = r"Odometry\.motion of odometry\[3\]: residual 1 is nan, because odometry\[3\]\.delta"
    with pytest.raises(am.NonFiniteError, match=message):
        path.solve()
    np.testing.assert_array_equal(path.serialize(), start)


def test_an_infinite_derivative_is_reported_unless_its_parameter_is_fixed(route):
    @am.model(root=True)
    class Cusp:
        x: am.Param[float] = 0.0
        y: am.Param[float] = 0.0

        @am.constraint
        def cusp(self):
            return sym.sqrt(self.x) + self.y - 1

    with pytest.raises(am.NonFiniteError, match=r"derivative of residual 0 by x is inf.*safe_sqrt"):
        Cusp().solve()
    assert Cusp().fix("x").solve().x == pytest.approx([1])


def test_a_singular_system_names_the_loose_parameters(make_path):
    path = make_path()
    path.poses.extend(pos=[(0, 0)], heading=0)
    result = path.solve()
    assert result.loose == ("poses[6].pos.x", "poses[6].pos.y", "poses[6].heading")
    assert "poses[6].pos.x" in result.message
    floating = make_path()
    floating.poses[0].free("pos.x")
    assert {name.split(".", 1)[1] for name in floating.solve().loose} == {"pos.x"}


def test_empty_and_fully_fixed_models(classes, make_path):
    assert classes[2]().solve().converged
    path = make_path()
    path.poses.fix()
    result = path.solve()
    assert (result.converged, result.parameters, result.end_cost) == (True, 0, path.calc_cost())


def test_an_entry_outside_a_stated_band_names_both_items(make_path):
    path = make_path(extra=0)
    path.odometry.extend(prev=[1], cur=[5], delta=(0, 0), turn=0)
    with pytest.raises(StructureError, match=r"poses\[[15]\] and poses\[[15]\]"):
        path.solve(backend=create_backend("band-lapack", bandwidth=5))


def test_single_precision_keeps_fixed_values_and_bounds_exact():
    @am.model(root=True, dtype="float32")
    class Single:
        v: am.Param[sym.Vec3] = am.field((0.1, 0, 0), bounds=(None, 0.7))

        @am.constraint
        def pull(self):
            return self.v - (1, 0.3, 1)

    model = Single().fix("v.x")
    assert model.solve().converged
    assert model.v.x == 0.1
    assert model.v.y == pytest.approx(0.3, abs=3e-4)  # a cost near 1 resolves sqrt(eps)
    assert 0.7 - 1e-6 < model.v.z <= 0.7


def test_solve_async_lets_other_tasks_run(make_path):
    order = []

    async def both():
        solves = (make_path().solve_async(callback=lambda _, k=k: order.append(k)) for k in "ab")
        return await asyncio.gather(*solves)

    assert all(result.converged for result in asyncio.run(both()))
    assert order[:4] == list("abab")


@pytest.mark.parametrize("workers", [0, 3])
def test_solve_many_keeps_going_past_a_failure(make_path, workers):
    paths = [make_path(seed=seed) for seed in range(5)]
    paths[1].isigma = np.nan
    with ThreadPoolExecutor(workers or 1) as pool:
        outcomes = am.solve_many(paths, executor=pool if workers else None)
    assert isinstance(outcomes.pop(1), am.NonFiniteError)
    for seed, outcome in zip([0, 2, 3, 4], outcomes, strict=True):
        assert outcome.end_cost == make_path(seed=seed).solve().end_cost
        np.testing.assert_array_equal(paths[seed].serialize(), outcome.x)


def test_solve_many_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed", reason="pip install distributed")

    @am.model(root=True)
    class Roots:
        square: float
        x: am.Param[sym.Vec[4]] = (1, 1, 1, 1)

        @am.constraint(loss=am.Huber(100.0))
        def squared(self):
            return self.x * self.x - self.square

    models = [Roots(square) for square in (4, np.nan, 9)]
    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        distributed.Client(cluster) as client,
    ):
        outcomes = am.solve_many(models, executor=client.get_executor())
    assert [type(outcome).__name__ for outcome in outcomes] == [
        "LmResult",
        "NonFiniteError",
        "LmResult",
    ]
    assert [model.x[3] for model in models] == pytest.approx([2, 1, 3])


def test_compile_leaves_no_kernel_for_the_solve_to_make(make_path, monkeypatch):
    path = make_path()
    path.add_constraint("heading - 0.123456", over=path.poses)
    before = path.serialize()
    assert path.compile() > 0
    np.testing.assert_array_equal(path.serialize(), before)
    monkeypatch.delattr(kernel.Kernel, "__init__")
    assert path.solve().converged
