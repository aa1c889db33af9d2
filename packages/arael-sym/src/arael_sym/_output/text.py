"""The text of an expression, in the notation that the parser reads."""

import math
from itertools import count

from arael_sym._graph.expr import Expr, provide
from arael_sym._graph.walk import free_symbols, tree_size
from arael_sym._output.printer import Printer
from arael_sym._parsing.tokens import NAME, SYNONYMS
from arael_sym._parsing.vocabulary import CONSTANTS

_LARGEST_TREE = 1000  # written out in full, a graph can be exponentially long


class _Text(Printer):
    def constant(self, value: float) -> str:
        return "pi" if value == math.pi else repr(value).removesuffix(".0")

    def name(self, node: Expr) -> str:
        if node.op != "symbol":
            return node.function.name if node.function else node.op
        plain = NAME.fullmatch(node.name) and node.name not in SYNONYMS | CONSTANTS
        return node.name if plain else f"`{node.name}`"


@provide
def to_text(root: Expr) -> str:
    """One formula; for a large expression, its named parts first, a line each."""
    temporaries = None
    if tree_size([root]) > _LARGEST_TREE:
        taken = {s.name for s in free_symbols([root])}
        temporaries = (name for i in count() if (name := f"t{i}") not in taken)
    assignments, results = _Text().statements([root], temporaries)
    return "\n".join([*(f"{name} = {text}" for name, _, text in assignments), *results])
