import numpy as np
import pytest

USUAL = {"f": 500, "fx": 500, "fy": 520, "cx": 320, "cy": 240, "w": 640, "h": 480}
USUAL |= {"omega": 0.9, "alpha": 0.6, "beta": 1.1, "baseline": 0.2}


@pytest.fixture(scope="session")
def example_camera():
    """A camera of any class, with every coefficient different and none zero."""

    def make(kind):
        coefficients = np.random.default_rng(0).uniform(-0.04, 0.04, len(kind.names))
        return kind(map(USUAL.get, kind.names, coefficients))

    return make


@pytest.fixture(scope="session")
def points():
    """In front of a camera: on its axis, on both sides of a series' limit, and all over."""
    spread = np.random.default_rng(1).uniform((-1.5, -1.5, 2), (1.5, 1.5, 5), (20, 3))
    return np.array([(0, 0, 2), (1e-9, 0, 1), (0.0099, 0, 1), (0, 0.0101, 1), *spread])
