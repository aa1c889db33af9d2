import numpy as np
import pytest


@pytest.fixture
def decay():
    x = np.linspace(0, 4, 50)
    return {
        "x": x,
        "y": 2.5 * np.exp(-1.3 * x) + 0.5 + np.random.default_rng(0).normal(0, 0.02, 50),
    }
