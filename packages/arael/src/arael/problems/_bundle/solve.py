"""Bundle adjustment of a BAL or Bundler problem, or of a COLMAP reconstruction."""

from typing import Any

from numpy.typing import DTypeLike

import arael as ar
from arael.io import BundleProblem, Reconstruction
from arael.io._colmap.pycolmap import from_pycolmap, is_pycolmap, update_pycolmap
from arael.problems._classes import is_single
from arael.problems._passes import Callback, Passes
from arael.problems._solution import Solution

from .bal import bal_model, solve_bal
from .scene import Refined


def bundle_config(**overrides: Any) -> ar.LmConfig:
    """The configuration that `solve_bundle` uses by default, with any field overridden."""
    # Nothing is held, so the scene may move, turn and scale: damping absorbs that freedom.
    return ar.LmConfig.auto(**{"check_rank": False} | overrides)


def bundle_model(
    problem: BundleProblem | Reconstruction | Any,
    *,
    dtype: DTypeLike = "float64",
    refine_focal_length: bool = True,
    refine_principal_point: bool = False,
    refine_distortion: bool = True,
    refine_rigs: bool = False,
) -> Any:
    """The model of `problem` at its own values, with that held which `solve_bundle` holds.

    For a `BundleProblem` the tables are `cameras` (fields `pose`, `focal` and `distortion`),
    `points` (field `position`) and `observations`. For a reconstruction they are `frames` and
    `sensors` (field `pose`), `cameras` (field `params`), `points`, `observations` and
    `rig_observations`; mixed camera models each have their own, such as `cameras_opencv`.
    The label of the constraint is always "observations".
    """
    refined = Refined(refine_focal_length, refine_principal_point, refine_distortion, refine_rigs)
    data = _checked(problem, refined)
    if isinstance(data, BundleProblem):
        return bal_model(data, refined, is_single(dtype))
    from .colmap import colmap_model  # the camera models take a while to import

    return colmap_model(data, refined, is_single(dtype))


def solve_bundle(
    problem: BundleProblem | Reconstruction | Any,
    *,
    loss: ar.Loss | None = None,
    config: ar.LmConfig | None = None,
    backend: str | ar.lm.LmSolver = "auto",
    threads: int = 1,
    dtype: DTypeLike = "float64",
    callback: Callback | None = None,
    refine_focal_length: bool = True,
    refine_principal_point: bool = False,
    refine_distortion: bool = True,
    refine_rigs: bool = False,
    update: bool = False,
) -> Solution[Any]:
    """Refine the cameras and points of `problem` from their given values.

    The arguments that are not listed here are those of `solve_pose_graph`.

    Args:
        problem: A `BundleProblem`, a `Reconstruction`, or a `pycolmap.Reconstruction`, for which
            the solution's data is a `Reconstruction`.
        loss: A robust loss, whose scale is in pixels.
        refine_rigs: Whether the poses of a rig's cameras within it may change.
        update: Write the solution into a `pycolmap.Reconstruction`. Otherwise `problem` is left
            unchanged.
    """
    if not (loss is None or isinstance(loss, ar.Loss)):
        raise ValueError(f"loss must be None or a loss such as Huber(1.0), got {loss!r}")
    if update and not is_pycolmap(problem):
        raise ValueError("update is for a pycolmap.Reconstruction; use the solution's data instead")
    passes = Passes(bundle_config() if config is None else config, backend, threads, callback)
    refined = Refined(refine_focal_length, refine_principal_point, refine_distortion, refine_rigs)
    data = _checked(problem, refined)
    if isinstance(data, BundleProblem):
        return solve_bal(data, refined, is_single(dtype), loss, passes)
    with passes.timing("compile"):
        from .colmap import solve_colmap

    solution = solve_colmap(data, refined, is_single(dtype), loss, passes)
    if update:
        update_pycolmap(problem, solution.data)
    return solution


def _checked(problem: object, refined: Refined) -> BundleProblem | Reconstruction:
    if is_pycolmap(problem):
        return from_pycolmap(problem)
    if not isinstance(problem, BundleProblem | Reconstruction):
        raise TypeError(
            f"expected a BundleProblem or a Reconstruction, got {type(problem).__name__}; "
            "read one with arael.io.read"
        )
    if isinstance(problem, BundleProblem) and (refined.principal_point or refined.rigs):
        raise ar.ModelError("only a COLMAP model has principal points and rigs to refine")
    return problem
