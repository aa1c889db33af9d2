"""`@equality` and `@inequality` together with everything else that a model can do."""

import asyncio
import pickle

import numpy as np
import pytest
import scipy.linalg

import arael_model as am
import arael_sym as sym
from arael_lm import LmConfig, Status
from arael_model._hard import active


@am.model
class Bead(am.Item):
    q: am.Param[sym.Vec2]
    target: sym.Vec2
    radius: float = 1.0
    floor: float = 0.1
    threaded: bool = True

    @am.constraint
    def pull(self):
        return self.q - self.target

    @am.equality(guard="threaded")
    def on_circle(self):
        return self.q.squared_norm() - self.radius**2

    @am.inequality(name="floor")
    def clear_of_floor(self):
        return self.floor - self.q.y


@am.model
class Beads(am.Root):
    beads: am.Table[Bead] = am.field()


@am.model(dtype=np.float32)
class SingleBeads(am.Root):
    beads: am.Table[Bead] = am.field()


@am.model
class State(am.Item):
    position: am.Param[float] = 0.0
    speed: am.Param[float] = 0.0
    force: am.Param[float] = 0.0

    @am.constraint
    def effort(self):
        return self.force


@am.model
class Tick(am.Item):
    a: am.Ref[State]
    b: am.Ref[State]

    @am.equality
    def dynamics(self, root):
        a, b = self.a, self.b
        return b.position - a.position - root.dt * a.speed, b.speed - a.speed - root.dt * a.force


@am.model
class Cart(am.Root):
    dt: float
    states: am.Table[State] = am.field()
    ticks: am.Table[Tick] = am.field()


def beads(*targets, kind=Beads, **columns):
    model = kind()
    model.beads.extend(target=np.array(targets, float), **{"q": (0.5, 0.5)} | columns)
    return model


def cart(steps):
    """From rest at 0 to rest at 1. Only the forces have a cost."""
    model = Cart(dt=1 / steps)
    refs = model.states.extend(position=np.r_[np.zeros(steps), 1])
    model.ticks.extend(a=refs[:-1], b=refs[1:])
    model.states[0].fix("position", "speed")
    model.states[-1].fix()
    return model


def test_the_solution_and_its_multipliers(route):
    model = beads((3, 4), (2, -1), (0.1, 0.2))
    result = model.solve()
    x = np.sqrt(0.99)
    expected = [(0.6, 0.8), (x, 0.1), np.array([1, 2]) / np.sqrt(5)]
    assert result.converged
    np.testing.assert_allclose(model.beads["q"], expected, atol=1e-5)
    assert result.violation < 1e-14
    assert result.violated == result.warnings == ()
    on_circle = [4, 2 / x - 1, np.sqrt(0.05) - 1]
    np.testing.assert_allclose(result.multipliers["on_circle"][:, 0], on_circle, rtol=1e-4)
    floor = [0, 2.2 + 0.2 * on_circle[1], 0]
    np.testing.assert_allclose(result.multipliers["floor"][:, 0], floor, rtol=1e-4)


def test_costs_count_only_the_residuals():
    model = beads((3, 4), (0, 2))
    before = model.calc_cost()
    result = model.solve()
    assert result.start_cost == before == 2.5**2 + 3.5**2 + 0.5**2 + 1.5**2
    assert result.end_cost == model.calc_cost() == pytest.approx(17)
    assert result.parts.end_cost == pytest.approx([16, 1])
    assert list(model.calc_cost_table()) == ["pull"]
    assert set(model.calc_jacobian().labels) == {"pull"}
    values = model.calc_residuals("floor")
    assert values.values[:, 0] == pytest.approx([-0.7, -0.9])
    assert not values.costs.any()
    assert {entry.constraint for entry in model.check_gradients().worst} > {"Bead.on_circle"}


@pytest.mark.parametrize("backend", ["dense", "sparse", "band", "scipy"])
def test_a_chain_of_equalities_on_any_back_end(backend):
    steps = 40 if backend == "dense" else 400
    model = cart(steps)
    result = model.solve(backend=backend)
    reach = np.array([np.ones(steps), np.arange(steps)[::-1] / steps]) / steps
    forces = np.linalg.lstsq(reach, [0, 1], rcond=None)[0]
    assert (result.converged, result.backend, result.loose) == (True, backend, ())
    assert result.violation < 1e-12
    np.testing.assert_allclose(model.states["force"][:-1], forces, atol=1e-4)


def test_guards_fixing_and_bounds():
    model = beads((3, 4), (3, 4), (3, 4), threaded=[False, True, True])
    model.beads[1].fix("q.x")
    model.beads[2].set_bounds("q", None, (1, 0.6))
    result = model.solve()
    assert result.converged
    np.testing.assert_allclose(model.beads["q"], [(3, 4), (0.5, 0.75**0.5), (0.8, 0.6)], atol=1e-7)
    assert result.multipliers["on_circle"][0] == 0


def test_an_infeasible_part_is_named_and_spoils_no_other():
    model = beads((3, 4), (3, 4), (-4, 3), floor=[0.1, 2, 0.1])
    result = model.solve()
    assert (result.status, result.converged) == (Status.INFEASIBLE, False)
    assert set(result.violated) == {
        "Bead.on_circle of beads[1]",
        "Bead.clear_of_floor ('floor') of beads[1]",
    }
    assert result.violated[0] in result.message
    assert result.violation > 0.3
    assert result.parts.status.tolist() == ["converged", "infeasible", "converged"]
    np.testing.assert_allclose(model.beads["q"][[0, 2]], [(0.6, 0.8), (-0.8, 0.6)], atol=1e-5)


@pytest.mark.parametrize("obstacle", ["fixed", "bounded", "barely"])
def test_other_kinds_of_infeasibility(obstacle):
    model = beads((3, 4), floor=1 + 1e-6 if obstacle == "barely" else 0.1)
    if obstacle == "fixed":
        model.beads[0].fix()
    if obstacle == "bounded":
        model.beads[0].set_bounds("q", -0.5, 0.5)
    result = model.solve()
    assert result.status is Status.INFEASIBLE
    assert "Bead.on_circle of beads[0]" in result.violated


def test_a_start_at_which_every_gradient_vanishes():
    model = beads((0, 0), q=(0, 0), floor=-5)
    result = model.solve()
    assert result.converged
    assert model.beads[0].q.norm() == pytest.approx(1, abs=1e-12)


def test_a_feasible_start_never_ends_infeasible():
    @am.model
    class Lured(am.Root):
        x: am.Param[float] = 0.0

        @am.constraint
        def pull(self):
            return self.x - 100

        @am.inequality
        def near(self):  # level near the cost's minimum, where nothing shows the way back
            return sym.minimum(self.x, 2) - 1

    model = Lured()
    assert model.solve().converged
    assert model.x == pytest.approx(1, abs=1e-8)


def test_a_constraint_too_large_for_the_tolerance_is_not_called_converged():
    results = [beads((3e6 + k, 4e6), radius=1234567.891).solve() for k in range(8)]
    assert all(result.converged == (result.violation <= 1e-8) for result in results)
    missed = [result for result in results if not result.converged]
    assert {result.status for result in missed} == {Status.STALLED}
    assert "divide it by its typical size" in missed[0].message


def test_a_thousand_parts_end_within_the_default_budget():
    targets = np.random.default_rng(0).normal(0, 2, (1000, 2))
    model = beads(*targets, floor=-5)
    result = model.solve()
    assert result.parts.converged.all()
    nearest = targets / np.linalg.norm(targets, axis=1, keepdims=True)
    np.testing.assert_allclose(model.beads["q"], nearest, atol=1e-4)


def test_a_float32_model_keeps_the_tolerance():
    result = beads((3, 4), kind=SingleBeads).solve()
    assert result.converged
    assert result.violation < 1e-12


@pytest.mark.parametrize(
    "config", [LmConfig(), LmConfig.high_precision(), LmConfig.auto(method="dogleg")]
)
def test_other_configurations(config):
    result = beads((0.9, -1)).solve(config)
    assert result.converged
    assert result.violation < 1e-12
    assert result.end_cost == pytest.approx((0.99**0.5 - 0.9) ** 2 + 1.21, rel=1e-6)


def test_the_rounds_share_one_budget_and_one_callback():
    seen = []
    whole = beads((3, 4)).solve(callback=lambda record: seen.append(record.iteration))
    assert seen == list(range(1, whole.iterations + 1))
    for limit in (0, 3, whole.iterations - 4):
        model = beads((3, 4))
        result = model.solve(LmConfig.auto(max_iters=limit))
        assert (result.status, result.iterations) == (Status.MAX_ITERS, limit)
        assert result.violation == pytest.approx(
            abs(model.beads[0].q.squared_norm() - 1), abs=1e-15
        )
    for last in range(1, whole.iterations, 3):
        result = beads((3, 4)).solve(callback=lambda record, last=last: record.iteration == last)
        assert (result.status, result.iterations) == (Status.STOPPED, last)
    result = beads((3, 4)).solve(LmConfig.auto(time_limit=0))
    assert (result.status, result.violated) == (Status.TIME_LIMIT, ("Bead.on_circle of beads[0]",))


def test_a_cost_threshold_counts_only_where_the_constraints_hold():
    result = beads((3, 4)).solve(LmConfig.auto(cost_threshold=100))
    assert result.converged
    assert result.violation <= 1e-8


def test_solve_async_is_the_same_solve():
    result = asyncio.run(beads((2, -1)).solve_async())
    assert result.converged
    assert np.array_equal(result.x, beads((2, -1)).solve().x)

    async def stop(record):
        return record.iteration == 5

    result = asyncio.run(beads((2, -1)).solve_async(callback=stop))
    assert (result.status, result.iterations) == (Status.STOPPED, 5)


def test_models_and_results_can_be_pickled():
    model = beads((2, -1))
    twin = pickle.loads(pickle.dumps(model))
    result = pickle.loads(pickle.dumps(model.solve()))
    assert result.multipliers["floor"] == twin.solve().multipliers["floor"] > 0


def test_covariance_respects_the_active_constraints():
    model = beads((3, 4), (2, -1), (2, -1), (2, 3), threaded=[True, True, False, False])
    model.solve()
    tangent = np.array([0.8, -0.6])
    expected = [np.outer(tangent, tangent), np.zeros((2, 2)), np.diag([1, 0]), np.eye(2)]
    blocks = model.covariance().marginals(model.beads)
    np.testing.assert_allclose(blocks, expected, atol=1e-5)
    assert (np.einsum("nii->ni", blocks) >= 0).all()


@pytest.mark.parametrize(("most_rows", "tolerance"), [(1000, 1e-9), (0, 1e-4)])
def test_covariance_agrees_with_the_null_space_method(monkeypatch, most_rows, tolerance):
    monkeypatch.setattr(active, "_MOST_ROWS", most_rows)
    model = cart(12)
    model.solve()
    x, jacobian = model.serialize(), model.calc_jacobian().matrix.toarray()
    rows = [model.calc_residuals("dynamics", x + h).values.ravel() for h in np.eye(len(x))]
    null = scipy.linalg.null_space(np.array(rows).T)
    expected = null @ np.linalg.inv(null.T @ jacobian.T @ jacobian @ null) @ null.T
    covariance, states = model.covariance(), model.states
    np.testing.assert_allclose(covariance.marginal(states[1]), expected[1:4, 1:4], atol=tolerance)
    cross = covariance.cross(states[1], states[7])
    np.testing.assert_allclose(cross, expected[1:4, 19:22], atol=tolerance)


def test_only_what_the_constraints_leave_open_is_loose():
    model = cart(5)
    assert model.validate() == []
    model.states.append(State())
    assert set(model.solve().loose) == {"states[6].position", "states[6].speed"}
    assert [finding.kind for finding in model.validate()] == ["loose"]
    with pytest.raises(am.SingularError, match=r"states\[6\]"):
        model.covariance()


@pytest.mark.parametrize("count", [1, 3])
def test_a_nan_is_explained(count):
    model = beads(*[(3, 4)] * count)
    model.beads[0].radius = np.nan
    with pytest.raises(am.NonFiniteError, match=r"on_circle of beads\[0\].*radius holds nan"):
        model.solve()
    assert {finding.kind for finding in model.validate()} == {"value", "residual"}


def test_a_rotation_with_no_cost_at_all():
    @am.model
    class Aim(am.Root):
        turn: am.Param[sym.Quat] = am.field(sym.Quat.identity())

        @am.equality
        def aligned(self):  # six rows for three unknowns
            return self.turn.rotate((1, 0, 0)) - (0, 1, 0), self.turn.rotate((0, 1, 0)) - (0, 0, 1)

    model = Aim()
    result = model.solve()
    assert (result.converged, result.end_cost, result.loose) == (True, 0, ())
    np.testing.assert_allclose(model.turn.rotate((0, 0, 1)), (1, 0, 0), atol=1e-12)


def test_constraints_that_share_a_label_go_by_their_paths():
    @am.model
    class Twice(am.Root):
        left: am.Table[Bead] = am.field()
        right: am.Table[Bead] = am.field()

    model = Twice()
    model.left.append(Bead(q=(1, 1), target=(3, 4)))
    multipliers = model.solve().multipliers
    assert multipliers["left.on_circle"][0, 0] == pytest.approx(4, rel=1e-4)
    assert len(multipliers["right.clear_of_floor"]) == 0


def test_marginalizing_a_hard_constraint_is_refused():
    model = cart(5)
    with pytest.raises(am.ModelError, match=r"ticks\[0\].*hard constraint Tick.dynamics"):
        model.marginalize(model.states[0])
    assert len(model.states) == 6
    model.marginalize(model.states.append(State()))
    assert model.solve().converged


def test_update_falls_back_to_a_solve():
    model = beads((3, 4))
    model.update()
    model.beads.append(Bead(q=(2, -1), target=(2, -1), threaded=False))
    result = model.update()
    assert (result.converged, result.end_cost) == (True, pytest.approx(16 + 1.1**2))
    assert result.multipliers["floor"][:, 0] == pytest.approx([0, 2.2], rel=1e-4)


def test_misuse_is_explained():
    with pytest.raises(am.ModelError, match="takes no loss"):
        beads((3, 4)).set_loss("on_circle", am.Huber(1.0))
    with pytest.raises(am.ModelError, match="a method of its own"):
        am.equality(am.constraint(lambda self: 0))
    with pytest.raises(am.ModelError, match=r"@inequality\(name="):
        am.inequality("floor")

    @am.model
    class Compared(am.Root):
        x: am.Param[float] = 0.0

        @am.inequality
        def small(self):
            return self.x <= 1

    with pytest.raises(am.ModelError, match="zero or less"):
        Compared().solve()
