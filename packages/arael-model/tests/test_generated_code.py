"""Properties of the generated code that must hold for every processor, not only for this one."""

import re

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym
from arael_model._native import kernel, llvm
from arael_model._native.buffers import address

BYTES = {"float": 4, "double": 8}


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_stack_slots_are_aligned_for_the_vectors_in_them(dtype, monkeypatch, tmp_path):
    """With AVX-512, an aligned move of 64 bytes to a slot aligned to 32 is a segfault."""

    @am.model(root=True, dtype=dtype)
    class Curve:
        a: am.Param[float]

        @am.constraint
        def fit(self):
            return sym.tanh(self.a) - 0.5  # through the C library, lane by lane

    modules, compile_object = [], llvm.compile_object
    monkeypatch.setenv("ARAEL_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(kernel, "_loaded", {})
    monkeypatch.setattr(llvm, "compile_object", lambda m: modules.append(m) or compile_object(m))
    curve = Curve(a=0.0)
    curve.solve()

    assert curve.a == pytest.approx(np.arctanh(0.5), rel=1e-4)
    slots = re.findall(r"alloca .*<(\d+) x (\w+)>.*, align (\d+)", "\n".join(modules))
    assert slots
    for lanes, kind, alignment in slots:
        assert int(alignment) >= int(lanes) * BYTES[kind]


def test_32_bit_default_integers_never_reach_a_kernel(make_path, monkeypatch):
    """As on Windows with NumPy 1, where arange and full give int32."""

    def narrowed(make):
        def narrow(*arguments, **options):
            array = make(*arguments, **options)
            explicit = "dtype" in options or any(a is np.int64 for a in arguments)
            return array.astype(np.int32) if array.dtype == np.int64 and not explicit else array

        return narrow

    @am.model
    class Frame(am.Item):
        q: am.Param[sym.Quat]

        @am.constraint
        def level(self):
            return self.q.log()

    @am.model
    class Frames(am.Root):
        frames: am.Table[Frame]

    path, frames = make_path(30), Frames(frames={"q": np.linspace(1, 2, 80).reshape(20, 4)})
    expected = make_path(30).calc_hessian()
    monkeypatch.setattr(np, "arange", narrowed(np.arange))
    monkeypatch.setattr(np, "full", narrowed(np.full))
    np.testing.assert_array_equal(path.calc_hessian(), expected)
    assert frames.solve(backend="dense").end_cost < 1e-12


@pytest.mark.parametrize("array", [np.zeros(4, np.int32), np.zeros(8, np.int64)[::2]])
def test_a_buffer_of_another_kind_is_refused(array):
    with pytest.raises(TypeError, match="contiguous array"):
        address(array, np.int64)
