"""Constraints that are added to a model at run time."""

import numpy as np
import pytest
from scipy.optimize import curve_fit

import arael_model as am
import arael_sym as sym
from arael_model._native import kernel


@am.model
class Coefficient:
    value: am.Param[float] = 1.0


@am.model(root=True)
class Fit:
    a: am.Param[float] = 1.0
    coefficients: am.Arena[Coefficient]
    data: am.Table = am.field(columns={"x": float, "y": float})


X = np.linspace(0, 2, 23)
Y = 3 * np.exp(-1.5 * X) + 0.01 * np.sin(40 * X)
EXPECTED = curve_fit(lambda x, a, k: a * np.exp(-k * x), X, Y, xtol=1e-14, ftol=1e-14)[0]


@pytest.fixture
def fit():
    return Fit(coefficients=[Coefficient()], data={"x": X, "y": Y})


def test_a_formula_reads_bound_names_item_fields_and_root_fields(fit, route):
    functions = sym.FunctionBag()
    functions.define("decay(t) = exp(-t)")
    bind = {"k": fit.coefficients[0], "weight": 2}
    formula = "weight * (a * decay(k.value * x) - y)"
    fit.add_constraint(formula, over=fit.data, bind=bind, functions=functions)
    np.testing.assert_allclose(fit.solve().x, EXPECTED, rtol=1e-6)


def test_rebinding_and_formulas_of_the_same_form_compile_nothing(fit, monkeypatch):
    first, second = fit.coefficients.ref(0), fit.coefficients.append(Coefficient())
    pull = fit.add_constraint("c.value - goal.y", bind={"c": first, "goal": (0, 4)})
    fit.solve()
    monkeypatch.setattr(kernel._cache, "read", None)
    pull["goal"], pull["c"] = (0, 5), second
    fit.solve()
    assert (first.value, second.value) == pytest.approx((4, 5))
    pull.remove()
    fit.add_constraint("c.value - goal.y", bind={"c": second, "goal": (0, 6)}, name="again")
    fit.solve()
    assert (second.value, list(fit.calc_cost_table())) == (pytest.approx(6), ["again"])


def test_a_function_takes_bound_names_as_arguments(fit):
    fit.add_constraint(
        lambda c, root: [c.value - 2, root.a - c.value], bind={"c": fit.coefficients[0]}
    )
    assert fit.solve().x == pytest.approx([2, 2])
    fit.coefficients.clear()
    with pytest.raises(am.RefError, match="the bound name 'c': the reference is stale"):
        fit.solve()


@pytest.mark.parametrize(
    ("formula", "error", "message"),
    [
        ("a * xx", am.ModelError, "the name 'xx' is no field and is not bound; did you mean 'x'"),
        ("a * (x", sym.ParseError, "column"),
        ("root.data", am.ModelError, "is a table"),
        ("root", am.ModelError, "not a number"),
        ("root._arael_place", am.ModelError, "private"),
    ],
)
def test_a_faulty_formula_is_refused_at_once(fit, formula, error, message):
    with pytest.raises(error, match=message):
        fit.add_constraint(formula, over=fit.data)
    assert not fit.calc_cost_table()


def exponential(root, k):
    decay = np.exp(-k.value * X)
    return root.a * decay - Y, np.c_[decay, -root.a * X * decay]


def test_numeric_residuals_join_the_same_solve(fit):
    fit.add_numeric_constraint(exponential, [fit, fit.coefficients[0]], name="decay")
    assert fit.check_gradients()
    np.testing.assert_allclose(fit.solve().x, EXPECTED, rtol=1e-6)
    plain = fit.calc_cost()
    fit.set_loss("decay", am.Cauchy(0.01))
    assert fit.calc_cost() == pytest.approx(1e-4 * np.log1p(plain / 1e-4))
    assert fit.calc_cost_table()["decay"].rows == len(X)


def test_a_numeric_jacobian_of_the_wrong_shape_is_refused(fit):
    fit.add_numeric_constraint(lambda root: exponential(root, root.coefficients[0]), [fit])
    with pytest.raises(am.ModelError, match=r"shape \(23, 1\).*got \(23, 2\)"):
        fit.solve()
    assert fit.a == 1
