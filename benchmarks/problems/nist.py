"""NIST's Statistical Reference Datasets for nonlinear regression, read from their own files."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

CERTIFIED_DIGITS = 11

_CHWIRUT = "y = exp(-b1*x)/(b2 + b3*x)"
_GAUSS = "y = b1*exp(-b2*x) + b3*exp(-(x - b4)^2/b5^2) + b6*exp(-(x - b7)^2/b8^2)"
_LANCZOS = "y = b1*exp(-b2*x) + b3*exp(-b4*x) + b5*exp(-b6*x)"
_CUBICS = "y = (b1 + b2*x + b3*x^2 + b4*x^3)/(1 + b5*x + b6*x^2 + b7*x^3)"
EQUATIONS = {
    "Bennett5": "y = b1*(b2 + x)^(-1/b3)",
    "BoxBOD": "y = b1*(1 - exp(-b2*x))",
    "Chwirut1": _CHWIRUT,
    "Chwirut2": _CHWIRUT,
    "DanWood": "y = b1*x^b2",
    "ENSO": "y = b1 + b2*cos(2*pi*x/12) + b3*sin(2*pi*x/12) + b5*cos(2*pi*x/b4)"
    " + b6*sin(2*pi*x/b4) + b8*cos(2*pi*x/b7) + b9*sin(2*pi*x/b7)",
    "Eckerle4": "y = (b1/b2)*exp(-0.5*((x - b3)/b2)^2)",
    "Gauss1": _GAUSS,
    "Gauss2": _GAUSS,
    "Gauss3": _GAUSS,
    "Hahn1": _CUBICS,
    "Kirby2": "y = (b1 + b2*x + b3*x^2)/(1 + b4*x + b5*x^2)",
    "Lanczos1": _LANCZOS,
    "Lanczos2": _LANCZOS,
    "Lanczos3": _LANCZOS,
    "MGH09": "y = b1*(x^2 + x*b2)/(x^2 + x*b3 + b4)",
    "MGH10": "y = b1*exp(b2/(x + b3))",
    "MGH17": "y = b1 + b2*exp(-x*b4) + b3*exp(-x*b5)",
    "Misra1a": "y = b1*(1 - exp(-b2*x))",
    "Misra1b": "y = b1*(1 - (1 + b2*x/2)^(-2))",
    "Misra1c": "y = b1*(1 - (1 + 2*b2*x)^(-0.5))",
    "Misra1d": "y = b1*b2*x/(1 + b2*x)",
    "Nelson": "log(y) = b1 - b2*x1*exp(-b3*x2)",
    "Rat42": "y = b1/(1 + exp(b2 - b3*x))",
    "Rat43": "y = b1/(1 + exp(b2 - b3*x))^(1/b4)",
    "Roszman1": "y = b1 - b2*x - atan(b3/(x - b4))/pi",
    "Thurber": _CUBICS,
}
# Some copies certify b1 for this form, in which it is greater by 1.
_ROSZMAN_BY_QUADRANT = "y = b1 - b2*x - atan2(b3, x - b4)/pi"


class Problem(NamedTuple):
    name: str
    equation: str
    data: dict[str, Any]
    starts: list[dict[str, float]]
    values: dict[str, float]
    stderr: dict[str, float]


def problems(folder: Path) -> Iterator[Problem]:
    """Those of the 27 whose .dat file is in `folder`."""
    for name, equation in EQUATIONS.items():
        if (file := folder / f"{name}.dat").exists():
            text = file.read_text()
            rows = re.findall(r"(?m)^\s*(b\d+) *= *(\S+) +(\S+) +(\S+) +(\S+)", text)
            first, second, values, stderr = ({r[0]: float(r[k]) for r in rows} for k in range(1, 5))
            header, *lines = text.rpartition("Data:")[2].splitlines()
            data = dict(zip(header.split(), np.loadtxt(lines).T, strict=True))
            if name == "Roszman1" and values["b1"] > 1:
                equation = _ROSZMAN_BY_QUADRANT
            yield Problem(name, equation, data, [first, second], values, stderr)


def digits(found: Mapping[str, Any], certified: dict[str, float]) -> float:
    """Those of the worst parameter."""
    if any(found[name] is None for name in certified):
        return 0.0
    error = max(abs(found[name] / value - 1) for name, value in certified.items())
    return float(np.clip(-np.log10(max(error, 1e-99)), 0, CERTIFIED_DIGITS))
