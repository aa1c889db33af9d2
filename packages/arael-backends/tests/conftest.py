"""Fixtures shared by the tests of the back ends."""

import gc
import os
import subprocess
import sys
import textwrap
from functools import partial

import numpy as np
import pytest
from threadpoolctl import threadpool_limits

from arael_lm import BlockMatrix, backends, create_backend


@pytest.fixture(scope="module", autouse=True)
def _light_references():
    """Spare the small dense references NumPy's threads, and the memory checks pytest's heap."""
    gc.freeze()
    with threadpool_limits(1, "blas"):
        yield
    gc.unfreeze()


@pytest.fixture(scope="session")
def backend():
    """`backend(name, **options)` is a factory of solvers, or skips the test with the reason.

    With ARAEL_REQUIRE_BACKENDS=1, an unavailable back end is a failure.
    """
    known = backends()

    def factory(name, **options):
        if not known[name].available:
            required = os.environ.get("ARAEL_REQUIRE_BACKENDS") == "1"
            (pytest.fail if required else pytest.skip)(f"{name}: {known[name].reason}")
        return partial(create_backend, name, **options)

    return factory


@pytest.fixture(scope="session")
def dominant_matrix():
    """A seeded matrix that is positive definite by diagonal dominance, at any size."""

    def build(pattern, dtype=np.float64, margin=1.0):
        rows, cols, _ = pattern.entries()
        values = np.cos(rows * cols + 3.0 * (rows + cols))
        values[pattern.diagonal] = 0
        stored_once = pattern.offsets.searchsorted(rows, "right") > pattern.offsets.searchsorted(
            cols, "right"
        )
        sums = np.bincount(rows, abs(values)) + np.bincount(cols, abs(values) * stored_once)
        values[pattern.diagonal] = sums + margin
        return BlockMatrix(pattern, values.astype(dtype))

    return build


@pytest.fixture(scope="session")
def fresh_python():
    """Run code in a new interpreter, with extra environment variables; return all that it wrote."""

    def run(code, **environment):
        done = subprocess.run(
            [sys.executable, "-c", textwrap.dedent(code)],
            env=os.environ | environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        assert done.returncode == 0, done.stdout
        return done.stdout

    return run
