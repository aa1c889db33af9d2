import asyncio

import numpy as np
import pytest

from arael_lm import Status
from arael_lm.graph import ChainGraph, Graph, Node, PairConstraint, SelfConstraint
from arael_lm.graph._thomas import BlockThomas


class Vector(Node):
    @property
    def free_parameters(self):
        return len(self.state)

    def calculate_new_state(self, dp):
        return self.state + dp


class Prior(SelfConstraint):
    def __init__(self, target, information=None):
        super().__init__(information)
        self.target = target

    def calculate_error(self, state):
        return np.subtract(state, self.target)

    def calculate_jacobian(self, state, node):
        return np.eye(node.free_parameters)


class Linear(PairConstraint):
    def __init__(self, left, right, target, information=None):
        super().__init__(information)
        self.left, self.right, self.target = np.array(left), np.array(right), target

    def calculate_error(self, first, second):
        return self.left @ first + self.right @ second - self.target

    def calculate_jacobians(self, first, second):
        return self.left, self.right


def three_nodes(kind=Graph, anchored=True, scale=1.0):
    graph = kind()
    for _ in range(3):
        graph.add_node(Vector([0.0]))
    if anchored:
        graph.add_self_constraint(0, Prior(0, [[100 * scale]]))
    for index in range(2):
        graph.add_pair_constraint(index, index + 1, Linear([[-1]], [[1]], 1, 400 * scale))
    return graph


def states(graph):
    return np.concatenate([node.state for node in graph.nodes])


@pytest.mark.parametrize("scale", [1, 1e-20, 1e20])
@pytest.mark.parametrize("kind", [Graph, ChainGraph])
def test_three_nodes(kind, method, scale):
    graph = three_nodes(kind, scale=scale)
    graph.compile()
    result = graph.solve(method=method)
    assert result.converged
    np.testing.assert_allclose(states(result), [0, 1, 2], atol=1e-7)
    assert result.cost == graph.cost()


@pytest.mark.parametrize(
    ("kind", "pairs", "backend"),
    [
        (Graph, [(0, 1), (3, 1), (4, 0), (2, 4), (1, 0)], "auto"),
        (ChainGraph, [(0, 1), (2, 1), (3, 4), (4, 3)], "auto"),
        (ChainGraph, [(0, 1), (2, 1), (3, 4), (4, 3)], BlockThomas()),
    ],
)
def test_weighted_graph_agrees_with_a_dense_solve(kind, pairs, backend):
    rng = np.random.default_rng(1)
    sizes = [2, 3, 1, 2, 4]
    select = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
    graph, rows, targets = kind(), list(select), [np.zeros(sum(sizes))]
    for size in sizes:
        graph.add_self_constraint(graph.add_node(Vector(np.ones(size))), Prior(0))
    for a, b in pairs:
        left, right, root = (rng.normal(size=(3, n)) for n in (sizes[a], sizes[b], 3))
        target = rng.normal(size=3)
        graph.add_pair_constraint(a, b, Linear(left, right, target, root.T @ root))
        rows.append(root @ (left @ select[a] + right @ select[b]))
        targets.append(root @ target)
    expected, (cost,), *_ = np.linalg.lstsq(np.vstack(rows), np.concatenate(targets), rcond=None)
    result = graph.solve(backend=backend, ml=0, iter_max=1)
    np.testing.assert_allclose(states(graph), expected, atol=1e-10)
    assert result.cost == pytest.approx(cost)


def test_states_are_opaque_and_rejected_steps_leave_them_alone():
    class Heading(Node):
        free_parameters = 1

        def calculate_new_state(self, dp):
            return {"z": self.state["z"] * np.exp(1j * dp[0])}

    class Level(SelfConstraint):
        information = 4

        def calculate_error(self, state):
            return state["z"].imag

        def calculate_jacobian(self, state):
            return state["z"].real

    graph, seen = Graph(), []
    graph.add_self_constraint(graph.add_node(Heading({"z": np.exp(1.25j)})), Level())
    result = graph.solve(lambda it: seen.append((it.updated, it.cost, graph.cost())))
    assert result.converged
    assert abs(result.nodes[0].state["z"].real) == pytest.approx(1)
    assert {updated for updated, _, _ in seen} == {True, False}
    assert all(reported == actual for _, reported, actual in seen)


def test_callback_and_result_fields():
    graph, seen = three_nodes(), []
    result = graph.solve(lambda it: seen.append(it) or True)
    (first,) = seen
    normal = np.array([[500, -400, 0], [-400, 800, -400], [0, -400, 400]])
    descent = np.array([-400, 0, 400])
    dp = np.linalg.solve(normal + 0.8 * np.eye(3), descent)
    assert (first.iter, first.updated, first.graph) == (1, True, graph)
    assert (first.ml, first.rho, first.grad_norm) == pytest.approx((0.8, 1, 800 / 801))
    np.testing.assert_allclose(first.dp, dp)
    assert (result.iter, result.converged, result.rho) == (1, False, first.rho)
    assert result.total_step_norm == pytest.approx(np.linalg.norm(dp))
    assert result.max_step_norm == pytest.approx(dp[2])
    gradient = 2 * (normal @ dp - descent)
    assert result.grad_norm == pytest.approx(np.abs(gradient).max() / (1 + graph.cost()))


def test_async_solve_can_be_cancelled():
    graph, costs = three_nodes(), []

    async def cancel_after_a_step():
        task = asyncio.create_task(graph.solve_async(lambda it: costs.append(it.cost)))
        await asyncio.sleep(0)
        task.cancel()
        await task

    with pytest.raises(asyncio.CancelledError):
        asyncio.run(cancel_after_a_step())
    assert costs == [graph.cost()]
    assert asyncio.run(graph.solve_async()).converged
    np.testing.assert_allclose(states(graph), [0, 1, 2], atol=1e-8)


@pytest.mark.parametrize("kind", [Graph, ChainGraph])
def test_floating_graph_is_named_until_a_node_is_fixed(kind):
    graph = three_nodes(kind, anchored=False)
    assert sorted(graph.solve().details.loose) == [f"nodes[{i}].dp[0]" for i in range(3)]
    graph.nodes[1].state, graph.nodes[1].fixed = [5.0], True
    assert graph.solve().details.loose == ()
    np.testing.assert_allclose(states(graph), [4, 5, 6])
    assert kind().solve().converged


def test_nan_is_traced_to_its_constraint():
    graph = three_nodes()
    graph.add_self_constraint(2, Prior(np.nan))
    details = graph.solve().details
    assert details.status is Status.NON_FINITE
    assert "The error of Prior on node 2 is [nan]" in details.message


class InPlace(Vector):
    def calculate_new_state(self, dp):
        self.state += dp
        return self.state


class WrongShape(Prior):
    def calculate_jacobian(self, state):
        return [[1, 0]]


def weighted(information):
    constraint = Linear([[1], [0]], [[0], [1]], 0, information)
    return lambda graph: graph.add_pair_constraint(0, 1, constraint)


@pytest.mark.parametrize(
    ("spoil", "error", "text"),
    [
        (lambda g: g.add_pair_constraint(0, 2, Linear(1, 1, 1)), ValueError, "use Graph"),
        (lambda g: g.add_pair_constraint(1, 1, Linear(1, 1, 1)), ValueError, "to itself"),
        (lambda g: g.add_pair_constraint(0, 1, Prior(0)), TypeError, "PairConstraint"),
        (lambda g: g.add_self_constraint(-1, Prior(0)), IndexError, "no node -1"),
        (lambda g: g.add_self_constraint(g.nodes[0], Prior(0)), TypeError, "by the index"),
        (lambda g: g.add_node(g.nodes[1]), ValueError, "nodes 1 and 3 are the same"),
        (lambda g: g.add_self_constraint(1, WrongShape(0)), ValueError, "node 1 must be 1 x 1"),
        (
            lambda g: g.add_self_constraint(g.add_node(InPlace(np.ones(1))), Prior(0)),
            ValueError,
            r"node 3 \(InPlace\).*must return a new state",
        ),
        (weighted([[1]]), ValueError, "Linear on nodes 0 and 1: the information must be 2 x 2"),
        (weighted([[1, 1], [0, 1]]), ValueError, "not symmetric"),
        (weighted([[1, 2], [2, 1]]), ValueError, "negative eigenvalue -1"),
        (weighted("heavy"), TypeError, "array of numbers"),
        (lambda g: g.solve(max_iters=3), TypeError, "unknown option 'max_iters'.*iter_max"),
        (lambda g: g.solve(ml=-1), ValueError, "ml is -1"),
    ],
)
def test_bad_input(spoil, error, text):
    def spoil_and_solve(graph):
        spoil(graph)
        graph.solve()

    with pytest.raises(error, match=text):
        spoil_and_solve(three_nodes(ChainGraph))
