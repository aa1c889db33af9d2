"""The special functions in compiled kernels and in fits."""

import numpy as np
import pytest
from scipy import special

import arael as ar

X = np.concatenate([np.linspace(-0.33, 25, 70), [0.999, 2, 8]])
CASES = {
    "erf(x)": special.erf,
    "erfcx(x)": special.erfcx,
    "gamma(x - 5.01)": lambda x: special.gamma(x - 5.01),
    "lgamma(1000*x + 400)": lambda x: special.gammaln(1000 * x + 400),
    "j0(x)": special.j0,
    "j1(-x)": lambda x: -special.j1(x),
    "sinc(x)": np.sinc,
    "lambertw(x)": lambda x: special.lambertw(x).real,
    "voigt(x, 0.1, 0.02)": lambda x: special.voigt_profile(x, 0.1, 0.02),
}


@pytest.mark.parametrize(("dtype", "tolerance"), [("float64", 1e-12), ("float32", 2e-4)])
def test_kernels_give_the_values_and_slopes(dtype, tolerance):
    formulas = [ar.parse(text) for text in CASES]
    values = np.column_stack([theirs(X) for theirs in CASES.values()])
    slopes = np.column_stack([formula.diff("x").eval(x=X) for formula in formulas])
    scales = np.hypot(values, slopes) + 1e-3

    @ar.model
    class Sample:
        x: ar.Param[float]
        target: ar.Vec[len(CASES)]
        scale: ar.Vec[len(CASES)]

        @ar.constraint
        def error(self):
            return (ar.Vec(f.subs(x=self.x) for f in formulas) - self.target) / self.scale

    @ar.model(root=True, dtype=dtype)
    class Samples:
        samples: ar.Table[Sample]

    model = Samples()
    model.samples.extend(x=X, target=values, scale=scales)
    assert model.calc_cost() < len(X) * tolerance**2
    expected = 2 * np.sum((slopes / scales) ** 2, axis=1)
    np.testing.assert_allclose(np.diag(model.calc_hessian()), expected, rtol=10 * tolerance)


@pytest.mark.parametrize(
    "curve",
    [
        "y = area*voigt(x - j0, sigma, gamma)",
        lambda x, area, j0, sigma, gamma: area * special.voigt_profile(x - j0, sigma, gamma),
    ],
    ids=["equation", "function"],
)
def test_a_line_is_fitted_with_parameters_named_like_functions(curve):
    x = np.linspace(-8, 8, 100)
    y = 3 * special.voigt_profile(x - 0.4, 0.8, 0.5)
    start = {"area": 1, "j0": 0, "sigma": 1, "gamma": 1}
    fit = ar.fit(curve, {"x": x, "y": y}, start=start)
    assert dict(fit.values) == pytest.approx({"area": 3, "j0": 0.4, "sigma": 0.8, "gamma": 0.5})
