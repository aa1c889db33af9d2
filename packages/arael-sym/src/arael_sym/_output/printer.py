"""Writing graphs as infix text. A subclass supplies the spelling of one language."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import ClassVar, NamedTuple

from arael_sym._graph.expr import Expr
from arael_sym._graph.walk import topological, use_counts

LOWEST, COMPARISON, SUM, PRODUCT, POWER, ATOM = range(6)

_LONGEST_PHRASE = 60  # a longer operand gets its own statement
_MIRRORED = {"lt": " > ", "le": " >= "}


class Phrase(NamedTuple):
    """Text, and how tightly its outermost operator binds."""

    text: str
    level: int = ATOM

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


def call(name: str, args: Sequence[Phrase]) -> Phrase:
    return Phrase(f"{name}({', '.join(arg.text for arg in args)})")


class Printer:
    """Parentheses are kept wherever dropping them would change the order of operations."""

    infix: ClassVar[Mapping[str, tuple[str, int]]] = {
        "add": (" + ", SUM),
        "sub": (" - ", SUM),
        "mul": ("*", PRODUCT),
        "div": ("/", PRODUCT),
        "lt": (" < ", COMPARISON),
        "le": (" <= ", COMPARISON),
        "eq": (" == ", COMPARISON),
        "ne": (" != ", COMPARISON),
    }
    logic: ClassVar[Mapping[str, str]] = {"and": " & ", "or": " | ", "not": "~"}

    def constant(self, value: float) -> str:
        """The spelling of a value that is not negative."""
        raise NotImplementedError

    def name(self, node: Expr) -> str:
        """The spelling of a symbol, or of the function that a node applies."""
        raise NotImplementedError

    def apply(self, node: Expr, args: list[Phrase]) -> Phrase:
        """Any node that is not one of the operators common to all the languages."""
        if node.op == "pow":
            return Phrase(f"{args[0].within(ATOM)}**{args[1].within(POWER)}", POWER)
        return call(self.name(node), args)

    def phrase(self, node: Expr, args: list[Phrase]) -> Phrase:
        if node.op == "const":
            text = self.constant(abs(node.value))
            return Phrase(f"-{text}", PRODUCT) if node.value < 0 else Phrase(text)
        if node.op == "symbol":
            return Phrase(self.name(node))
        if node.op == "neg":
            return Phrase(f"-{args[0].within(PRODUCT)}", PRODUCT)
        if node.op == "not":
            return Phrase(self.logic["not"] + args[0].within(ATOM), COMPARISON)
        if node.op in self.logic:
            return Phrase(self.logic[node.op].join(arg.within(ATOM) for arg in args), LOWEST)
        if node.op not in self.infix:
            return self.apply(node, args)
        sign, level = self.infix[node.op]
        if node.op in _MIRRORED and node.args[0].op == "const":
            sign, args = _MIRRORED[node.op], args[::-1]
        return Phrase(args[0].within(level) + sign + args[1].within(level + 1), level)

    def statements(
        self, roots: list[Expr], temporaries: Iterator[str] | None
    ) -> tuple[list[tuple[str, Expr, str]], list[str]]:
        """Assignments (name, node, text) of shared and long parts, and the text of each root.

        Without `temporaries` there are no assignments.
        """
        order = topological(roots)
        uses = use_counts(order, roots)
        results = set(roots)
        phrases: dict[Expr, Phrase] = {}
        assignments = []
        for node in order:
            phrase = self.phrase(node, [phrases[arg] for arg in node.args])
            long = len(phrase.text) > _LONGEST_PHRASE and node not in results
            if temporaries is not None and node.args and (uses[node] > 1 or long):
                assignments.append((next(temporaries), node, phrase.text))
                phrase = Phrase(assignments[-1][0])
            phrases[node] = phrase
        return assignments, [phrases[root].text for root in roots]
