"""Fit a formula that is known only at run time. Every name in it but `x` is a coefficient.

    python runtime_fit_demo.py "a*x^2 + b*x + c"

For a curve alone, `ar.fit` is shorter. `add_constraint` adds such a formula to any model.
"""

import sys

import numpy as np

import arael as ar


@ar.model
class Coefficient(ar.Item):
    value: ar.Param[float] = 1.0


@ar.model
class Curve(ar.Root):
    coefficients: ar.Table[Coefficient] = ar.field()
    data: ar.Table = ar.field(columns={"x": float, "y": float})


try:
    formula = ar.parse(sys.argv[1] if len(sys.argv) > 1 else "a*exp(-k*x) + c")
except ar.ParseError as error:
    sys.exit(str(error))
names = [symbol.name for symbol in formula.free_symbols if symbol.name != "x"]
if "y" in names:
    sys.exit("y is the column that is fitted; give the coefficient another name")

rng = np.random.default_rng(0)
x = np.linspace(0, 4, 80)
y = rng.normal(3 * np.exp(-1.5 * x) + 0.5, 0.02)
y[5::10] += 2  # outliers

curve = Curve(data={"x": x, "y": y})
coefficients = {name: curve.coefficients.append(Coefficient()) for name in names}

# In the residual, `a.value` is a field of the item bound to `a`, and `x` a field of each point.
predicted = formula.subs({name: ar.symbol(f"{name}.value") for name in names})
curve.add_constraint(
    predicted - ar.symbol("y"), over=curve.data, bind=coefficients, loss=ar.Cauchy(0.05)
)

print(curve.solve())
print("y =", formula)
for name, coefficient in coefficients.items():
    print(f"{name} = {coefficient.value:.4f}")
