"""Running a constraint on stand-ins, and differentiating what it returns."""

from __future__ import annotations

import inspect
import traceback
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import attrgetter
from typing import Any

import arael_sym as sym
from arael_model._compiler.derivatives import Column, Derivatives, Direction
from arael_model._compiler.integers import exact_integer_sums
from arael_model._compiler.program import CONDITIONS, ZERO
from arael_model._compiler.retraction import USUAL_STEPPING, Stepping
from arael_model._compiler.rules import Rule
from arael_model._compiler.standins import Field, Recorder, Setting, Slot
from arael_model._errors import ModelError
from arael_model._losses import Loss
from arael_model._schema.declaration import LossSource
from arael_model._schema.members import Member, ParamField
from arael_sym import Expr

SQUARED_NORM = sym.symbol("squared norm")


@dataclass(eq=False)
class Trace:
    """A constraint for the items whose optional fields are there, or not, as `assumptions` say."""

    rule: Rule
    assumptions: dict[tuple[Slot, Member], bool]
    inputs: dict[Expr, Field | Setting]
    guard: Expr | None = None  # of data alone; one that reads parameters is in the residuals
    traced: list[Expr] = field(default_factory=list)
    loss: list[Expr] = field(default_factory=list)  # rho, rho' and rho'' of SQUARED_NORM
    error: ModelError | None = None
    stepping: Stepping = USUAL_STEPPING
    kernels: dict[Any, Any] = field(default_factory=dict, init=False)
    _variants: dict[Stepping, Trace] = field(default_factory=dict, init=False)

    def with_stepping(self, stepping: Stepping) -> Trace:
        """The same residuals, differentiated so that any item may step its poses that way."""
        if stepping == USUAL_STEPPING:
            return self
        read = frozenset(s.member for s in self.inputs.values() if isinstance(s, Field))
        key = Stepping(stepping.world_axes & read, stepping.pivoted & read)
        if key != USUAL_STEPPING and key not in self._variants:
            self._variants[key] = replace(self, stepping=key)
        return self._variants.get(key, self)

    @cached_property
    def residuals(self) -> list[Expr]:
        return sym.inline(self.traced)

    @cached_property
    def derivatives(self) -> Derivatives:
        reached: dict[Slot, set[Member]] = {}
        for source in self.sources(self.traced).values():
            if isinstance(source, Field) and not source.start:
                reached.setdefault(source.slot, set()).add(source.member)
        recorder = Recorder({})
        recorder.inputs = self.inputs
        directions = []
        for slot, members in reached.items():
            for member in filter(members.__contains__, slot.node.layout.parameters):
                state = recorder.scalars(slot, member)
                all_rates = self.stepping.directions(recorder, slot, member, state)
                for step, rates in enumerate(all_rates, member.tangent.start):
                    seeds = dict(zip(state, sym.flatten(rates), strict=True))
                    directions.append(Direction(slot, step, seeds))
        return Derivatives(self.traced, directions)

    @property
    def columns(self) -> list[Column]:
        return self.derivatives.columns

    @cached_property
    def graph(self) -> list[Expr]:
        """Expressions that determine the constraint's kernels."""
        return [*self.derivatives.definition, *self.loss]

    def row_exprs(self, with_jacobian: bool) -> list[Expr]:
        """The residuals, then the Jacobian column by column, before any loss."""
        columns = self.columns if with_jacobian else []
        return [*self.residuals, *(partial for column in columns for partial in column.partials)]

    @cached_property
    def reads(self) -> dict[Expr, Field | Setting]:
        """The inputs of `graph`."""
        return self.sources(self.graph)

    @cached_property
    def slots(self) -> list[Slot]:
        """The items that are read or moved."""
        read = [source.slot for source in self.reads.values() if isinstance(source, Field)]
        return list(dict.fromkeys([*(entry.slot for entry in self.derivatives.pattern), *read]))

    @cached_property
    def pairs(self) -> list[tuple[Slot, Slot]]:
        """The pairs of slots that share a block of the Hessian."""
        rows: dict[Slot, set[int]] = {}
        for slot, _, filled in self.derivatives.pattern:
            rows.setdefault(slot, set()).update(filled)
        curved = bool(self.loss) and self.loss[2] is not ZERO
        moving = list(rows)
        return [
            (a, b) for k, a in enumerate(moving) for b in moving[:k] if curved or rows[a] & rows[b]
        ]

    def sources(self, exprs: list[Expr]) -> dict[Expr, Field | Setting]:
        symbols = [node for node in sym.topological(exprs) if node.op == "symbol"]
        for variable in symbols:
            if variable not in self.inputs and variable is not SQUARED_NORM:
                raise ModelError(
                    f"{self.rule.title}: the symbol {variable.name!r} is no field of the model; "
                    "build the residual from the fields of the constraint's arguments"
                )
        return {variable: self.inputs[variable] for variable in symbols if variable in self.inputs}


def is_unknown(source: Field | Setting) -> bool:
    return isinstance(source, Field) and isinstance(source.member, ParamField) and not source.start


def traces_of(rule: Rule, loss: LossSource) -> list[Trace]:
    """One trace for each combination of present and absent fields that the rule asks about."""
    form: Any = loss
    if isinstance(loss, Loss):
        numbers = loss._numbers()
        form = type(loss), tuple((k, k in numbers or repr(v)) for k, v in vars(loss).items())
    if form not in rule.traces:
        traces = []
        pending: list[dict[tuple[Slot, Member], bool]] = [{}]
        while pending:
            given = pending.pop()
            traces.append(_run(rule, loss, Recorder(given)))
            asked = list(traces[-1].assumptions.items())
            pending += [
                dict(asked[:k]) | {asked[k][0]: False} for k in range(len(given), len(asked))
            ]
        rule.traces[form] = [trace for trace in traces if trace.traced or trace.error]
    found: list[Trace] = rule.traces[form]
    return found


def _run(rule: Rule, loss: LossSource, recorder: Recorder) -> Trace:
    trace = Trace(rule, recorder.assumptions, recorder.inputs)
    try:
        if (arguments := rule.arguments(recorder)) is not None:
            _record(trace, loss, recorder, *arguments)
    except Exception as cause:
        error = ModelError(f"{_where(rule, cause)}: {cause}{_advice(rule, cause)}")
        error.__cause__ = cause
        if all(recorder.assumptions.values()):
            raise error from cause
        trace.error = error  # a fault only if some item really lacks those fields
    return trace


def _record(
    trace: Trace, loss: LossSource, recorder: Recorder, leading: list[Any], named: dict[str, Any]
) -> None:
    rule = trace.rule
    guard = sym.as_expr(1) if rule.guard is None else _guard(rule, leading, named)
    guard = exact_integer_sums([guard], recorder)[0]
    if guard is ZERO:
        return
    moving = any(map(is_unknown, trace.sources([guard]).values()))
    if guard.op != "const" and not moving:
        trace.guard = guard
    returned = rule.call(rule.body, leading, named)
    if returned is None:
        raise ModelError("it returned None; return the residuals, or [] where there are none")
    residuals = exact_integer_sums(_scalars(returned), recorder)
    if any(r.op in CONDITIONS for r in residuals):
        wanted = "zero or less" if rule.hard == "inequality" else "zero"
        raise ModelError(f"it returned a comparison; return what should be {wanted}, as in `a - b`")
    if rule.hard and loss is not None:
        raise ModelError(f"an {rule.hard} adds nothing to the cost, so it takes no loss")
    if isinstance(loss, Loss):
        inputs = {n: recorder.input(f"loss.{n}", Setting("loss", n)) for n in loss._numbers()}
        trace.loss = _loss_terms(loss._with(inputs))
    elif isinstance(loss, type) or not (loss is None or callable(loss)):
        raise ModelError(f"the loss must be an instance such as Huber(1.0), got {loss!r}")
    elif loss is not None:
        trace.loss = exact_integer_sums(_loss_terms(rule.call(loss, leading, named)), recorder)
    if any(map(is_unknown, trace.sources(trace.loss).values())):
        raise ModelError("the loss depends on a parameter; build it from data fields only")
    trace.sources(residuals)
    trace.traced = sym.flatten([sym.where(guard, r, 0) for r in residuals] if moving else residuals)


def _scalars(returned: Any) -> list[Expr]:
    """The residuals in what a constraint returned."""
    if isinstance(returned, sym.Quat | sym.SE2 | sym.SE3 | sym.Sim3):
        raise ModelError(
            f"it returned {type(returned).__name__}, whose stored numbers do not measure an error; "
            "return its .log(), which is zero for the identity"
        )
    if isinstance(returned, list | tuple | Iterator):
        return [scalar for entry in returned for scalar in _scalars(entry)]
    return sym.flatten(returned)


def _guard(rule: Rule, leading: list[Any], named: dict[str, Any]) -> Expr:
    """The guard as a constant 0 or 1, or as an expression that is true where it is not zero."""
    if isinstance(rule.guard, str):
        head, _, rest = rule.guard.partition(".")
        start, path = (named[head], rest) if head in named else (leading[-1], rule.guard)
        value = attrgetter(path)(start) if path else start
    elif callable(rule.guard):
        value = rule.call(rule.guard, leading, named)
    else:
        raise ModelError(f"the guard must be a function or a field's name, got {rule.guard!r}")
    if isinstance(value, Expr):
        return sym.inline([value])[0]
    return sym.as_expr(float(value is not None and (not hasattr(value, "real") or bool(value))))


def _loss_terms(loss: Loss | None) -> list[Expr]:
    if loss is None:
        return []
    if not isinstance(loss, Loss):
        raise ModelError(
            f"the loss function returned {type(loss).__name__}; return a Loss such as "
            "Huber(root.scale), and subclass Loss for a formula of your own"
        )
    rho, slope, curvature = sym.inline(loss._derivatives(SQUARED_NORM))
    return [rho, slope, ZERO if loss.concave else curvature]


def _advice(rule: Rule, cause: Exception) -> str:
    """What the user's exception does not say about its likely cause."""
    flags = getattr(getattr(rule.body, "__code__", None), "co_flags", 0)
    if flags & inspect.CO_VARKEYWORDS and isinstance(cause, AttributeError):
        return "; its ** argument receives `self`, `root` and any `parent` besides the bound names"
    # NumPy handles an array of objects on its own, and its errors know nothing of symbols.
    if not any(words in str(cause) for words in ("loop of ufunc", "dtype('O')")):
        return ""
    return (
        "; NumPy cannot do this to an array that holds symbols: make it an arael.Vec or arael.Mat, "
        "and if that fails too, write the formula out"
    )


def _where(rule: Rule, cause: Exception) -> str:
    """The constraint, and the last line of its file that the exception came through."""
    file = rule.origin.rpartition(":")[0]
    frames = [f for f in traceback.extract_tb(cause.__traceback__) if f.filename == file]
    origin = f"{file}:{frames[-1].lineno}" if frames else rule.origin
    return f"constraint {rule.title}" + (f" at {origin}" if origin else "")
