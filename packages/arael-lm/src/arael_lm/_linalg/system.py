"""The quadratic model of the cost at the current point: `m(s) = F + g's + s'Hs / 2`."""

from __future__ import annotations

import operator
from collections.abc import Callable
from time import perf_counter
from typing import Any, ClassVar, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from arael_lm._blocks import BlockMatrix
from arael_lm._linalg.orthogonal import OrthogonalSolver
from arael_lm._linalg.partition import Partition, any_of
from arael_lm._problem import JacobianProblem, LmProblem, SeparableProblem
from arael_lm._registry.prepare import PreparedBackend, prepare_backend
from arael_lm._solver import BackendError
from arael_lm.arrays import Doubles, Floats, Mask

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")

# The regularisation, in units of the diagonal, that lets a singular H be factored. It starts just
# above the rounding of float64, and no semidefinite matrix needs more than the limit.
_FIRST_REGULARIZATION = 1e-14
_MOST_REGULARIZATION = 1.0


class Box(NamedTuple):
    """Limits on a step, with `lower <= 0 <= upper`."""

    lower: Floats
    upper: Floats

    def clip(self, step: Floats) -> Floats:
        return np.clip(step, self.lower, self.upper)


def read_bounds(problem: LmProblem, x: Floats) -> tuple[Floats, Floats] | None:
    """The problem's step bounds, checked and in the dtype of `x`."""
    bounds = problem.step_bounds(x)
    if bounds is None:
        return None
    lower, upper = (np.asarray(bound, x.dtype) for bound in bounds)
    if not lower.shape == upper.shape == (problem.pattern.size,):
        raise ValueError(
            f"step_bounds() must return two vectors of {problem.pattern.size} entries, "
            f"got shapes {lower.shape} and {upper.shape}"
        )
    if (crossed := np.flatnonzero(lower > upper)).size:
        name = problem.unknown_name(int(crossed[0]))
        raise ValueError(f"the lower bound of {name} is above its upper bound")
    return lower, upper


def checked_cost(cost: float | None) -> float:
    if cost is None:
        raise TypeError("linearize() must return the cost, got None")
    return float(cost)


def checked_retract(problem: LmProblem, x: Floats, step: Floats) -> Floats:
    moved = np.asarray(problem.retract(x, step), x.dtype)
    if moved is x:
        raise ValueError("retract() must return a new array and leave x unchanged")
    return moved


class System:
    """Owns the buffers of a solve, and times every call to the problem and the back end."""

    def __init__(
        self, problem: LmProblem, backend: PreparedBackend, parts: Partition, threads: int
    ) -> None:
        self.problem, self.backend, self.parts, self._threads = problem, backend, parts, threads
        self.solver: Any = backend.solver
        self.size, self.dtype = problem.pattern.size, backend.dtype
        limits = np.finfo(self.dtype)
        self.eps, self._tiny, self._huge = float(limits.eps), limits.tiny, limits.max / 4
        self.seconds = dict.fromkeys(["linearize", "cost", "factor", "solve"], 0.0)
        self.gradient = np.zeros(self.size, self.dtype)
        self.hessian = BlockMatrix.zeros(backend.pattern, self.dtype)
        self._damping = np.empty(self.size, self.dtype)
        self._derived: dict[str, Any] = {}
        self.regularization = _FIRST_REGULARIZATION
        self.has_failed_to_factor = False
        self.constant = 0.0
        """The share of the cost that belongs to no part."""
        self.point: Floats | None = None
        """Where the model was built."""
        self.factored_lambda: float | None = None
        """Set while the back end holds the factor of `H + lambda diag(H)`."""
        self.factored_point: Floats | None = None
        """Where that H was built."""

    def linearize(self, x: Floats) -> float:
        """Build the model at `x` and return the whole cost there."""
        self.point = None
        self._derived.clear()
        cost = self._timed("linearize", self.problem.linearize, x, self.gradient, self.hessian)
        cost = checked_cost(cost)
        self.point = x
        if self.is_orthogonal:
            self._timed("linearize", self.solver.linearize, x)
        self.diagonal = self.hessian.diagonal()
        np.abs(self.diagonal, out=self.diagonal)
        self.descent = -self.gradient
        """Minus the projected gradient."""
        self.gradient_norm = self.parts.max_abs(self.gradient)
        # J'J is finite if its diagonal is; anything else shows when the factorisation fails.
        self.finite: Mask = np.isfinite(self.gradient_norm + self.parts.max(self.diagonal))
        self.untouched: Mask = self.diagonal < self._tiny
        self.diagonal[self.untouched] = 1
        self.held: Mask = self.untouched
        """Unknowns that stay put: without influence, pressed against a bound, or finished."""
        self.box = None
        if (bounds := read_bounds(self.problem, x)) is not None:
            self.box = lower, upper = Box(np.fmin(bounds[0], 0), np.fmax(bounds[1], 0))
            self.held = self.held | (np.where(self.gradient > 0, lower, upper) == 0)
        if any_of(self.held):
            self.descent[self.held] = 0
            self.gradient_norm = self.parts.max_abs(self.descent)
        return cost

    def once(self, name: str, compute: Callable[[], _Returned]) -> _Returned:
        """What `compute` gives, kept until the next model. None is not kept."""
        if self._derived.get(name) is None:
            self._derived[name] = compute()
        return cast(_Returned, self._derived[name])

    def hold(self, unknowns: Mask) -> None:
        """Keep these out of every step from this model."""
        self.held = self.held | unknowns
        self.descent[unknowns] = 0
        self.factored_lambda = None

    def cost(self, x: Floats) -> Doubles:
        if self.parts.count == 1:
            return np.array([self._timed("cost", self.problem.cost, x)], np.float64)
        costs = self._timed("cost", cast(SeparableProblem, self.problem).block_costs, x)
        self.constant = float(costs[-1])
        return np.asarray(np.bincount(self.parts.of_block, costs[:-1]), np.float64)

    def retract(self, x: Floats, step: Floats) -> Floats:
        return checked_retract(self.problem, x, step)

    def factor_and_solve(
        self, lam: Doubles, weights: Floats, held: Mask, rhs: Floats, regularized: bool = False
    ) -> Floats | None:
        """Solve with `H + lam diag(weights)`, and springs so stiff that `held` cannot move.

        None if the factorisation fails. Otherwise it serves later calls of `solve`. `regularized`
        adds the least damping under which it succeeds. Several parts always get that, because a
        back end cannot tell which of them is singular.
        """
        regularized = (regularized or self.parts.count > 1) and not self.is_orthogonal
        while True:
            shift = self.regularization if regularized else 0.0
            is_scaled = weights is self.diagonal
            factors = self.parts.spread(lam + shift if is_scaled else lam)
            damping = np.multiply(weights, factors, out=self._damping)
            if shift and not is_scaled:
                damping += shift * self.diagonal
            if any_of(held):
                damping[held] = self.diagonal[held] / self.eps**2
            solution = self._factor_and_solve(np.minimum(damping, self._huge, out=damping), rhs)
            if solution is not None or not regularized or not self._regularize_more():
                break
        plain = solution is not None and held is self.held
        uniform = not any_of(lam != lam[0]) and (weights is self.diagonal or lam[0] == 0)
        self.factored_lambda = float(lam[0]) + shift if plain and uniform else None
        self.factored_point = self.point
        return solution

    def solve(self, rhs: Floats) -> Floats:
        solution: Floats = self._timed("solve", self.solver.solve, rhs)
        return solution

    def multiply(self, vector: Floats) -> Floats:
        """`H vector`, by the back end if it offers `multiply`, which is far quicker than NumPy."""
        product: Floats = getattr(self.solver, "multiply", operator.matmul)(self.hessian, vector)
        return product

    def predicted_decrease(self, step: Floats) -> Doubles:
        """`m(0) - m(step)` for any step, at the price of a product with H."""
        return -self.parts.dot(self.gradient, step) - self.parts.dot(step, self.multiply(step)) / 2

    def coordinate_decreases(self) -> Floats:
        """What the model promises each unknown on its own: the gradient in units of cost."""
        step = self.descent / self.diagonal
        return self.descent * (step if self.box is None else self.box.clip(step)) / 2

    @property
    def is_orthogonal(self) -> bool:
        return self.solver is not self.backend.solver

    def use_orthogonal_solver(self) -> bool:
        """Solve by QR from now on. Returns whether that is both possible and a change."""
        problem, point = self.problem, self.point
        possible = isinstance(problem, JacobianProblem) and self.parts.count == 1
        if not possible or self.is_orthogonal or point is None:
            return False
        self.solver = OrthogonalSolver(cast(JacobianProblem, problem), self.size, self.eps)
        self._timed("linearize", self.solver.linearize, point)
        return True

    def restricted(self, parts: Mask) -> System:
        """The system of these parts alone, on the same kind of back end if that can take it."""
        blocks = np.flatnonzero(parts[self.parts.of_block])
        problem = cast(SeparableProblem, self.problem).restricted(blocks)
        try:
            backend = prepare_backend(self.backend.name, problem.pattern, self.dtype, self._threads)
        except BackendError:
            backend = prepare_backend("auto", problem.pattern, self.dtype, self._threads)
        numbers = np.cumsum(parts) - 1
        partition = Partition(problem.pattern, numbers[self.parts.of_block[blocks]])
        system = System(problem, backend, partition, self._threads)
        system.seconds = self.seconds
        return system

    def _factor_and_solve(self, damping: Floats, rhs: Floats) -> Floats | None:
        solution: Floats | None = None
        if fused := getattr(type(self.solver), "factor_and_solve", None):
            solution = self._timed("factor", fused, self.solver, self.hessian, damping, rhs)
        elif self._timed("factor", self.solver.factor, self.hessian, damping):
            solution = self.solve(rhs)
        return solution

    def _regularize_more(self) -> bool:
        self.has_failed_to_factor = True
        if self.regularization > _MOST_REGULARIZATION or not np.isfinite(self.hessian.values).all():
            return False
        self.regularization = max(100 * self.regularization, 16 * self.eps)
        return True

    def _timed(
        self,
        part: str,
        function: Callable[_Arguments, _Returned],
        *args: _Arguments.args,
        **kwargs: _Arguments.kwargs,
    ) -> _Returned:
        started = perf_counter()
        returned = function(*args, **kwargs)
        self.seconds[part] += perf_counter() - started
        return returned


class Narrowable:
    """Something that follows a solve's `system`, and can forget the parts that have finished."""

    system: System
    by_part: ClassVar[tuple[str, ...]] = ()
    """The names of its attributes that have an entry per part."""
    by_unknown: ClassVar[tuple[str, ...]] = ()

    def narrow(self, system: System, parts: Mask, unknowns: Mask) -> None:
        self.system = system
        for names, kept in ((self.by_part, parts), (self.by_unknown, unknowns)):
            for name in names:
                setattr(self, name, getattr(self, name)[kept])
