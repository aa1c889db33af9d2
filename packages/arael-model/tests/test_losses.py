"""Losses against their textbook formulas, and the robust gradient against finite differences."""

import numpy as np
import pytest
from scipy.optimize import least_squares

import arael_model as am
import arael_sym as sym
from arael_model._native import kernel


class Convex(am.Loss):
    def __init__(self, weight):
        self.weight = weight

    def rho(self, s):
        return s + self.weight * s * s


C = 0.8
# As functions of the residual's norm.
FORMULAS = [
    (am.Huber(C), lambda r: np.where(r < C, r**2, 2 * C * r - C**2)),
    (am.SoftL1(C), lambda r: 2 * C**2 * (np.hypot(1, r / C) - 1)),
    (am.Cauchy(C), lambda r: C**2 * np.log(1 + (r / C) ** 2)),
    (am.Fair(C), lambda r: 2 * C**2 * (r / C - np.log(1 + r / C))),
    (am.GemanMcClure(C), lambda r: C**2 * r**2 / (C**2 + r**2)),
    (am.Welsch(C), lambda r: C**2 * (1 - np.exp(-((r / C) ** 2)))),
    (am.Tukey(C), lambda r: C**2 / 3 * (1 - np.maximum(1 - (r / C) ** 2, 0) ** 3)),
    (am.Andrews(C), lambda r: 2 * C**2 * (1 - np.cos(np.minimum(r / C, np.pi)))),
    (am.Ramsay(C), lambda r: 2 * C**2 * (1 - (1 + r / C) * np.exp(-r / C))),
    (am.Trimmed(C), lambda r: np.minimum(r, C) ** 2),
    (am.L1(C), lambda r: 2 * C * r),
    (am.Lp(C, p=1.2), lambda r: 2 * C**2 * (r / C) ** 1.2 / 1.2),
    (am.Lp(C, p=3), lambda r: 2 * C**2 * (r / C) ** 3 / 3),
    (am.StudentT(C, nu=4), lambda r: 4 * C**2 * np.log(1 + (r / C) ** 2 / 4)),
    (am.Barron(C, alpha=2), lambda r: r**2),
    (am.Barron(C, alpha=1), lambda r: 2 * C**2 * (np.hypot(1, r / C) - 1)),
    (am.Barron(C, alpha=0), lambda r: 2 * C**2 * np.log(1 + (r / C) ** 2 / 2)),
    (am.Barron(C, alpha=-2), lambda r: 4 * r**2 / ((r / C) ** 2 + 4)),
    (Convex(0.1), lambda r: r**2 + 0.1 * r**4),
]
LOSSES = [loss for loss, _ in FORMULAS]


def name(value):
    return type(value).__name__


@pytest.mark.parametrize(("loss", "formula"), FORMULAS, ids=name)
def test_formula_slope_and_curvature(loss, formula):
    r = np.array([2e-4, 3e-4, 2e-3, 0.01, 0.3, 0.7, 1.1, 2.0, 9.0])
    np.testing.assert_allclose(loss.evaluate(r**2)[0], formula(r), rtol=1e-7)
    s, h = r[3:] ** 2, 1e-5 * r[3:] ** 2
    ahead, (_, slope, curvature), behind = (loss.evaluate(s + k * h) for k in (1, 0, -1))
    np.testing.assert_allclose(slope, (ahead[0] - behind[0]) / (2 * h), rtol=1e-6, atol=1e-10)
    np.testing.assert_allclose(curvature, (ahead[1] - behind[1]) / (2 * h), rtol=1e-4, atol=1e-7)
    assert not loss.concave or (curvature <= 0).all()
    at_zero = loss.evaluate(0.0)
    assert at_zero[0] == 0
    assert np.isfinite(at_zero).all()
    assert isinstance(loss, am.L1 | am.Lp) or at_zero[1] == pytest.approx(1, abs=1e-15)


@pytest.mark.parametrize("loss", LOSSES, ids=name)
def test_robust_gradient_and_hessian(loss, make_path, route, central_differences):
    path = make_path(poses=4, extra=3, seed=3)
    plain = path.calc_jacobian()
    path.set_loss("motion", loss)
    blocks = plain.residuals.reshape(-1, 3)
    s = (blocks**2).sum(axis=1)
    assert s.min() < C**2 < s.max()
    rho, slope, curvature = loss.evaluate(s)
    assert path.calc_cost() == pytest.approx(rho.sum())
    gradient = central_differences(path.calc_cost, path.serialize())
    np.testing.assert_allclose(path.calc_gradient(), gradient, atol=1e-6 * abs(gradient).max())

    jacobians = plain.matrix.toarray().reshape(len(blocks), 3, -1)
    hessian = sum(
        2 * j.T @ (first * np.eye(3) + 2 * max(second, 0) * np.outer(r, r)) @ j
        for j, r, first, second in zip(jacobians, blocks, slope, curvature, strict=True)
    )
    np.testing.assert_allclose(path.calc_hessian(), hessian, atol=1e-9 * abs(hessian).max())


@pytest.mark.parametrize("loss", [am.Cauchy(1.0), Convex(0.3)], ids=name)
def test_both_branches_of_the_corrector(loss):
    rng = np.random.default_rng(0)
    r, j = rng.normal(size=3), rng.normal(size=(3, 2))
    _, slope, curvature = loss.evaluate(r @ r)
    corrector = am.Corrector(loss, r @ r)
    new_r, new_j = corrector.correct_residuals(r), corrector.correct_jacobian(r, j)
    assert (corrector.alpha_sq_norm == 0) == loss.concave
    np.testing.assert_allclose(new_j.T @ new_r, slope * j.T @ r)
    weight = slope * np.eye(3) + 2 * max(curvature, 0) * np.outer(r, r)
    np.testing.assert_allclose(new_j.T @ new_j, j.T @ weight @ j)
    np.testing.assert_array_equal(am.Corrector(loss, 0.0).correct_jacobian(0 * r, j), j)


@am.model(root=True)
class Line:
    a: am.Param[float] = 1.0
    b: am.Param[float] = 0.0
    scale: float = 0.3
    data: am.Table = am.field(columns={"x": float, "y": float})

    @am.constraint(over="data", loss=lambda root: am.Cauchy(root.scale))
    def fit(self, e):
        return self.a * e.x + self.b - e.y


@pytest.fixture
def outliers():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 5, 41)
    return {"x": x, "y": 2 * x + 1 + 0.1 * rng.normal(size=41) + 9 * (rng.random(41) < 0.25)}


def scipy_fit(data, scale):
    def residuals(p):
        return p[0] * data["x"] + p[1] - data["y"]

    return least_squares(residuals, [2, 1], loss="cauchy", f_scale=scale, ftol=1e-14, xtol=1e-14).x


def test_a_scale_changes_without_recompiling(outliers, monkeypatch):
    by_field, by_attribute, loss = Line(data=outliers), Line(data=outliers), am.Cauchy(5)
    by_attribute.set_loss("fit", loss)
    by_field.calc_cost(), by_attribute.calc_cost()
    monkeypatch.setattr(kernel, "_obtain", None)
    passes = am.graduated(by_field, "scale", [5, 1, 0.2])
    am.graduated(by_attribute, lambda scale: setattr(loss, "scale", scale), [5, 1])
    by_attribute.set_loss("fit", am.Cauchy(0.2))
    by_attribute.solve()
    assert [result.converged for result in passes] == [True] * 3
    for line in (by_field, by_attribute):
        np.testing.assert_allclose([line.a, line.b], scipy_fit(outliers, 0.2), rtol=1e-4)


def test_a_bounded_loss_does_not_hide_a_nan(outliers, route):
    line = Line(data=outliers)
    line.set_loss("fit", am.Tukey(1.0))
    line.data[7].y = np.inf
    with pytest.raises(am.NonFiniteError, match=r"data\[7\]\.y holds inf"):
        line.solve()


def test_saturation_caps_each_residual():
    gamma = am.saturation_gamma(25)
    small, large = am.saturate(sym.Vec2(1e-4, -1e12), gamma)
    assert (small, large**2) == pytest.approx((1e-4, 25))


@pytest.mark.parametrize("scale", [0, -1, np.nan, np.inf, "1"])
def test_a_scale_must_be_positive(scale):
    with pytest.raises(am.ModelError, match="Huber: scale must be positive and finite"):
        am.Huber(scale)
