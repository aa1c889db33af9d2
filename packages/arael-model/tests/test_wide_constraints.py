"""Constraints that are compiled in stages and multiplied in loops, against the NumPy evaluator."""

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym
from arael_lm import LmConfig, thread_pool
from arael_model._evaluators import compiled_term
from arael_model._native import emit, kernel, stages


@pytest.fixture(autouse=True)
def private_cache(monkeypatch, tmp_path):
    """The tests change limits that the cache's key knows nothing of."""
    monkeypatch.setenv("ARAEL_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel, "_loaded", {})


def assert_agrees_with_numpy(model, tolerance=1e-12):
    def normal_equations():
        return model.calc_cost(), model.calc_gradient(), model.calc_hessian()

    compiled = normal_equations()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ARAEL_JIT", "0")
        for mine, oracle in zip(compiled, normal_equations(), strict=True):
            np.testing.assert_allclose(mine, oracle, rtol=0, atol=tolerance * np.abs(oracle).max())


def whitened_model(size, count, dtype="float64", loss=None):
    """Two states, either order or the same, a small item, and parameters that all of them share."""

    @am.model
    class State(am.Item):
        x: am.Param[sym.Vec[size]]

    @am.model
    class Gain(am.Item):
        value: am.Param[float]

    @am.model
    class Factor(am.Item):
        a: am.Ref[State]
        b: am.Ref[State]
        gain: am.Ref[Gain]
        whitening: sym.Mat[size, size]
        flipped: bool

        @am.constraint(loss=loss)
        def error(self, root):
            far = self.a.x.squared_norm() > size
            error = sym.where(far | self.flipped, self.b.x - self.a.x, self.a.x * self.b.x)
            error += root.bias.x * sym.tanh(self.gain.value)
            return [self.whitening @ error, root.bias.y - self.gain.value, root.bias.z * 0, 1.5]

    @am.model(dtype=dtype)
    class Graph(am.Root):
        states: am.Table[State]
        gains: am.Table[Gain]
        factors: am.Table[Factor]
        bias: am.Param[sym.Vec3]

    rng = np.random.default_rng(size)
    graph = Graph(bias=rng.normal(size=3))
    graph.states.extend(x=rng.normal(size=(4, size)))
    graph.gains.extend(value=rng.normal(size=2))
    a, b = rng.integers(4, size=(2, count))
    whitening = rng.normal(size=(count, size, size))
    graph.factors.extend(a=a, b=b, gain=a % 2, whitening=whitening, flipped=b % 2)
    return graph


@pytest.mark.parametrize(
    ("size", "count", "dtype", "loss"),
    [
        (7, 1, "float64", None),
        (8, 21, "float64", am.Barron(1.5, alpha=3.0)),
        (10, 18, "float64", am.Cauchy(2.0)),
        (17, 19, "float32", am.Huber(2.0)),
    ],
)
def test_normal_equations_of_wide_constraints(size, count, dtype, loss):
    graph = whitened_model(size, count, dtype, loss)
    tolerance = 1e4 * np.finfo(dtype).eps
    assert_agrees_with_numpy(graph, tolerance)
    graph.states[1].fix()
    graph.states[2].fix("x[3]")
    graph.fix("bias")
    assert_agrees_with_numpy(graph, tolerance)
    assert not any("slower" in warning for warning in graph.solve(LmConfig(max_iters=1)).warnings)


@pytest.mark.parametrize("size", [2, 7])
def test_any_value_may_cross_stages_and_the_workspace_may_be_on_the_heap(size, monkeypatch):
    monkeypatch.setattr(emit, "_LONGEST_UNSTAGED", 0)
    monkeypatch.setattr(emit, "_MOST_STACK_BYTES", 0)
    monkeypatch.setattr(stages, "_STAGE_NODES", 1 if size == 2 else 37)
    graph = whitened_model(size, 6, loss=am.Huber(1.0))
    assert_agrees_with_numpy(graph)
    jacobian = graph.calc_jacobian().matrix.toarray()
    np.testing.assert_allclose(2 * jacobian.T @ jacobian, graph.calc_hessian(), atol=1e-10)


def test_a_wide_block_that_every_item_shares():
    @am.model
    class Series(am.Root):
        c: am.Param[sym.Vec[41]]
        data: am.Table = am.field(columns={"t": float})

        @am.constraint(over="data")
        def value(self, e):
            return sum(c * sym.cos(k * e.t) for k, c in enumerate(self.c))

    t = np.linspace(0, 3, 11)
    design = np.cos(np.outer(t, range(41)))
    hessian = Series(c=np.ones(41), data={"t": t}).calc_hessian()
    np.testing.assert_allclose(hessian, 2 * design.T @ design, atol=1e-11)


@pytest.mark.skipif(thread_pool() is None, reason="the threads are those of the native back ends")
def test_threads_share_a_wide_constraint(monkeypatch):
    monkeypatch.setattr(compiled_term, "_OPERATIONS_PER_THREAD", 1)
    config = LmConfig(max_iters=2, initial_lambda=1.0)
    alone, shared = (whitened_model(7, 50).solve(config, threads=n).x for n in (1, 3))
    np.testing.assert_allclose(shared, alone, atol=1e-10)


def test_the_result_says_when_a_constraint_is_too_long_to_compile(monkeypatch):
    monkeypatch.setattr(compiled_term, "_MOST_NODES", 50)
    warnings = whitened_model(3, 9).solve(LmConfig(max_iters=1)).warnings
    assert any("Factor.error" in text and "slower NumPy evaluator" in text for text in warnings)


@am.model
class Level(am.Root):
    value: am.Param[float] = 0.0
    data: am.Table = am.field(columns={"y": float})


def test_the_result_says_when_many_items_call_python():
    double = sym.function(lambda x: 2 * x, opaque=True, derivs=lambda x: 2, name="double")
    level = Level(data={"y": np.ones(1000)})
    level.add_constraint(lambda e, root: double(root.value) - e.y, over=level.data)
    (warning,) = level.solve().warnings
    assert "calls Python (double)" in warning


@pytest.mark.parametrize("bound", [False, True])
def test_closing_over_changing_numbers_gets_a_hint(bound):
    level, hinted = Level(), []
    for goal in np.arange(6) + 0.25:
        if bound:
            added = level.add_constraint(lambda m, goal: m.value - goal, bind={"goal": goal})
        else:
            added = level.add_constraint(lambda m: m.value - goal)  # noqa: B023
        hinted.append(any("bind=" in warning for warning in level.solve().warnings))
        added.remove()
    assert hinted == [False] * 4 + [not bound] * 2
