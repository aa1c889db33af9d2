"""Results that version 0.1 pickled, each beside what it answered then."""

import math
import pickle
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

import arael as ar

STORED = pickle.loads(Path(__file__).with_name("version-0.1.pickle").read_bytes())


def decay(x, a, k, c):
    return a * math.exp(-k * x) + c


@pytest.mark.parametrize("name", STORED)
def test_a_stored_result_answers_as_it_did(name, monkeypatch):
    monkeypatch.setitem(sys.modules, "stored_curve", SimpleNamespace(decay=decay))
    then = STORED[name]
    result = pickle.loads(then["pickle"])
    assert isinstance(result, ar.FitResult)
    assert (result.values, result.warnings) == (then["values"], then["warnings"])
    assert result.stderr == {n: e and pytest.approx(e) for n, e in then["stderr"].items()}
    assert result.residuals == pytest.approx(then["residuals"])
    assert result.predict(1.0) == pytest.approx(then["at_one"])
    assert "chi-square" in str(result) or "Huber" in str(result)
    lower, upper = result.band(1.0)
    assert lower < then["at_one"] < upper
    lower, upper = result.interval("k")
    assert lower <= then["values"]["k"] < upper
