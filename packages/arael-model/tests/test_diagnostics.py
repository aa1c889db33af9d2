"""Cost tables, rank, validation, gradient checks, listings, plots and covariance."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import arael_model as am
import arael_sym as sym


def test_the_cost_table_adds_up(make_path):
    path = make_path()
    path.add_constraint("pos.x", over=path.poses, name="west")
    table = path.calc_cost_table()
    assert table["west"] == (pytest.approx((path.poses["pos"][:, 0] ** 2).sum()), 6, 6)
    assert (table["motion"].rows, table.total) == (27, pytest.approx(path.calc_cost()))
    assert str(table).split()[:4] == ["label", "cost", "share", "rows"]
    with pytest.raises(am.ModelError, match="did you mean 'motion'"):
        path.calc_residuals("motions")


def test_singular_values_and_named_free_directions(make_path):
    path = make_path(poses=3)
    assert path.calc_jacobian().free_directions() == []
    path.poses[0].free("pos")
    jacobian = path.calc_jacobian()
    expected = np.linalg.svd(jacobian.matrix.toarray(), compute_uv=False)
    np.testing.assert_allclose(jacobian.singular_values(), expected, atol=1e-12)
    directions = sorted(jacobian.free_directions(), key=sorted)
    assert directions == [
        pytest.approx({f"poses[{k}].pos.{axis}": 1 for k in range(3)}) for axis in "xy"
    ]


def test_validate_lists_every_problem_in_one_pass():
    @am.model
    class Point:
        x: am.Param[float] = am.field(0.0, bounds=(0, 1))
        y: am.Param[float] = 0.0
        goal: float = 0.0

        @am.constraint
        def pull(self):
            return self.x - self.goal

        @am.constraint
        def branch(self):
            return self.y if self.x else 0

    @am.model
    class Tie:
        point: am.Ref[Point]

        @am.constraint
        def tie(self):
            return self.point.x

    @am.model(root=True)
    class Faulty:
        points: am.Arena[Point]
        ties: am.Table[Tie]

    model = Faulty({"x": [0, 2, 0], "goal": [0, 0, np.nan]}, {"point": [0]})
    model.points.remove(0)
    found = {finding.kind: str(finding) for finding in model.validate()}
    assert len(model.validate()) == 6
    assert "Point.x of points[0] is outside its bounds" in found["bounds"]
    assert "Point.goal of points[1] is NaN" in found["value"]
    assert "Tie.point of ties[0] is stale" in found["reference"]
    assert "Point.branch" in found["constraint"]
    assert "Point.pull of points[1]" in found["residual"]
    assert "points[0].y, points[1].y" in found["loose"]


def test_validate_finds_gauge_freedom_and_passes_a_sound_model(make_path):
    path = make_path()
    assert path.validate() == []
    path.poses.free()
    assert [finding.kind for finding in path.validate()] == ["loose"]


def test_check_gradients_finds_a_wrong_derivative(make_path):
    @sym.function(opaque=True, derivs=lambda x: -sym.cos(x))
    def sine(x):
        return math.sin(x)

    path = make_path(extra=12)
    assert path.check_gradients()
    path.add_constraint(lambda p: [p.pos.x, sine(p.heading)], over=path.poses, name="wrong")
    check = path.check_gradients()
    (failure,) = check.failures
    assert not check
    assert (failure.residual, failure.parameter) == (1, f"{failure.item}.heading")
    assert failure.numeric == pytest.approx(-failure.analytic)
    assert "'wrong' of poses[" in str(check)


def test_the_listing_gives_the_source_line_and_computes_the_residuals(make_path):
    path = make_path()
    listing = path.generated_code("motion")
    assert listing.startswith("# Odometry.motion at ")
    assert "conftest.py:" in listing.splitlines()[0]
    edge = path.odometry[1]
    scope = vars(math) | {"self": edge, "root": SimpleNamespace(isigma=10), "r": {}, "J": {}}
    exec(listing.replace("^", "**"), scope)
    jacobian = path.calc_jacobian()
    assert list(scope["r"].values()) == pytest.approx(jacobian.residuals[3:6])
    assert scope["J"][0, "self.prev.heading"] == pytest.approx(jacobian.matrix[3, 2])


def test_the_sparsity_plot_shows_the_filled_blocks(make_path, tmp_path):
    path = make_path()
    axes = path.plot_hessian(tmp_path / "hessian.png")
    filled = (path.calc_hessian() != 0).reshape(5, 3, 5, 3).any(axis=(1, 3))
    np.testing.assert_array_equal(axes.images[0].get_array(), np.kron(filled, np.ones((3, 3))))
    assert (tmp_path / "hessian.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("selected_inverse", [True, False])
def test_covariance_blocks_are_those_of_the_dense_inverse(make_path, selected_inverse):
    path = make_path(poses=12, extra=6)
    path.poses[4].fix("heading")
    path.solve()
    jacobian = path.calc_jacobian().matrix.toarray()
    free = np.ones(36, bool)
    free[[0, 1, 2, 14]] = False
    dense = np.zeros((36, 36))
    dense[np.ix_(free, free)] = np.linalg.inv(jacobian.T @ jacobian)
    dense = dense.reshape(12, 3, 12, 3)
    covariance, poses = path.covariance(), path.poses
    if not selected_inverse:
        covariance._selected = None

    def close(found, expected):
        np.testing.assert_allclose(found, expected, atol=1e-9)

    close(covariance.marginals(poses), [dense[k, :, k] for k in range(12)])
    close(covariance.marginal(poses[7], "pos"), dense[7, :2, 7, :2])
    close(covariance.cross(poses[2], poses.ref(9), "heading", "pos"), dense[2, 2:, 9, :2])
    for a, b in [(5, 6), (6, 5), (4, 5)]:  # joined by a constraint
        close(covariance.cross(poses[a], poses[b], None, "pos"), dense[a, :, b, :2])
    close(covariance.cross(poses[0], poses[4]), np.zeros((3, 3)))
    relative = (dense[3, :, 3] - dense[3, :, 10] - dense[10, :, 3] + dense[10, :, 10])[:2, :2]
    close(covariance.relative(poses[3], poses[10], "pos"), relative)
    axes, directions = am.ellipsoid(relative, sigmas=2)
    assert axes[0] >= axes[1]
    close(directions * (axes / 2) ** 2 @ directions.T, relative)


def test_a_rank_deficient_problem_gets_an_explanation(make_path):
    path = make_path()
    covariance = path.covariance()
    path.poses[0].free("pos.y")
    with pytest.raises(am.SingularError, match=r"rank-deficient: poses\[\d\]\.pos\.y.*Fix a"):
        path.covariance()
    with pytest.raises(am.ModelError, match=r"call covariance\(\) again"):
        covariance.marginal(path.poses[1])
