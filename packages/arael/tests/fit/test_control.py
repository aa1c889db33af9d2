"""`config` and `callback`."""

import numpy as np
import pytest

import arael as ar

DECAY = "y = a*exp(-k*x) + c"
X = np.linspace(0, 5, 60)
Y = 2 * np.exp(-1.3 * X) + 0.5 + 0.02 * np.sin(37 * X)
NEAR, FAR = {"a": 1.5, "k": 0.8, "c": 0.1}, {"a": 3, "k": 900, "c": 0.1}


@pytest.mark.parametrize("options", [{"start": NEAR}, {"start": FAR}, {"sigma_x": 1, "sigma": 9}])
def test_a_callback_sees_every_iteration_and_changes_nothing(options):
    records = []
    fit = ar.fit(DECAY, X, Y, callback=records.append, **options)
    assert fit.converged
    assert fit.values == ar.fit(DECAY, X, Y, **options).values
    assert [record.iteration for record in records] == list(range(1, fit.iterations + 1))
    assert {record.x.shape for record in records} == {(3,)}


@pytest.mark.parametrize("start", [NEAR, FAR])
def test_a_callback_stops_the_whole_fit(start):
    fit = ar.fit(DECAY, X, Y, start=start, callback=lambda record: record.iteration == 3)
    assert (fit.status, fit.iterations, fit.converged) == (ar.Status.STOPPED, 3, False)


def test_limits_hold_for_the_whole_fit():
    fit = ar.fit(DECAY, X, Y, start=FAR, config=ar.LmConfig.auto(max_iters=4))
    assert (fit.status, fit.iterations) == (ar.Status.MAX_ITERS, 4)
    fit = ar.fit(DECAY, X, Y, start=NEAR, config=ar.LmConfig.auto(time_limit=0))
    assert (fit.status, fit.values) == (ar.Status.TIME_LIMIT, NEAR)


def test_another_method_reaches_the_same_minimum():
    fit = ar.fit(DECAY, X, Y, start=NEAR, config=ar.LmConfig.high_precision())
    assert fit.values == pytest.approx(ar.fit(DECAY, X, Y, start=NEAR).values, rel=1e-7)


@pytest.mark.parametrize("option", ["config", "callback"])
def test_a_wrong_kind_is_named(option):
    with pytest.raises(ar.FitError, match=f"{option} must be"):
        ar.fit(DECAY, X, Y, **{option: 3})
