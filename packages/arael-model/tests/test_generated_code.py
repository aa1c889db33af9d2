"""Properties of the generated code that must hold for every processor, not only for this one."""

import re

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym
from arael_model._native import kernel, llvm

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
