"""The native loop against the Python one, on Moré, Garbow and Hillstrom's problems."""

import pytest

import arael as ar
from benchmarks import mgh

STEPS = 8


@pytest.mark.parametrize("bounded", [False, True])
def test_both_loops_begin_with_the_same_steps(bounded):
    config = ar.LmConfig.auto(max_iters=STEPS, check_rank=False)
    # From 10 and 100 times the start, and with Biggs's singular Jacobian, rounding steers.
    runs = [
        run for run in mgh.runs(bounded) if run.name.endswith(" x1") and "Biggs" not in run.name
    ]
    assert runs
    for run in runs:
        python, native = [], []
        for backend, records in ("dense", python), ("auto", native):
            model = run.formulas.model(run.start, run.bounds)
            model.solve(config, backend=backend, callback=records.append)
        assert abs(len(native) - len(python)) <= 1, run.name
        for ours, theirs in zip(native, python, strict=False):
            assert ours.cost_after == pytest.approx(theirs.cost_after, 1e-5, 1e-18), run.name
