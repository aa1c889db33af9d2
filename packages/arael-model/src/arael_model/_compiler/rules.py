"""Constraints as the tracer sees them: declared in a class, or added to a model at run time."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

from arael_model._compiler.standins import ROOT, SELF, Recorder, Slot, SymbolicPlace
from arael_model._errors import ModelError, suggest
from arael_model._schema.declaration import ConstraintOptions, Guard, Hard, LossSource
from arael_model._schema.layout import declared
from arael_model._schema.members import Member, NestedField
from arael_model._schema.tree import Node


@dataclass(eq=False)
class Rule:
    """A residual block for each item of the table `node`."""

    label: str
    title: str  # for messages: `Odometry.motion`
    node: Node
    body: Callable[..., Any]
    guard: Guard = None
    loss: LossSource = None
    traces: dict[Any, Any] = field(default_factory=dict)  # by the form of the loss
    hard: Hard = field(default=None, kw_only=True)

    @property
    def slot(self) -> Slot:
        return Slot((SELF if self.node.parent else ROOT,), self.node)

    @property
    def origin(self) -> str:
        """The file and line of the body, where it has one."""
        code = getattr(self.body, "__code__", None)
        return f"{code.co_filename}:{code.co_firstlineno}" if code else ""

    def arguments(self, recorder: Recorder) -> tuple[list[Any], dict[str, Any]] | None:
        """The leading and the named arguments on offer; None where the rule does not apply."""
        raise NotImplementedError

    def call(self, function: Callable[..., Any], leading: list[Any], named: dict[str, Any]) -> Any:
        """Call the body, the guard or a loss factory with the arguments that it asks for."""
        positional: list[Any] = []
        keywords: dict[str, Any] = {}
        spare = list(leading)
        for name, parameter in inspect.signature(function).parameters.items():
            if parameter.kind is parameter.VAR_KEYWORD:
                keywords |= named
            elif name in named:
                if parameter.kind is parameter.POSITIONAL_OR_KEYWORD and not keywords:
                    positional.append(named[name])
                else:
                    keywords[name] = named[name]
            elif parameter.kind is parameter.VAR_POSITIONAL:
                positional += spare
            elif spare:
                positional.append(spare.pop(0))
            elif parameter.default is not parameter.empty:
                keywords[name] = parameter.default
            else:
                raise ModelError(
                    f"there is no argument {name!r} to give it; {suggest(name, named)}"
                )
        return function(*positional, **keywords)


@dataclass(eq=False)
class Declared(Rule):
    """A `@constraint` method of the class at `prefix` in the items of `holder`."""

    prefix: str = ""
    over_items: bool = False

    def arguments(self, recorder: Recorder) -> tuple[list[Any], dict[str, Any]] | None:
        slot = self.slot.owner() if self.over_items else self.slot
        layout = slot.node.layout
        nested: Member | None = layout.members.get(self.prefix[:-1])
        if nested and not all(recorder.is_present(slot, p) for p in layout.optional_parts(nested)):
            return None
        leading = [SymbolicPlace(recorder, slot, self.prefix).view()]
        if self.over_items:
            leading.append(SymbolicPlace(recorder, self.slot).view())
        named = {ROOT: SymbolicPlace(recorder, Slot((ROOT,), slot.node.top)).view()}
        if self.prefix or slot.node.parent:
            named["parent"] = SymbolicPlace(recorder, slot if self.prefix else slot.owner()).view()
        return leading, named


def declared_rules(top: Node) -> list[Declared]:
    """The `@constraint` methods of every class under a root; traced once for all its instances."""
    if top.rules is None:
        top.rules = [rule for node in top.walk() for rule in _rules_of(node)]
    return top.rules


def _rules_of(node: Node) -> Iterator[Declared]:
    layout = node.layout
    nested = [(m.name + ".", m.cls) for m in layout.members.values() if isinstance(m, NestedField)]
    for prefix, cls in [("", layout.cls), *nested]:
        for method, options in declared(cls).constraints():
            title = f"{cls.__name__}.{method.__name__}"
            yield Declared(
                options.name or method.__name__,
                title + (f" ({options.name!r})" if options.name else ""),
                _table_for(node, prefix, title, options),
                method,
                options.guard,
                options.loss,
                hard=options.hard,
                prefix=prefix,
                over_items=options.over is not None,
            )


def _table_for(node: Node, prefix: str, title: str, options: ConstraintOptions) -> Node:
    if options.over is None:
        return node
    if prefix + options.over not in node.children:
        raise ModelError(
            f"{title}: over={options.over!r} is no table of the class; "
            + suggest(options.over, node.children)
        )
    return node.children[prefix + options.over]
