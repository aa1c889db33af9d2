"""The SLAM and localisation demos, in a form that has one optimum for every solver to reach."""

from typing import Any

from arael import demos

NOTE = (
    "SLAM and localisation are the demos' models with no outliers, solved in one pass. `gamma` is "
    "raised to 1e6: the arctangent is still evaluated, but no longer saturates. At the demos' own "
    "`gamma` the minimum that is reached depends on the path."
)
_GAMMA = 1e6


def clean_model(kind: str, poses: int, dtype: str = "float64") -> Any:
    """`kind` is "slam" or "loc"."""
    problem = demos.slam_problem if kind == "slam" else demos.localisation_problem
    model = problem(poses, outliers=0, dtype=dtype).model
    model.gamma = _GAMMA
    return model
