"""What a constraint may return, and how it computes with integers."""

import numpy as np
import pytest

import arael_model as am
from arael_sym import SE2, SE3, Quat, Sim3, where


@pytest.mark.parametrize("group", [Quat, SE2, SE3, Sim3])
@pytest.mark.parametrize("wrap", [lambda e: e, lambda e: [0.0, (e,)], lambda e: iter([e])])
def test_a_pose_or_a_rotation_is_no_residual(group, wrap):
    @am.model
    class Fit(am.Root):
        value: am.Param[group]

        @am.constraint
        def prior(self):
            return wrap(self.value)

    with pytest.raises(am.ModelError, match=rf"Fit\.prior.*{group.__name__}.*\.log\(\)"):
        Fit(value=group.identity()).solve()


EPOCH = 1403636579763555584  # nanoseconds
FORMULAS = [
    lambda a, b, c: a - b,
    lambda a, b, c: -b + a + 7,
    lambda a, b, c: 2 * c - a - b,
    lambda a, b, c: abs(b - a) * 0.5 + (c - EPOCH),
    lambda a, b, c: where(a > b, 1, 0) + where(a == c, 2, 0) + where(b + 1 <= c, 4, 0),
]


def stamps(dtype):
    @am.model(dtype=dtype)
    class Clock(am.Root):
        x: am.Param[float] = 0.0
        data: am.Table = am.field(columns={"a": int, "b": int, "c": int})

    return Clock()


@pytest.mark.parametrize("dtype", ["float64", "float32"])
def test_sums_and_comparisons_of_integers_are_exact(dtype, route):
    rng = np.random.default_rng(0)
    offsets = np.vstack([rng.integers(-2, 3, (20, 3)), rng.integers(-70_000, 70_000, (20, 3))])
    for formula in FORMULAS:
        bases = [EPOCH] if formula is FORMULAS[3] else [EPOCH, 0, -EPOCH, 2**48, 2**63 - 70_001]
        rows = np.vstack([base + offsets for base in bases])
        clock = stamps(dtype)
        clock.data.extend(dict(zip("abc", rows.T, strict=True)))
        clock.add_constraint(lambda e, root, f=formula: root.x + f(e.a, e.b, e.c), over=clock.data)
        expected = np.array([float(formula(*row)) for row in rows.tolist()])
        np.testing.assert_array_equal(clock.calc_residuals("formula").values[:, 0], expected)
        assert clock.calc_cost() == pytest.approx(expected @ expected, rel=1e-6)


def test_guards_compare_integers_exactly_and_large_sums_do_not_wrap():
    clock = stamps("float64")
    clock.data.extend(a=[2**63 - 1, 2**63 - 2], b=2**63 - 1, c=0)
    clock.add_constraint("a + b", over=clock.data, guard=lambda e: e.a != e.b)
    assert clock.calc_residuals("formula").values.tolist() == [[2.0**64]]


def test_a_double_star_argument_is_explained():
    clock = stamps("float64")
    with pytest.raises(am.ModelError, match="receives `self`, `root`"):
        clock.add_constraint(lambda **items: [item.a for item in items.values()])
