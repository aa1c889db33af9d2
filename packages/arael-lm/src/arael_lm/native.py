"""How small problems are solved in native code.

With few unknowns, an iteration in Python costs far more than its arithmetic. So a back end may
offer a `NativeLoop`, which takes the same steps as the trust-region strategy does in Python, and a
problem may offer it `Kernels`, which spare the calls back into Python as well.
"""

from __future__ import annotations

import sys
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from arael_lm._blocks import BlockPattern
from arael_lm._result import Status
from arael_lm._threads import Task
from arael_lm.arrays import Doubles, Floats, Indices

__all__ = [
    *("COORDINATE", "MOST_UNKNOWNS", "CompiledProblem", "Host", "Kernels", "NativeDescent"),
    *("NativeLoop", "Options", "Progress", "Rules", "dense_places"),
]

MOST_UNKNOWNS = 100
EPS = sys.float_info.epsilon
"""Native descents work in float64."""

COORDINATE = np.dtype(
    [
        *((name, np.int64) for name in ("place", "first", "end")),
        *((name, np.float64) for name in ("least_magnitude", "lower", "upper")),
    ]
)
"""An unknown. Its step is added to `x[place]`, which stays between `lower` and `upper`; a place of
-1 leaves it to the retraction. Its magnitude is the largest of `least_magnitude` and
`|x[first:end]|`."""


class Kernels(NamedTuple):
    """A problem as compiled code that works on fixed buffers, all of float64.

    Buffers are given by address, and `owner` keeps them alive. Nothing here is checked.
    """

    owner: object
    linearize: Sequence[Task]
    """They read `state` and add to `sums`. Their results add up to the cost."""
    state: int
    sums: int
    cleared: int
    """How many of the sums are set to zero first."""
    places: Indices
    """Where in `sums` each entry of the dense Hessian stands, and then each of the gradient."""
    coordinates: NDArray[np.void]
    """A `COORDINATE` for each unknown."""
    gradient_factor: float = 1.0
    hessian_factor: float = 1.0
    cost: Sequence[Task] = ()
    """They read `state`. Without any, those of `linearize` serve."""
    retract: Sequence[Task] = ()
    """They read `state` and `step`, and overwrite entries of `moved`, a copy of the state."""
    step: int = 0
    moved: int = 0
    frozen: Indices = np.empty(0, np.int64)
    """The entries of the state that keep their value whatever `retract` writes."""
    copies: Sequence[int] = ()
    additions: Sequence[int] = ()
    """For tasks with buffers of their own: the addresses of a target and its source, pair after
    pair. Numbers are copied before the tasks of `linearize`, and added after them."""
    derived: dict[str, Any] | None = None
    """Where a loop may keep what it makes of the other fields, if they serve many descents."""


def dense_places(pattern: BlockPattern) -> Indices:
    """Where each entry of the whole matrix stands in its values; after the last, if nowhere."""
    size, count = pattern.size, pattern.value_count
    if pattern.block_count == 1:
        return np.arange(count, dtype=np.int64).reshape(size, size)
    rows, cols, positions = pattern.entries()
    places = np.full((size, size), count, np.int64)
    places[cols, rows] = positions
    places[rows, cols] = positions
    return places


class CompiledProblem(ABC):
    """Subclass this too if compiled kernels can stand in for the methods of an `LmProblem`.

    `accept` is then called at intervals and at the end, and must not change the cost.
    """

    @abstractmethod
    def kernels(self) -> Kernels | None:
        """None if some part of the problem needs Python."""


class Rules(NamedTuple):
    """The constants of the Python loop, each explained where it is defined."""

    first_regularization: float
    most_regularization: float
    barely_damped: float
    noise_margin: float
    reweighted: float
    bound_rounds: float
    poor_gain: float
    good_gain: float
    min_gain: float
    linear_gain: float
    throttled: float
    slack: float
    boundary_rounds: float
    grow: float
    shrink: float
    shrink_after_failure: float
    relaxation: float
    forecast_steps: float
    fast_rate: float
    fair_part: float
    lingering_steps: float
    backtrack: float
    collapse: float
    unfelt: float
    growth: float
    window: float
    window_growth: float
    window_gain: float
    window_promise: float


class Options(NamedTuple):
    """Those of `LmConfig`, and what else differs between descents."""

    abs_precision: float
    rel_precision: float
    cost_threshold: float
    gtol: float
    mtol: float
    min_iters: int
    patience: int
    forecast: bool
    check_rank: bool
    is_flat: bool
    """Steps add to the state, and magnitudes are its absolute values: the host is not asked."""
    cautious: bool
    first_radius: float
    coarse_precision: float
    """That which steps that linger may settle for; 0 if the precision was given."""
    jacobian_precision: float
    """0 if the problem cannot give its Jacobian."""


class Host(Protocol):
    """What native code asks of Python: the last two for QR, and the others without kernels."""

    def cost(self, x: Doubles) -> float: ...

    def linearize(self, x: Doubles) -> tuple[float, Doubles, Doubles, Sequence[Floats] | None]:
        """The cost, the gradient, the flattened dense Hessian, and the bounds of the step."""

    def retract(self, x: Doubles, step: Doubles) -> Floats: ...

    def magnitudes(self, x: Doubles) -> Floats: ...

    def root(self, x: Doubles) -> tuple[Doubles, float]:
        """An `R` with `H = R'R` and no more rows than columns, and its columns' precision."""

    def inverse_root(self, damping: Doubles) -> Doubles | None:
        """Such a root of the pseudo-inverse of the last `H` plus `diag(damping)`, or None."""


class Progress(Protocol):
    """The state of a descent. `retry` to `step` describe its last iteration, as in `Iteration`."""

    iterations: int
    accepted_steps: int
    start_cost: float
    cost: float

    retry: int
    cost_before: float
    trial_cost: float
    lam: float
    gain_ratio: float
    gradient_norm: float
    has_step: bool
    step: Any

    is_orthogonal: bool
    """It has turned to QR. This and all that follows is set when the descent ends."""
    is_regular: bool
    """It has proved that no combination of unknowns is loose."""
    runaway_count: int
    untouched_count: int
    runaways: Any
    untouched: Any
    """The unknowns without influence, but for runaways. Arrays may be longer than the step."""
    linearize_seconds: float
    cost_seconds: float
    factor_seconds: float
    solve_seconds: float


class NativeDescent(Protocol):
    x: Doubles
    """The last accepted state, which is overwritten as the descent goes on."""
    progress: Progress

    def run(self, count: int, seconds: float) -> Status | None:
        """Take up to `count` iterations, and start no further one after `seconds`.

        Returns the status once the descent has ended. A count of 0 ends it as `STOPPED`.
        """


class NativeLoop(Protocol):
    def __call__(
        self,
        x: Floats,
        offsets: Indices,
        rules: Rules,
        options: Options,
        kernels: Kernels | None,
        host: Host,
    ) -> NativeDescent:
        """A descent from `x`. `offsets` are those of the problem's pattern."""
