import copy
import gc
import math
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import arael_sym as sym
from arael_sym import SymbolicValueError, as_expr, where
from arael_sym._graph.expr import _table

x, y, z = sym.symbols("x, y z")


@pytest.mark.parametrize(
    ("built", "expected"),
    [
        (x * y, y * x),
        (x + 0, x),
        (0 - x, -x),
        (1 * x / 1, x),
        (0 * x, as_expr(0)),
        (x - x, as_expr(0)),
        (-1 * -x, x),
        (-x * y, -(x * y)),
        (z + x * -y, z - x * y),
        (z - -2 * x, z + 2 * x),
        (-x / -y, x / y),
        (x**1, x),
        (x**0, as_expr(1)),
        ((-x) ** 3, -(x**3)),
        (2 * (0.5 * x), x),
        (sym.cos(-x), sym.cos(x)),
        (sym.sin(-x), -sym.sin(x)),
        (sym.sqrt(as_expr(4)), as_expr(2)),
        (x > y, y < x),
        (where(True, x, y), x),
        (where(x, y, z), where(x != 0, y, z)),
        (where(~(x < y), y, z), where(x < y, z, y)),
        ((x < y) & True, x < y),
        ((x < y) | True, as_expr(1)),
        ((x < y) * z, where(x < y, 1, 0) * z),
        (~~(x < y), x < y),
        (~(x < y) * z, where(x < y, 0, 1) * z),
        (as_expr(2) == x, x == 2),
    ],
)
def test_folding(built, expected):
    assert built is expected


def test_order_of_operations_is_kept():
    assert ((x + 1e16) - 1e16).eval(x=1) == 0
    assert (0.1 * (3 * x)).eval(x=0.7) == 0.1 * (3 * 0.7)
    assert (x + y) + z is not x + (y + z)


@pytest.mark.parametrize(
    ("misuse", "remedy"),
    [
        (lambda: 1 if x == 0 else 2, "where"),
        (lambda: 0 < x < 1, "&"),
        (lambda: min(x, y), "minimum"),
        (lambda: math.sin(x), "arael.sin"),
        (lambda: int(x), "floor"),
        (lambda: round(x), "floor"),
        (lambda: [1, 2][x], "where"),
        (lambda: np.spacing(x), "function"),
        (lambda: np.zeros(2).__iadd__(x), r"not \+="),
    ],
)
def test_misuse_names_the_remedy(misuse, remedy):
    with pytest.raises(SymbolicValueError, match=remedy):
        misuse()


def test_constants_behave_as_numbers():
    assert x == x
    assert float(as_expr(2) * 3) == 6
    assert math.isnan(float(sym.sqrt(as_expr(-1))))
    assert float(as_expr(1) / 0) == math.inf


@pytest.mark.parametrize("operand", ["1", None, 1j])
def test_foreign_operands_are_refused(operand):
    with pytest.raises(TypeError):
        x + operand
    with pytest.raises(TypeError):
        sym.sin(operand)


def test_immutable():
    with pytest.raises(AttributeError, match="immutable"):
        x.name = "y"


def test_nothing_recurses_on_depth():
    chain = x
    for _ in range(5000):
        chain = sym.sin(chain) + y
    assert pickle.loads(pickle.dumps(chain)) is chain
    assert copy.deepcopy([chain])[0] is chain
    assert chain.subs(x=0, y=0) is as_expr(0)
    assert chain.diff(y).eval(x=0, y=0) == 5000
    assert len(str(chain)) < 100_000
    assert len(sym.to_c(chain)) < 200_000


def test_shared_graph_prints_in_bounded_space():
    doubled = x
    for _ in range(200):
        doubled = doubled * doubled + 1
    assert len(str(doubled).splitlines()) == 200
    assert doubled._repr_latex_() is None


def test_dropped_expressions_free_their_memory():
    def churn(start):
        for i in range(start, start + 3000):
            sym.sin(x * (i + 0.5))
        gc.collect()
        return len(_table)  # its bytes would depend on when the dict last resized

    before, after = churn(0), churn(3000)
    assert after <= before


def test_threads_agree_on_identity():
    def work(_):
        return [sym.symbol(f"s{i}") * x + i for i in range(1000)]

    with ThreadPoolExecutor(4) as pool:
        first, *others = pool.map(work, range(4))
    assert all(a is b for other in others for a, b in zip(first, other, strict=True))


def test_graph_is_the_same_in_every_process():
    script = """if True:
        import sys, arael_sym as s
        keep = [s.cos(s.symbol(n)) for n in sys.argv[1]]
        a, b, c = s.symbols("a b c")
        print(s.to_c(s.jacobian(s.Quat.exp((a, b, c)).to_euler() * s.safe_sqrt(a), [a, b, c])))
        assert "sympy" not in sys.modules
    """
    outputs = {
        subprocess.check_output(
            [sys.executable, "-c", script, order], env=os.environ | {"PYTHONHASHSEED": seed}
        )
        for order, seed in [("abc", "1"), ("cba", "2")]
    }
    assert len(outputs) == 1


def test_substitution_is_simultaneous_and_takes_any_node():
    assert (x - 2 * y).subs({x: y, "y": x}) is y - 2 * x
    assert (sym.sin(x) * y).subs({sym.sin(x): 1}) is y
    assert where(x < 0, y, z).subs({x < 0: False}) is z
    assert (x * y).subs(x=z < 1) is where(z < 1, 1, 0) * y


def test_topological_lists_operands_first_and_once():
    order = sym.topological([sym.sin(x + y) * (x + y), x])
    position = {node: i for i, node in enumerate(order)}
    assert len(position) == len(order) == 5
    assert all(position[arg] < position[node] for node in order for arg in node.args)
    assert [s.name for s in (z * y + x).free_symbols] == ["x", "y", "z"]


def test_cse_restores_the_original_and_avoids_taken_names():
    shared = sym.exp(x + sym.symbol("t0"))
    exprs = [shared * shared + y, sym.sin(shared)]
    steps, results = sym.cse(exprs)
    assert [(name.name, value) for name, value in steps] == [("t1", shared)]
    assert sym.substitute(results, dict(steps)) == exprs


def test_flatten():
    nested = [x, (1, np.array([[2.0], [3.0]])), sym.SE2((y, 4), z), np.array(5.0)]
    assert [str(s) for s in sym.flatten(nested)] == ["x", "1", "2", "3", "y", "4", "z", "5"]
    for bad in ("xy", None, {"a": x}, [x, None]):
        with pytest.raises(TypeError, match="expected"):
            sym.flatten(bad)


@pytest.mark.filterwarnings("error")
def test_evaluate():
    values = {x: np.array([[1.0], [-1.0]]), "y": [1, 2, 3]}
    root, test = sym.evaluate([sym.sqrt(x) * y + 1, x > 0], values, np.float32)
    np.testing.assert_array_equal(root, np.float32([[2, 3, 4], [np.nan] * 3]), strict=True)
    assert test.tolist() == [[True], [False]]
    with pytest.raises(ValueError, match="'y', 'z'"):
        (x + y + z).eval(x=1)
