"""Finding the constraints that imported geometry already meets."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import combinations

from arael_sketch._constraints import tangency
from arael_sketch._constraints.geometric import equations_of, record
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.formulas import variables_of
from arael_sketch._document.records import Relation, in_order, owner_of
from arael_sketch._errors import SketchError
from arael_sketch._solver.freedom import independent
from arael_sketch._solver.settle import settle
from arael_sketch._solver.system import System, reach

# In radians: wide enough for coordinates with four decimals, and below a taper of 0.1 degrees.
_LEVEL, _SMOOTH = 1e-4, 1e-3


def constrain_as_drawn(doc: Document, names: list[str]) -> None:
    """Add the horizontals, verticals and tangents that nearly hold, less any redundant ones."""
    for candidates in (_alignments(doc, names), _smooth_joints(doc, names)):
        if not candidates:
            continue
        equations = [equations_of(doc, candidate)[0] for candidate in candidates]
        system = System(doc, *reach(doc, variables_of(equations), math.inf)[:2])
        added = [
            record(doc, candidate.kind, candidate.operands).name
            for candidate, is_new in zip(candidates, independent(system, equations), strict=True)
            if is_new
        ]
        mark = len(doc.journal)
        try:
            settle(doc, added, "import")
        except SketchError as error:
            if error.reason != "conflict":
                raise
            doc.roll_back(mark)
            for name in added:  # a guess that cannot be met is left out
                doc.put("equations", name, None)
                doc.put("relations", name, None)


def _alignments(doc: Document, names: list[str]) -> list[Relation]:
    found = []
    for name in names:
        if doc.entities[name].kind == "line":
            x, y = map(abs, plane.direction(*doc.positions(name)))
            if min(x, y) <= _LEVEL:
                found.append(Relation("", "horizontal" if y < x else "vertical", (name,)))
    return found


def _smooth_joints(doc: Document, names: list[str]) -> list[Relation]:
    joints = defaultdict(list)
    for name in names:
        for end in doc.entities[name].ends:
            joints[min(tangency.coinciding(doc, end))].append(end)
    found: dict[tuple[str, ...], Relation] = {}
    for ends in joints.values():
        for pair in combinations(in_order(ends)[::-1], 2):  # a line comes before an arc
            operands = tuple(map(owner_of, pair))
            if operands[0] != operands[1] and doc.entities[operands[1]].is_round:
                tangent = tangency.sided(doc, Relation("", "tangent", operands, joint=pair))
                if abs(tangency.equation(doc, tangent).at(doc.x)) <= _SMOOTH:
                    found[operands] = tangent
    return list(found.values())
