"""What a whole problem can do: solve, evaluate, take run-time constraints, and explain itself."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from arael_lm import Iteration, LmConfig, LmResult, LmSolver, minimize, minimize_async
from arael_lm.arrays import Doubles
from arael_model._compiler.trace import traces_of
from arael_model._diagnostics import code, gradients, jacobian, validation
from arael_model._diagnostics.covariance import Covariance
from arael_model._errors import ModelError, suggest
from arael_model._evaluators.prior_term import LABEL as PRIOR_LABEL
from arael_model._hard.solve import minimize_constrained, minimize_constrained_async
from arael_model._indexing.binding import bindings_of
from arael_model._indexing.unknowns import Unknowns
from arael_model._item import Item
from arael_model._losses import Loss
from arael_model._online.covariance import tree_covariance
from arael_model._online.marginalization import marginalize
from arael_model._online.update import update
from arael_model._runtime import NumericConstraint, Residual, RuntimeConstraint
from arael_model._schema.declaration import Guard, LossSource
from arael_model._solving.problem import ModelProblem
from arael_model._solving.solve import Solve, compiled
from arael_model._solving.structure import structure_of
from arael_model._storage.place import stored_place
from arael_model._storage.store import Store
from arael_model._storage.tables import NestedTables, Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FLOAT64 = np.dtype(np.float64)


class Root(Item):
    """The base of the model class that is the whole problem.

    Gradients, Hessians and Jacobians have one entry per free degree of freedom, in the order of
    `parameter_names()`. Where a method takes `x`, that is a vector from `serialize()`, used in
    place of the current values.
    """

    def solve(
        self,
        config: LmConfig | None = None,
        *,
        backend: str | LmSolver = "auto",
        threads: int = 1,
        callback: Callable[[Iteration], object] | None = None,
    ) -> LmResult:
        """Minimise the cost, leaving the model at the last accepted step whatever happens.

        The callback stops the solve by returning True. `result.x` is what `serialize()` gives, and
        `result.seconds` gains "compile" and "structure". A NaN at the start raises
        `NonFiniteError`. Under an `equality` or an `inequality`, the solve runs in float64.
        """
        run = Solve(root_store(self), backend, threads)
        with run:
            problem = run.problem
            driver = minimize_constrained if problem.structure.hard else minimize
            result = driver(problem, problem.x0, config, backend=run.backend, callback=callback)
        return run.finish(result)

    async def solve_async(
        self,
        config: LmConfig | None = None,
        *,
        backend: str | LmSolver = "auto",
        threads: int = 1,
        callback: Callable[[Iteration], object] | None = None,
    ) -> LmResult:
        """`solve`, yielding to the asyncio event loop after each iteration."""
        run = Solve(root_store(self), backend, threads)
        with run:
            problem = run.problem
            driver = minimize_constrained_async if problem.structure.hard else minimize_async
            result = await driver(
                problem, problem.x0, config, backend=run.backend, callback=callback
            )
        return run.finish(result)

    def update(
        self,
        config: LmConfig | None = None,
        *,
        backend: str | LmSolver = "auto",
        threads: int = 1,
        callback: Callable[[Iteration], object] | None = None,
    ) -> LmResult:
        """Bring the model to its minimum again after changes, as `solve` would, but sooner.

        After appends, removals, changed data or fixing, only what those affect is linearised and
        factored again. The first update is a `solve` with these arguments, and so is one that has
        a callback or that the incremental method cannot finish.
        """
        options: dict[str, Any] = {"backend": backend, "threads": threads, "callback": callback}
        solve = partial(Root.solve, self, config, **options)
        return update(root_store(self), solve, config, is_watched=callback is not None)

    def compile(self, backend: str | LmSolver = "auto") -> float:
        """Make or load the kernels, load the back end and lay out the Hessian, ahead of a solve.

        Returns the seconds that the solve would have reported under "compile", which leave out the
        layout. Constraints that have no items yet are not compiled.
        """
        return compiled(root_store(self), backend)[1]

    def marginalize(self, *items: Any) -> None:
        """Remove items, and keep what was known through them as a prior on the others.

        Each argument is an item, a `Ref`, `Refs` or a list of them. Whatever lies in their tables
        or refers to them goes too. The constraints of all that goes are linearised at the current
        values, so solve first. Parameters that are fixed now count as constants in the prior.
        """
        marginalize(root_store(self), items)

    def serialize(self) -> Doubles:
        """The stored scalars of all free parameters: by table, then by item, then by field."""
        unknowns = Unknowns(root_store(self))
        return unknowns.serialize(unknowns.pack(_FLOAT64))

    def deserialize(self, x: ArrayLike) -> None:
        """Set the free parameters from a vector that `serialize` gave."""
        top = root_store(self)
        unknowns, top.minimum = Unknowns(top), None
        unknowns.save(unknowns.deserialize(unknowns.pack(_FLOAT64), x))

    def parameter_names(self) -> list[str]:
        """The name of each free degree of freedom, such as `poses[3].pos.x`."""
        return Unknowns(root_store(self)).free_names()

    def calc_cost(self, x: ArrayLike | None = None) -> float:
        """The sum of squared residuals; under a loss, of `rho` for each block."""
        problem, state = _evaluating(self, x)
        return problem.cost(state)

    def calc_gradient(self, x: ArrayLike | None = None) -> NDArray[Any]:
        """`2 J'r`, the gradient of the cost."""
        problem, state = _evaluating(self, x)
        return problem.linearized(state)[0][~problem.unknowns.held]

    def calc_hessian(self, x: ArrayLike | None = None, *, sparse: bool = False) -> Any:
        """`2 J'J`, the Gauss-Newton Hessian, as a NumPy array or a SciPy sparse one."""
        problem, state = _evaluating(self, x)
        hessian, free = problem.linearized(state)[1], np.flatnonzero(~problem.unknowns.held)
        return (hessian.to_scipy() if sparse else hessian.to_dense())[free][:, free]

    def calc_jacobian(
        self, x: ArrayLike | None = None, *, robust: bool = True
    ) -> jacobian.Jacobian:
        """The residuals and their sparse Jacobian in float64; `robust` applies the losses."""
        return jacobian.jacobian_of(*_evaluating(self, x, _FLOAT64), robust)

    def calc_residuals(self, label: str, x: ArrayLike | None = None) -> jacobian.Residuals:
        """The residual blocks of one constraint before any loss, with the items they belong to."""
        _require_label(root_store(self), label)
        return jacobian.residuals_of(*_evaluating(self, x, _FLOAT64), label)

    def calc_cost_table(self, x: ArrayLike | None = None) -> jacobian.CostTable:
        """The cost and the number of rows under each label."""
        labels = _labels(root_store(self), hard=False)
        return jacobian.cost_table(*_evaluating(self, x, _FLOAT64), labels)

    def covariance(self) -> Covariance:
        """The covariance `2 H^-1` at the current values; `SingularError` if there is none."""

        def of_whole() -> Covariance:
            return Covariance(_evaluating(self, None, _FLOAT64)[0])

        return tree_covariance(root_store(self), of_whole) or of_whole()

    def validate(self) -> list[validation.Finding]:
        """Everything that would stop or spoil a solve; empty if there is nothing."""
        return validation.validate(root_store(self))

    def check_gradients(self, tolerance: float = 1e-5) -> gradients.GradientCheck:
        """Compare the derivatives of every constraint with finite differences."""
        return gradients.check(_evaluating(self, None, _FLOAT64)[0], tolerance)

    def generated_code(self, label: str) -> str:
        """What the kernel of a constraint computes, as readable Python, with its source line."""
        top = root_store(self)
        _require_label(top, label)
        return code.listing(bindings_of(top, label))

    def plot_hessian(self, path: Any = None, *, axes: Axes | None = None) -> Axes:
        """Draw which blocks of the Hessian are filled, and save it if `path` is given."""
        from arael_model._diagnostics.sparsity import plot

        return plot(structure_of(root_store(self)), path, axes)

    def set_loss(self, label: str, loss: LossSource) -> None:
        """Give this model's constraints with that label another loss, or None for no loss."""
        top = root_store(self)
        top.require_unlocked()
        _require_label(top, label)
        if label == PRIOR_LABEL and top.priors:
            raise ModelError("a marginal prior takes no loss; it holds those of its constraints")
        for binding in bindings_of(top, label):
            traces_of(binding.rule, loss)  # a faulty loss is refused here, not at the next solve
        for added in top.added:
            if isinstance(added, NumericConstraint) and added.name == label:
                added._check_loss(loss)
        top.losses[label] = loss

    def add_constraint(
        self,
        residual: Residual,
        *,
        over: Table[Any] | NestedTables[Any] | None = None,
        bind: Mapping[str, Any] | None = None,
        name: str = "formula",
        guard: Guard = None,
        loss: LossSource = None,
        functions: Any = None,
    ) -> RuntimeConstraint:
        """Add a constraint to this model alone. It is compiled like a declared one.

        Args:
            residual: A formula, an expression or a list of them. Each name in it is looked up in
                `bind`, then among the fields of the item, then among those of the root. Or a
                function that takes the item, and by name any of `root`, `parent` and `bind`.
            over: A table of this model, for one residual block per item; by default, one block.
            bind: Names for single items (`Ref`) and for numbers, vectors and matrices.
            name: The label in diagnostics.
            functions: A `FunctionBag` for the formulas.
        """
        top = root_store(self)
        store = top if over is None else _whole_table(top, over)
        added = RuntimeConstraint(store, residual, bind or {}, name, guard, loss, functions)
        traces_of(added._rule(), loss)
        added._join()
        return added

    def add_numeric_constraint(
        self,
        function: Callable[..., Any],
        items: Iterable[Any],
        *,
        name: str = "numeric",
        loss: Loss | None = None,
    ) -> NumericConstraint:
        """Add a residual block that ordinary numerical code computes.

        `function(*items)` sees the items at the trial point, and returns the residuals, which are
        then differentiated by finite differences. Or it returns the tuple of the residuals and
        their Jacobian, with a column for each degree of freedom of the items, fixed or not.
        """
        added = NumericConstraint(root_store(self), function, items, name, loss)
        added._join()
        return added


def root_store(model: Any) -> Store:
    store = stored_place(model).store
    if store.parent is not None or not store.rooted:
        raise ModelError(f"{type(model).__name__} is not a root; derive its class from Root")
    return store


def _evaluating(
    model: Any, x: ArrayLike | None, dtype: np.dtype[Any] | None = None
) -> tuple[ModelProblem, NDArray[Any]]:
    problem = ModelProblem(structure_of(root_store(model), dtype))
    return problem, problem.x0 if x is None else problem.unknowns.deserialize(problem.x0, x)


def _labels(top: Store, hard: bool = True) -> list[str]:
    declared = [binding.rule.label for binding in bindings_of(top) if hard or not binding.rule.hard]
    added = [constraint.name for constraint in top.added] + [PRIOR_LABEL] * bool(top.priors)
    return list(dict.fromkeys(declared + added))


def _require_label(top: Store, label: str) -> None:
    if label not in (labels := _labels(top)):
        raise ModelError(f"{top.node.title} has no constraint {label!r}; {suggest(label, labels)}")


def _whole_table(top: Store, table: Any) -> Store:
    store: Store | None = table._store if isinstance(table, Table | NestedTables) else None
    if store is None or store.top is not top:
        raise ModelError(f"`over` must be a table of this {top.node.title}, got {table!r}")
    if isinstance(table, Table) and store.parent is not top:
        raise ModelError(
            f"`over` takes all of {store.node.title}, not one item's table; "
            'pass the column of tables, as in model.poses["features"]'
        )
    return store
