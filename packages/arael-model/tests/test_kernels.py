"""Compiled kernels against the NumPy evaluator, the C library and finite differences."""

import math
import os
import shutil
import subprocess
import sys
import textwrap

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import arael_model as am
import arael_sym as sym
from arael_lm import LmConfig, thread_pool
from arael_model import _cache
from arael_model._native import cpuid, elf, kernel, llvm


def normal_equations(model):
    return model.calc_cost(), model.calc_gradient(), model.calc_hessian()


def assert_routes_agree(model, tolerance=1e-11):
    compiled = normal_equations(model)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("ARAEL_JIT", "0")
        evaluated = normal_equations(model)
    for mine, oracle in zip(compiled, evaluated, strict=True):
        scale = np.abs(oracle).max(initial=1)
        np.testing.assert_allclose(mine, oracle, rtol=0, atol=tolerance * scale)


@pytest.mark.parametrize("edges", [1, 2, 3, 4, 5, 7, 8, 9, 33])
def test_counts_that_do_not_fill_the_lanes(make_path, edges):
    assert_routes_agree(make_path(poses=2 + edges // 2, extra=edges - 1 - edges // 2))


def test_normal_equations_are_those_of_the_finite_difference_jacobian(
    make_path, route, central_differences
):
    path = make_path(poses=5, extra=20)  # with reversed, repeated and self edges
    assert np.any(np.asarray(path.odometry["prev"]) == np.asarray(path.odometry["cur"]))
    path.poses[2].fix("pos.y")
    path.poses[3].fix("heading")
    x = path.serialize()
    jacobian = central_differences(lambda x: path.calc_jacobian(x).residuals, x)
    residuals = path.calc_jacobian().residuals
    cost, gradient, hessian = normal_equations(path)
    assert len(x) == 10
    assert cost == pytest.approx(residuals @ residuals)
    np.testing.assert_allclose(gradient, 2 * jacobian.T @ residuals, atol=1e-5)
    np.testing.assert_allclose(hessian, 2 * jacobian.T @ jacobian, atol=1e-5)
    np.testing.assert_allclose(path.calc_jacobian().matrix.toarray(), jacobian, atol=1e-7)
    np.testing.assert_array_equal(path.calc_hessian(sparse=True).toarray(), hessian)


@am.model
class Small:
    a: am.Param[float]


@am.model
class Large:
    v: am.Param[sym.Vec[5]]
    q: am.Param[sym.Quat]


@am.model
class Triple:
    small: am.Ref[Small]
    left: am.Ref[Large]
    right: am.Ref[Large]
    weight: float
    count: int
    flag: bool

    @am.constraint(loss=am.Barron(1.5, alpha=3.0))
    def mixed(self, root):
        turned = (self.left.q * self.right.q.conjugate()) @ self.left.v[:3]
        return [
            turned * self.weight - self.right.v[2:] * root.gain,
            sym.where(self.flag, self.small.a, self.count * root.offset.x) - self.right.v[0],
        ]

    @am.constraint
    def separate(self, root):
        return [self.small.a - root.offset.y, self.left.v[4] * self.left.v[1]]


def mixed_model(dtype, count, seed):
    @am.model(root=True, dtype=dtype)
    class Mixed:
        gain: am.Param[float]
        large: am.Table[Large]
        small: am.Table[Small]
        triples: am.Table[Triple]
        offset: am.Param[sym.Vec2]

    rng = np.random.default_rng(seed)
    model = Mixed(gain=0.7, offset=(0.1, -0.3))
    model.small.extend(a=rng.normal(size=3))
    model.large.extend(v=rng.normal(size=(4, 5)), q=rng.normal(size=(4, 4)))
    model.triples.extend(
        small=rng.integers(3, size=count),
        left=rng.integers(4, size=count),
        right=rng.integers(4, size=count),
        weight=rng.normal(size=count),
        count=rng.integers(-3, 3, size=count),
        flag=rng.random(count) < 0.5,
    )
    return model


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("float32", 1e-5)])
@pytest.mark.parametrize("count", [1, 6, 19])
def test_mixed_blocks_root_parameters_and_a_convex_loss(dtype, tolerance, count):
    model = mixed_model(dtype, count, seed=count)
    assert model.calc_gradient().dtype == dtype
    assert_routes_agree(model, tolerance)
    model.large[1].fix()
    model.large[2].fix("q")
    model.fix()
    assert_routes_agree(model, tolerance)


@pytest.mark.skipif(thread_pool() is None, reason="the threads are those of the native back ends")
@pytest.mark.parametrize("dtype", ["float64", "float32"])
@pytest.mark.parametrize("threads", [2, 5])
def test_threads_take_the_same_steps_every_time(dtype, threads, monkeypatch):
    monkeypatch.setattr("arael_model._evaluators.compiled_term._OPERATIONS_PER_THREAD", 1)
    monkeypatch.setattr("arael_model._solving.problem._CLEARED_ALONE", 0)

    def steps(threads):
        model, taken = mixed_model(dtype, 203, seed=0), []
        model.large[1].fix()
        config = LmConfig(max_iters=3, initial_lambda=1.0)
        model.solve(config, threads=threads, callback=lambda it: taken.append(it.step.copy()))
        return np.array(taken)

    threaded, alone = steps(threads), steps(1)
    np.testing.assert_array_equal(threaded, steps(threads))
    np.testing.assert_allclose(threaded, alone, atol=1e3 * np.finfo(dtype).eps)
    assert (threaded != alone).any()  # the sums were really split


@am.model
class Sample:
    x: am.Param[float]
    y: am.Param[float]


@am.model(root=True)
class Samples:
    samples: am.Table[Sample]


def compiled_values(function, x, y=0.0):
    model = Samples()
    model.samples.extend(x=x, y=y)
    model.add_constraint(lambda item: function(item.x, item.y), over=model.samples, name="f")
    return model.calc_residuals("f").values[:, 0]


SPECIAL = [0.0, -0.0, 1.0, -1.0, np.inf, -np.inf, np.nan, 5e-324, 1e-310, 1e308, -1e308, 709.7]
UNARY = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan, "exp": np.exp, "log": np.log, "log1p": np.log1p,
    "expm1": np.expm1, "atan": np.arctan, "asin": np.arcsin, "acos": np.arccos, "sqrt": np.sqrt,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh, "floor": np.floor,
}  # fmt: skip


def wide_range(seed):
    rng = np.random.default_rng(seed)
    signs = rng.choice([-1, 1], 3000)
    spread = [signs * 10 ** rng.uniform(-20, 20, 3000), rng.uniform(-1, 1, 3000)]
    return np.concatenate([*spread, rng.uniform(-750, 750, 3000), np.arange(-99, 99) * np.pi / 2])


def assert_within_ulps(found, expected, ulps):
    finite = np.isfinite(expected)
    np.testing.assert_array_equal(found[~finite], expected[~finite])
    assert (np.abs(found - expected)[finite] <= ulps * np.spacing(np.abs(expected[finite]))).all()


@pytest.mark.parametrize("name", UNARY)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_elementary_functions_match_numpy(name):
    x = np.concatenate([wide_range(0), SPECIAL])
    assert_within_ulps(compiled_values(lambda x, _: getattr(sym, name)(x), x), UNARY[name](x), 4)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_two_argument_functions_match_numpy():
    grid = np.array(np.meshgrid(SPECIAL, SPECIAL)).reshape(2, -1)
    x, y = np.hstack([[wide_range(1), wide_range(2)], grid])
    assert_within_ulps(compiled_values(sym.atan2, x, y), np.arctan2(x, y), 4)
    assert_within_ulps(compiled_values(sym.power, x, y), np.power(x, y), 2)
    x = np.random.default_rng(0).uniform(-3, 3, 99)
    for exponent in (2, 3, -1, -4, 0.5, -0.5, 2.5, 7, 0.3):
        found = compiled_values(lambda x, _, exponent=exponent: x**exponent, x)
        assert_within_ulps(found, x ** float(exponent), 8)


SMOOTH = [
    lambda a, b: a + b,
    lambda a, b: a - b,
    lambda a, b: a * b,
    lambda a, b: a / (2 + b * b),
    lambda a, b: sym.sin(a) * sym.cos(b),
    lambda a, b: sym.atan2(a, 1 + b * b),
    lambda a, b: sym.exp(-a * a) + sym.log(1 + b * b),
    lambda a, b: sym.where((a < b) | ~(b <= 0.3), sym.tanh(a), abs(b)),
    lambda a, b: sym.hypot(a, 1) ** sym.sin(b),
    lambda a, b: sym.safe_asin(a) - sym.clamp(b, -0.5, 0.5),
]


@settings(max_examples=20)
@given(st.lists(st.tuples(st.sampled_from(SMOOTH), st.integers(0, 9)), min_size=1, max_size=6))
def test_random_expressions(steps):
    def residuals(item):
        values = [item.x, item.y]
        for combine, earlier in steps:
            values.append(combine(values[-1], values[earlier % len(values)] * 0.9))
        return values[-2:]

    model = Samples()
    x, y = np.random.default_rng(0).uniform(-0.9, 0.9, (2, 11))
    model.samples.extend(x=x, y=y)
    model.add_constraint(residuals, over=model.samples)
    assert_routes_agree(model, 1e-9)


def test_opaque_functions_run_inside_kernels_and_their_exceptions_get_out(route):
    calls = []

    @sym.function(opaque=True, derivs=lambda x: 1 / x)
    def logarithm(x):
        calls.append(x)
        if x == 13:
            raise KeyError("unlucky")
        return math.log(x)

    model = Samples()
    model.samples.extend(x=[1.0, 2.0, -1.0], y=0.0)
    model.add_constraint(lambda s: sym.where(s.x > 0, logarithm(s.x) - 1, s.x), over=model.samples)
    assert model.solve().converged
    np.testing.assert_allclose(model.samples["x"], [math.e, math.e, 0], atol=1e-8)
    model.samples[0].x = 13
    with pytest.raises(KeyError, match="unlucky"):
        model.calc_cost()


PROGRAM = """
    import sys
    import arael_model as am, arael_sym as sym

    @am.model(root=True)
    class Root:
        x: am.Param[float] = 1.0

        @am.constraint
        def residual(self):
            return sym.sin(self.x) + sym.floor(self.x / 9) - {target}

    model = Root()
    result = model.solve(backend="dense")
    print(round(model.x, 9), "llvmlite.binding" in sys.modules, len(result.warnings))
"""


def run_program(cache, target=0.5, prelude="", warning="", **environment):
    code = prelude + textwrap.dedent(PROGRAM.format(target=target))
    environment = {**os.environ, "ARAEL_CACHE_DIR": str(cache), **environment}
    done = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True)
    assert warning.encode() in done.stderr if warning else done.stderr == b""
    x, compiled, warnings = done.stdout.split()
    assert float(x) == pytest.approx(math.asin(target))
    return compiled == b"True", int(warnings)


@pytest.mark.skipif(not elf.SUPPORTED, reason="elsewhere LLVM also loads cached kernels")
def test_the_disk_cache_is_used_keyed_and_repaired(tmp_path):
    assert run_program(tmp_path) == (True, 0)
    assert run_program(tmp_path) == (False, 0)
    first, second = tmp_path.iterdir()
    first.write_bytes(first.read_bytes()[:-9] + b"corrupted")
    second.write_bytes(b"")
    assert run_program(tmp_path) == (True, 0)
    assert run_program(tmp_path) == (False, 0)
    assert run_program(tmp_path, target=0.25) == (True, 0)
    assert run_program(tmp_path, ARAEL_CPU="x86-64") == (True, 0)
    assert len(list(tmp_path.iterdir())) == 6


def test_a_cached_kernel_spares_the_differentiation(monkeypatch):
    expected = normal_equations(mixed_model("float64", 5, seed=0))
    columns = []
    derivative = sym.derivative
    monkeypatch.setattr(sym, "derivative", lambda e, s: columns.append(len(e)) or derivative(e, s))
    found = normal_equations(
        mixed_model("float64", 5, seed=0)
    )  # a new class, so it is traced again
    assert (
        columns.count(4) == 6
    )  # the directions of two quaternions, and none of the four residuals
    for mine, first in zip(found, expected, strict=True):
        np.testing.assert_array_equal(mine, first)


def test_a_cache_that_cannot_be_written_is_survived(tmp_path):
    (tmp_path / "file").touch()
    assert run_program(tmp_path / "file" / "below") == (True, 0)


def test_without_llvmlite_numpy_takes_over_with_a_warning(tmp_path):
    assert run_program(tmp_path, prelude="import sys; sys.modules['llvmlite'] = None") == (False, 1)


def test_llvms_own_loader_gives_the_same_kernels(monkeypatch, tmp_path):
    monkeypatch.setattr(elf, "SUPPORTED", False)
    monkeypatch.setattr(kernel, "_loaded", {})
    monkeypatch.setenv("ARAEL_CACHE_DIR", str(tmp_path))
    assert_routes_agree(mixed_model("float64", 5, seed=0))


@pytest.mark.skipif(not elf.SUPPORTED, reason="the names are those of x86-64")
@pytest.mark.parametrize(
    ("name", "warning"),
    [("native", ""), ("sapphirerapids", ""), ("skylak", "is ignored"), ("i386", "is ignored")],
)
def test_no_processor_name_ends_the_process(tmp_path, name, warning):
    run_program(tmp_path, warning=warning, ARAEL_CPU=name)


@pytest.mark.skipif(not elf.SUPPORTED or not shutil.which("valgrind"), reason="needs valgrind")
def test_an_emulated_processor_does_not_share_the_real_ones_kernels():
    def identity(*emulator):
        code = "import runpy, sys; print(runpy.run_path(sys.argv[1])['identity']())"
        # The two modules alone, since valgrind takes long to import NumPy.
        prelude = (
            "import sys, types; package = types.ModuleType('arael_model');"
            f"package.__path__ = {am.__path__!r}; sys.modules['arael_model'] = package;"
        )
        command = [*emulator, sys.executable, "-S", "-c", prelude + code, cpuid.__file__]
        return subprocess.run(command, capture_output=True, check=True).stdout

    assert identity() == identity() != identity("valgrind", "--tool=none")
    assert repr(cpuid.identity()) in llvm.host()


def test_the_cache_keeps_to_its_size_and_drops_what_was_used_least(monkeypatch, tmp_path):
    monkeypatch.setenv("ARAEL_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("ARAEL_CACHE_MB", "0.1")
    (tmp_path / "notes.txt").write_text("not an entry")
    names = [_cache.name_for(str(k)) for k in range(60)]
    for age, name in enumerate(names):
        _cache.write(name, bytes(8000))
        os.utime(tmp_path / name, (age, age))
        assert _cache.read(names[0])
        assert sum(path.stat().st_size for path in tmp_path.iterdir()) <= 100_000
    assert [bool(_cache.read(names[k])) for k in (1, 30, -2)] == [False, False, True]
    assert (tmp_path / "notes.txt").exists()
