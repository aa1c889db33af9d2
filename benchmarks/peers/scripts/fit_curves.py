"""`fit_curves.py DATA SOLUTION CURVE FITTER [METHOD [jacobian]]`: fit each data set of a file."""

import json
import sys
from collections.abc import Callable
from time import perf_counter
from typing import Any

import numpy as np

from benchmarks.problems.curves import CURVES, Curve, Floats

Fit = Callable[[Floats, Floats], tuple[Any, int | None]]  # values, and iterations if known


def with_arael(curve: Curve) -> Fit:
    import arael

    def fit(x: Floats, y: Floats) -> tuple[Any, int | None]:
        result = arael.fit(curve.equation, {"x": x, "y": y}, start=curve.start)
        return [result.values[name] for name in curve.start], result.iterations

    return fit


def with_least_squares(curve: Curve, method: str = "trf", jacobian: str = "") -> Fit:
    from scipy.optimize import least_squares

    def fit(x: Floats, y: Floats) -> tuple[Any, int | None]:
        result = least_squares(
            lambda values: curve.function(x, *values) - y,
            list(curve.start.values()),
            jac=(lambda values: curve.jacobian(x, *values)) if jacobian else "2-point",
            method=method,
        )
        return result.x, result.njev

    return fit


def with_curve_fit(curve: Curve, method: str = "lm", jacobian: str = "") -> Fit:
    from scipy.optimize import curve_fit

    start, jac = list(curve.start.values()), curve.jacobian if jacobian else None
    return lambda x, y: (curve_fit(curve.function, x, y, start, method=method, jac=jac)[0], None)


def with_lmfit(curve: Curve, method: str = "leastsq", jacobian: str = "") -> Fit:
    import lmfit

    def values(parameters: Any) -> list[float]:
        return list(parameters.valuesdict().values())

    start = lmfit.create_params(**curve.start)
    options = {"Dfun": lambda p, x, y: curve.jacobian(x, *values(p))} if jacobian else {}

    def fit(x: Floats, y: Floats) -> tuple[Any, int | None]:
        result = lmfit.minimize(
            lambda p, x, y: curve.function(x, *values(p)) - y, start, method, (x, y), **options
        )
        return values(result.params), None

    return fit


FITTERS: dict[str, Callable[..., Fit]] = {
    "arael": with_arael,
    "least_squares": with_least_squares,
    "curve_fit": with_curve_fit,
    "lmfit": with_lmfit,
}


def main(path: str, solution: str, curve: str, fitter: str, *settings: str) -> None:
    fit = FITTERS[fitter](CURVES[curve], *settings)
    x, *sets = np.load(path)
    sample = slice(None, None, max(1, len(x) // 100))
    fit(x[sample], sets[0][sample])  # lazy imports and compilation happen here

    started = perf_counter()
    results = [fit(x, y) for y in sets]
    seconds = perf_counter() - started

    np.array([values for values, _ in results]).tofile(solution)
    iterations = sum(count or 0 for _, count in results) / len(sets)
    print(json.dumps({"seconds": seconds / len(sets), "iterations": iterations or None}))


if __name__ == "__main__":
    main(*sys.argv[1:])
