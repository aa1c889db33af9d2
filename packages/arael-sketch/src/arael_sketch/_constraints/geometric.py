"""Geometric constraints: what they apply to, which solution they mean, and their equations."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

from arael_sketch._constraints import tangency
from arael_sketch._document import formulas as f
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.records import AXES, DATUMS, Relation, in_order
from arael_sketch._errors import SketchError
from arael_sketch._solver.blame import refuse_redundant
from arael_sketch._solver.settle import holds, settle
from arael_sym.spelling import did_you_mean

# For each pairing that a constraint takes, how many numbers its record holds.
CONSTRAINTS = {
    "horizontal": {"L": 0, "PP": 0},
    "vertical": {"L": 0, "PP": 0},
    "parallel": {"LL": 1},
    "perpendicular": {"LL": 1},
    "collinear": {"LL": 0},
    "equal": {"LL": 0, "AA": 0},
    "tangent": {"LA": 2, "AA": 2},
    "coincident": {"PP": 0},
    "concentric": {"AA": 0},
    "midpoint": {"PL": 0, "PA": 0},
    "point_on": {"PL": 0, "PA": 0},
    "symmetry": {"PLP": 0, "LLL": 1, "ALA": 0},
    "lock": {"P": 2},
}
# These only come with `chamfer` and `pattern`.
DERIVED_CONSTRAINTS = {
    "equidistant": {"PPP": 0},  # a corner, and two points
    "rotated": {"PPP": 1, "LLP": 1, "AAP": 1},  # an original, its copy and the centre
    "shifted": {"PPPP": 1, "LLPP": 1, "AAPP": 1},  # an original, its copy and one step's ends
}
_TAKE_AN_AXIS = [
    "parallel",
    "perpendicular",
    "collinear",
    "tangent",
    "point_on",
    "angle",
    "distance",
]
_NOUNS = {"P": "point", "L": "line", "A": "arc or circle"}
_STEEP = math.radians(60)  # beyond it, a line is turned into place and not projected


def arranged(
    doc: Document, kinds: Mapping[str, Mapping[str, int]], kind: str, operands: Sequence[str]
) -> tuple[str, ...]:
    """The operands, checked and in the order in which `kind` takes them."""
    if kind not in kinds:
        hint = did_you_mean(kind, kinds, "choose one of them", quoted=False)
        raise SketchError(f"{kind!r} is none of {', '.join(kinds)}; {hint}")
    if not all(isinstance(operand, str) for operand in operands):
        raise SketchError(f'{kind} takes names such as "L0", one to an argument, got {operands}')
    given = tuple(operand.removesuffix(".pos") for operand in operands)
    signature = doc.signature(given)
    if signature not in kinds[kind]:
        if signature[::-1] not in kinds[kind]:
            wanted = " or ".join(f"({', '.join(map(_NOUNS.__getitem__, s))})" for s in kinds[kind])
            raise SketchError(f"{kind} takes {wanted}, got {' '.join(given) or 'nothing'}")
        given = given[::-1]
    distinct = given[:2] if kind in ("rotated", "shifted") else given
    if len(set(distinct)) < len(distinct):
        raise SketchError(f"{kind} needs different operands, got {' '.join(given)}")
    curve = doc.entities.get(given[-1])
    if kind in ("midpoint", "sweep") and curve and curve.kind == "circle":
        raise SketchError(f"{curve.name} is a full circle, which has no {kind}; use an arc")
    if all(operand in DATUMS for operand in given):
        raise SketchError(f"{kind} needs something that can move, but {given[0]} is fixed")
    ends = given[::2] if kind == "symmetry" else given
    if kind not in _TAKE_AN_AXIS and (axes := [name for name in ends if name in AXES]):
        raise SketchError(f"{kind} cannot take {axes[0]}, which is fixed and endless")
    return given[::-1] if signature == "LL" and given[1] in AXES else given


def record(
    doc: Document, kind: str, operands: tuple[str, ...], data: tuple[float, ...] | None = None
) -> Relation:
    """Enter a constraint, without solving or checking it."""
    data = _nearest_solution(doc, kind, operands) if data is None else data
    relation = Relation(doc.new_name("C"), kind, operands, data)
    if kind == "tangent":
        relation = tangency.fitted(doc, relation)
    store(doc, relation)
    return relation


def store(doc: Document, relation: Relation) -> None:
    doc.put("relations", relation.name, relation)
    doc.put("equations", relation.name, tuple(equations_of(doc, relation)))


def constrain(
    doc: Document,
    kind: str,
    operands: Sequence[str],
    force: bool,
    data: tuple[float, ...] | None = None,
) -> str:
    relation = record(doc, kind, arranged(doc, CONSTRAINTS, kind, operands), data)
    name = relation.name
    held = all(holds(doc, equation) for equation in doc.equations[name])
    _turn_into_place(doc, relation)
    changed = [name, *_refit_tangents(doc, tangency.affected_by(doc, relation))]
    settle(doc, changed, str(relation))
    if held and not force:  # what did not hold before cannot follow from the rest
        refuse_redundant(doc, name, str(relation))
    return name


def _refit_tangents(doc: Document, tangents: list[Relation]) -> list[str]:
    """Give tangents the form that suits their present contacts, and name those that changed."""
    changed = []
    for old in tangents:
        if (new := tangency.fitted(doc, old)) != old:
            store(doc, new)
            changed.append(new.name)
    return changed


def release_tangents(doc: Document) -> None:
    """A tangent whose curves no longer share a point goes back to the general form."""
    joined = in_order(name for name, relation in doc.relations.items() if relation.joint)
    _refit_tangents(doc, [doc.relations[name] for name in joined])


def nearest_turn(doc: Document, lines: Sequence[str], angle: float) -> float:
    """`angle` or its opposite, whichever the second line is nearer to."""
    now = plane.turn(*map(doc.position, doc.slots(lines)))
    return angle if math.cos(now - angle) >= 0 else angle - math.pi


def _nearest_solution(doc: Document, kind: str, operands: tuple[str, ...]) -> tuple[float, ...]:
    if kind in ("parallel", "perpendicular"):
        return (nearest_turn(doc, operands, 0.0 if kind == "parallel" else math.pi / 2),)
    if kind == "lock":
        return doc.position(operands[0])
    if kind == "symmetry" and doc.signature(operands) == "LLL":
        p, q, a, b, r, s = map(doc.position, doc.slots(operands))
        image = plane.minus(plane.reflected(q, a, b), plane.reflected(p, a, b))
        return (plane.side_of(plane.dot(image, plane.minus(s, r))),)
    return ()


def _turn_into_place(doc: Document, relation: Relation) -> None:
    """Projecting a steep line would all but collapse it, so it is turned first."""
    kind, operands = relation.kind, relation.operands
    slots = doc.slots(operands)
    if kind in ("horizontal", "vertical") and len(operands) == 1:
        axis = 0 if kind == "horizontal" else math.pi / 2
        now = plane.heading(*map(doc.position, slots))
        equation = f.HEADING(*slots, axis if math.cos(now - axis) >= 0 else axis - math.pi)
    elif kind == "collinear":
        equation = f.TURN(*slots, 1, nearest_turn(doc, operands, 0))
    else:
        return
    if abs(equation.at(doc.x)) > _STEEP:
        doc.put("equations", relation.name, (equation,))
        settle(doc, [relation.name], str(relation))
        store(doc, relation)


def equations_of(doc: Document, relation: Relation) -> list[f.Equation]:
    kind, operands, data = relation.kind, relation.operands, relation.data
    if kind == "tangent":
        return [tangency.equation(doc, relation)]
    p = doc.slots(operands)
    first, last = doc.entity_at[p[0][0]], doc.entity_at[p[-1][0]]
    match kind, doc.signature(operands):
        case "horizontal", _:
            return [f.SAME(p[0][1], p[1][1])]
        case "vertical", _:
            return [f.SAME(p[0][0], p[1][0])]
        case "parallel" | "perpendicular", _:
            return [f.TURN(*p, 1, *data)]
        case "collinear", _:
            return [f.OFFSET(end, p[0], p[1], 1, 0) for end in p[2:]]
        case "equal", "LL":
            return [f.EQUAL_LENGTH(*p)]
        case "equal", _:
            return [f.SAME(first.radius, last.radius)]
        case "coincident", _:
            return list(map(f.SAME, *p))
        case "concentric", _:
            return list(map(f.SAME, p[0], last.slots[0]))
        case "midpoint", "PL":
            return list(map(f.MEAN, *p))
        case "midpoint", _:
            return [f.ON_CIRCLE(p[0], p[1], last.radius), f.ARC_MIDDLE(*p, last.sense)]
        case "point_on", _:
            return [tangency.on_curve(p[0], last)]
        case "lock", _:
            return list(map(f.VALUE, p[0], data))
        case "equidistant", _:
            return [f.EQUAL_LENGTH(p[0], p[1], p[0], p[2])]
        case "rotated" | "shifted", _:
            return _pattern(doc, relation)
    return _symmetry(doc, relation)


def _pattern(doc: Document, relation: Relation) -> list[f.Equation]:
    """An arc's end follows from its sweep, because a third point would be one equation too many."""
    original, copy = map(doc.entity, relation.operands[:2])
    if original.kind != copy.kind:
        raise SketchError(f"{copy.name} is not of the same kind as {original.name}")
    guides, (amount,) = doc.slots(relation.operands[2:]), relation.data
    found = []
    for a, b in zip(original.slots[:2], copy.slots[:2], strict=True):
        if relation.kind == "rotated":
            turn = math.cos(amount), math.sin(amount)
            found += [f.ROTATED_X(a, *guides, b[0], *turn), f.ROTATED_Y(a, *guides, b[1], *turn)]
        elif [a, b] != guides:  # these two define the step
            found += [f.STEP(*axis, amount) for axis in zip(a, b, *guides, strict=True)]
    if original.kind == "arc":
        found.append(f.EQUAL_SWEEP(*original.slots, *copy.slots, original.sense, copy.sense))
    elif original.kind == "circle":
        found.append(f.SAME(original.radius, copy.radius))
    return found


def _symmetry(doc: Document, relation: Relation) -> list[f.Equation]:
    one, axis, other = (doc.slots([operand]) for operand in relation.operands)
    a, b = doc.entity_at[one[0][0]], doc.entity_at[other[0][0]]
    pairs, rest = [(one[0], other[0])], []
    if relation.data:
        pairs = list(zip(one, other[:: -1 if relation.data[0] < 0 else 1], strict=True))
    elif len(one) == len(other) == 3:  # a mirror reverses the sense of an arc
        pairs.append((one[1], other[2 if a.sense == b.sense else 1]))
        rest = [f.EQUAL_SWEEP(*one, *other, a.sense, b.sense)]
    elif doc.signature(relation.operands) == "ALA":
        rest = [f.SAME(a.radius, b.radius)]
    for pair in pairs:
        rest += [f.MIDDLE_OFFSET(*pair, *axis, 1, 0), f.ACROSS(*pair, *axis)]
    return rest
