"""The conformance suite over every registered back end, in each of its modes."""

from importlib.metadata import entry_points

import numpy as np
import pytest

from arael_lm.conformance import CHECKS, run_check

NAMES = sorted({point.name for point in entry_points(group="arael.solvers")})
MODES = [
    ("sparse", {"threads": 2}),
    ("sparse", {"ordering": "dissection"}),
    ("schur", {"threads": 2}),
    ("band", {"bandwidth": 500}),
    ("band-lapack", {"bandwidth": 500}),
    ("cholmod", {"mode": "simplicial", "ordering": "natural"}),
    ("cholmod", {"mode": "supernodal", "ordering": "amd"}),
    ("pardiso", {"ordering": "minimum-degree", "threads": 2}),
    ("opencl", {"method": "pcg"}),
    ("opencl", {"method": "cholesky", "precision": "float32"}),
    ("opencl", {"method": "pcg", "precision": "float32"}),
]


def cases():
    for name, options in [*((name, {}) for name in NAMES), *MODES]:
        for dtype in ("float64", "float32"):
            if options.get("precision") != dtype:  # else the option changes nothing
                label = "-".join(map(str, [name, *options.values(), "on", dtype]))
                yield pytest.param(name, options, np.dtype(dtype), id=label)


@pytest.mark.parametrize("check", CHECKS)
@pytest.mark.parametrize(("name", "options", "dtype"), list(cases()))
def test_conforms(backend, capfd, name, options, dtype, check):
    run_check(check, backend(name, **options), dtype, precision=options.get("precision"))
    assert capfd.readouterr() == ("", "")
