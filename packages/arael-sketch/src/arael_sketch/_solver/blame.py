"""Finding the constraints behind a redundancy or a conflict."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from arael_lm.arrays import Doubles
from arael_sketch._document.document import Document
from arael_sketch._document.formulas import SAME, Equation, value_at, variables_of
from arael_sketch._document.records import Relation, in_order
from arael_sketch._errors import Reason, SketchError
from arael_sketch._solver.continuation import follow
from arael_sketch._solver.degeneracy import Failure
from arael_sketch._solver.linear import Linearization
from arael_sketch._solver.search import search
from arael_sketch._solver.system import LARGE_COMPONENT, NEIGHBOURHOOD, System, reach

_NEXT_TO = 12  # unknowns; most new constraints prove to be needed within so few
_MOST_SUSPECTS = 100  # beyond it, blame rests on the multipliers alone
_MOST_DIMENSIONS = 12  # that are tested one by one, and that a message describes
_MOST_REMEDIES = 40  # dimensions in a component, each of which is tried as the one to delete
_REMEDY_STRIDES = 40  # enough for half a turn; a longer path is most likely running away
_MOST_CONSTRAINTS = 6  # that a message describes
_LEAST_FORCE = 1e-5  # of the largest multiplier
_CLEAR_STRESS = 0.05  # of the largest; it is blamed however great the noise is
_FORCE_DAMPING, _STRESS_DAMPING = 1e-10, 1e-11  # far enough above rounding for clean multipliers
_LEAST_SLOPE = 1e-6  # along a free motion, for a gradient whose largest entry is 1
_PROBE_STRAIN = 1e-4  # how far beside a dead centre the slopes are taken


def conflict(failure: Failure, owner: str, subject: str) -> SketchError:
    """The refusal of `owner`, whose equations could not be met."""
    attempt, doc, shapes = failure.system, failure.system.doc, failure.system.shapes
    system = System(doc, attempt.free, attempt.equations, merge=False)
    x = failure.x[attempt.columns][np.argsort(system.columns)]
    names = _stressed(system, system.linearize(x, compiled=False)) | {owner}
    if failure.first_flattened is not None:
        names |= _flattening(doc, shapes.name(failure.first_flattened))

    def suffice(chosen: set[str]) -> bool:
        part = _only(system, chosen | {owner}, merge=True)
        solved, x = search(part)
        return not solved or bool(part.shapes.collapsed(part.start(), x))

    if attempt.is_small:
        names = _completed(system, names, suffice)
    remedies = _remedies(system, owner) if attempt.is_small else []
    names = _without_bystanders(doc, names - {owner} | set(remedies), suffice, remedies)
    collapsing = ", ".join(dict.fromkeys(map(shapes.name, failure.held)))
    remark = f" (it would collapse {collapsing})" if collapsing else ""
    if dimensions := set(filter(doc.has_dimension, names)):
        which = " or ".join(remedies) if set() < set(remedies) < dimensions else ""
        remark += f"; delete {which or 'one of those dimensions'}"
        remark += ", or let it measure only with `set_derived`"
    return _refusal(doc, "conflict", subject, names, remark, first=remedies)


def _remedies(system: System, owner: str) -> list[str]:
    """The dimensions that alone stand in the way: without one, the geometry gets there.

    That is a proof, whereas a search that fails on the other suspects may only have lost its way.
    """
    doc = system.doc

    def is_remedy(dimension: str) -> bool:
        others = {
            name: own for name, own in system.equations.items() if name not in ("", dimension)
        }
        part = System(doc, system.free, others)
        (solved, x), start = follow(part, strides=_REMEDY_STRIDES), part.start()
        return solved and not (part.shapes.collapsed(start, x) or part.shapes.reversed(start, x))

    dimensions = in_order(filter(doc.has_dimension, system.equations.keys() - {owner}))
    return list(filter(is_remedy, dimensions)) if len(dimensions) <= _MOST_REMEDIES else []


def refuse_redundant(doc: Document, owner: str, subject: str) -> None:
    if (names := implied_by(doc, doc.equations[owner], owner, thorough=True)) is not None:
        ways = "`derived` to measure only, or " if doc.has_dimension(owner) else ""
        raise _refusal(doc, "redundant", subject, names, f"; add {ways}`force` to accept it")


def implied_by(
    doc: Document, equations: Sequence[Equation], owner: str = "", thorough: bool = False
) -> set[str] | None:
    """What already implies `equations`, which hold; None if they remove a degree of freedom.

    A motion of the neighbourhood alone that breaks only them proves that they do.
    """
    seeds = variables_of(equations)
    if max(seeds) < 0:
        return set()
    for limit in (_NEXT_TO, NEIGHBOURHOOD, LARGE_COMPONENT, math.inf):
        free, around, is_complete = reach(doc, seeds, limit)
        others = {name: own for name, own in around.items() if name != owner}
        system = System(doc, free, others, merge=False)
        at = system.linearize(system.start(), compiled=False)
        seems_free = _can_break(system, at, equations)
        if seems_free and (system.is_linear or at.dependency() is None):
            return None
        if (seems_free or is_complete) and _can_break(system, _beside(system, at), equations):
            return None
        if is_complete:
            break
    if seems_free:
        at = _beside(system, at)
    forces = at.rows.multipliers(at.matrix @ _slopes(system, at, equations), _FORCE_DAMPING)
    forces = np.abs(forces).max(axis=1, initial=0)
    names = _owners(system, forces, _LEAST_FORCE * forces.max(initial=0))

    def suffice(chosen: set[str]) -> bool:
        part = _only(system, chosen)
        at = part.linearize(part.start(), compiled=False)
        return not _can_break(part, _beside(part, at), equations)

    if thorough:
        return _without_bystanders(doc, _completed(system, names, suffice), suffice)
    return names


def _flattening(doc: Document, name: str) -> set[str]:
    """What fixes the extent of a line along x or along y."""
    entity = doc.entities[name]
    extents = map(SAME, *entity.slots) if entity.kind == "line" else ()
    return {owner for extent in extents for owner in implied_by(doc, [extent]) or ()}


def _stressed(system: System, at: Linearization) -> set[str]:
    """The owners of the rows that nearly cancel each other, found by inverse iteration."""
    stress = np.nan_to_num(at.residuals * at.weights, nan=1.0, posinf=1.0, neginf=-1.0)
    for _ in range(3):
        stress = at.rows.multipliers(stress, _STRESS_DAMPING)
        stress /= np.abs(stress).max()
    imbalance = float(np.abs(at.matrix.T @ stress).max(initial=0))  # what is left is noise
    return _owners(system, stress, threshold=min(_LEAST_SLOPE + 10 * imbalance, _CLEAR_STRESS))


def _owners(system: System, forces: Doubles, threshold: float) -> set[str]:
    return {system.owners[k] for k in np.flatnonzero(np.abs(forces) > threshold)}


def _only(system: System, chosen: set[str], merge: bool = False) -> System:
    """Without the constraints and dimensions that are not `chosen`."""
    relations = system.doc.relations
    kept = {n: own for n, own in system.equations.items() if n in chosen or n not in relations}
    return System(system.doc, system.free, kept, merge)


def _completed(system: System, names: set[str], suffice: Callable[[set[str]], bool]) -> set[str]:
    """`names` with what else it takes. A constraint can matter and yet bear no first-order force.

    Bisection finds each missing name in a logarithmic number of trials.
    """
    rest = in_order(system.equations.keys() & system.doc.relations.keys() - names)
    while 0 < len(rest) <= _MOST_SUSPECTS and not suffice(names):
        trials = [names | set(rest[:count]) for count in range(1, len(rest))]
        last = bisect_left(trials, True, key=suffice)
        names, rest = names | {rest[last]}, rest[:last]
    return names


def _without_bystanders(
    doc: Document,
    names: set[str],
    suffice: Callable[[set[str]], bool],
    proven: Sequence[str] = (),
) -> set[str]:
    """Less the dimensions that the others can do without: Chinneck's deletion filter."""
    dimensions = in_order(filter(doc.has_dimension, names))
    if not 0 < len(dimensions) <= _MOST_DIMENSIONS or suffice(set()):
        return names
    for name in reversed(dimensions):
        if name not in proven and suffice(names - {name}):
            names = names - {name}
    return names


def _beside(system: System, at: Linearization) -> Linearization:
    """At a dead centre, such as a semicircle's, slopes mislead: the rank is that just beside it."""
    motion = at.rows.null_space_part(system.random_direction())
    return system.linearize(system.perturbed(at.x, motion, _PROBE_STRAIN), compiled=False)


def _can_break(system: System, at: Linearization, equations: Sequence[Equation]) -> bool:
    along_motions = at.rows.null_space_part(_slopes(system, at, equations))
    return bool(np.abs(along_motions).max(initial=0) > _LEAST_SLOPE)


def _slopes(system: System, at: Linearization, equations: Sequence[Equation]) -> Doubles:
    """The gradient of each equation as a column, scaled to a largest entry of 1."""
    slopes = np.zeros((len(at.x), len(equations)))
    for k, (formula, variables, data) in enumerate(equations):
        values = [at.x[system.column[i]] if i >= 0 else system.doc.x[i] for i in variables]
        gradient = np.nan_to_num(formula.tape([*map(float, values), *data])[1:])
        gradient = gradient[np.greater_equal(variables, 0)]
        columns = [system.column[i] for i in variables if i >= 0]
        np.add.at(slopes[:, k], columns, gradient / (np.abs(gradient).max() or 1))
    return slopes[: system.width]


def _refusal(
    doc: Document,
    reason: Reason,
    subject: str,
    names: set[str],
    remark: str,
    first: Sequence[str] = (),
) -> SketchError:
    """`first` are the dimensions that come before the other dimensions."""
    blockers = in_order(names & doc.relations.keys())
    blockers.sort(key=lambda name: doc.has_dimension(name) and name not in first)
    listed = _listed(doc, [doc.relations[name] for name in blockers])
    if reason == "redundant":
        verdict = f"is redundant: it follows from {listed}" if listed else "is redundant"
    else:
        verdict = f"is in conflict with {listed or 'the geometry'}"
    return SketchError(f"{subject} {verdict}{remark}", reason, blockers)


def _listed(doc: Document, blockers: list[Relation]) -> str:
    """The dimensions with what they measure, then the constraints, then a count of the joints."""

    def described(relation: Relation) -> str:
        driver = relation.quantity
        value = f" = {value_at(driver.formula, doc.x):.6g}" if driver else ""
        return f"{relation.name} ({relation}{value})"

    def counted(relations: list[Relation], noun: str) -> list[str]:
        count = len(relations)
        return [f"{count} {noun}{'s' * (count > 1)}"] if count else []

    dimensions = [r for r in blockers if r.is_dimension]
    joints = [r for r in blockers if r.kind == "coincident"]
    others = [r for r in blockers if not r.is_dimension and r.kind != "coincident"]
    if len(joints) == len(blockers) <= _MOST_CONSTRAINTS:
        joints, others = [], joints  # they are all that there is to act on
    parts = [
        *map(described, dimensions[:_MOST_DIMENSIONS]),
        *counted(dimensions[_MOST_DIMENSIONS:], "more dimension"),
        *map(described, others[:_MOST_CONSTRAINTS]),
        *counted(others[_MOST_CONSTRAINTS:], "more constraint"),
        *counted(joints, "coincidence"),
    ]
    return " and ".join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))
