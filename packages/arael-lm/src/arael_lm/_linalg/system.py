"""The quadratic model of the cost at the current point: `m(s) = F + g's + s'Hs / 2`."""

from __future__ import annotations

import operator
from collections.abc import Callable
from math import isfinite
from time import perf_counter
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from arael_lm._blocks import BlockMatrix
from arael_lm._problem import LmProblem
from arael_lm._registry.prepare import PreparedBackend
from arael_lm.arrays import Floats, Mask

_Arguments = ParamSpec("_Arguments")
_Returned = TypeVar("_Returned")


def dot(a: Floats, b: Floats) -> float:
    """`a'b` in float64, without waking the threads of the BLAS library."""
    return float(np.einsum("i,i->", a, b, dtype=np.float64))


def max_norm(vector: Floats) -> float:
    return float(np.abs(vector).max(initial=0))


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


class System:
    """Owns the buffers of a solve, and times every call to the problem and the back end."""

    def __init__(self, problem: LmProblem, backend: PreparedBackend) -> None:
        self.problem, self.solver = problem, backend.solver
        self.size, self.dtype = problem.pattern.size, backend.dtype
        limits = np.finfo(self.dtype)
        self.eps, self._tiny, self._huge = float(limits.eps), limits.tiny, limits.max / 4
        self.seconds = dict.fromkeys(["linearize", "cost", "factor", "solve"], 0.0)
        self.gradient = np.zeros(self.size, self.dtype)
        self.hessian = BlockMatrix.zeros(backend.pattern, self.dtype)
        self._damping = np.empty(self.size, self.dtype)
        self.point: Floats | None = None
        """Where the model was built."""
        self.factored_lambda: float | None = None
        """Set while the back end holds the factor of `H + lambda diag(H)`."""

    def linearize(self, x: Floats) -> float:
        """Build the model at `x` and return the cost there."""
        self.point = self.factored_lambda = None
        cost = self._timed("linearize", self.problem.linearize, x, self.gradient, self.hessian)
        if cost is None:
            raise TypeError("linearize() must return the cost, got None")
        self.point = x
        self.diagonal = np.abs(self.hessian.diagonal())
        self.descent = -self.gradient
        """Minus the projected gradient."""
        self.gradient_norm = max_norm(self.gradient)
        # J'J is finite if its diagonal is; anything else shows when the factorisation fails.
        self.finite = isfinite(self.gradient_norm) and isfinite(self.diagonal.max(initial=0))
        self.untouched: Mask = self.diagonal < self._tiny
        self.diagonal[self.untouched] = 1
        self.held: Mask = self.untouched
        """Unknowns that stay put: without influence, or pressed against a bound."""
        self.box = None
        if (bounds := read_bounds(self.problem, x)) is not None:
            self.box = lower, upper = Box(np.fmin(bounds[0], 0), np.fmax(bounds[1], 0))
            self.held = self.held | (np.where(self.gradient > 0, lower, upper) == 0)
        if self.held.any():
            self.descent[self.held] = 0
            self.gradient_norm = max_norm(self.descent)
        return float(cost)

    def cost(self, x: Floats) -> float:
        return float(self._timed("cost", self.problem.cost, x))

    def retract(self, x: Floats, step: Floats) -> Floats:
        return np.asarray(self.problem.retract(x, step), self.dtype)

    def factor_and_solve(
        self, lam: float, weights: Floats, held: Mask, rhs: Floats
    ) -> Floats | None:
        """Solve with `H + lam diag(weights)`, and springs so stiff that `held` cannot move.

        None if the factorisation fails. Otherwise it serves later calls of `solve`.
        """
        damping = np.multiply(weights, lam, out=self._damping)
        if held.any():
            damping[held] = self.diagonal[held] / self.eps**2
        np.minimum(damping, self._huge, out=damping)
        solution: Floats | None = None
        if fused := getattr(type(self.solver), "factor_and_solve", None):
            solution = self._timed("factor", fused, self.solver, self.hessian, damping, rhs)
        elif self._timed("factor", self.solver.factor, self.hessian, damping):
            solution = self.solve(rhs)
        plain = solution is not None and weights is self.diagonal and held is self.held
        self.factored_lambda = lam if plain else None
        return solution

    def solve(self, rhs: Floats) -> Floats:
        return self._timed("solve", self.solver.solve, rhs)

    def multiply(self, vector: Floats) -> Floats:
        """`H vector`, by the back end if it offers `multiply`, which is far quicker than NumPy."""
        product: Floats = getattr(self.solver, "multiply", operator.matmul)(self.hessian, vector)
        return product

    def predicted_decrease(self, step: Floats) -> float:
        """`m(0) - m(step)` for any step, at the price of a product with H."""
        return -dot(self.gradient, step) - dot(step, self.multiply(step)) / 2

    def coordinate_decreases(self) -> Floats:
        """What the model promises each unknown on its own: the gradient in units of cost."""
        step = self.descent / self.diagonal
        return self.descent * (step if self.box is None else self.box.clip(step)) / 2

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
