"""Finding the constraints behind a redundancy or a conflict."""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence

import numpy as np

from arael_sketch._document import Document
from arael_sketch._errors import Reason, SketchError
from arael_sketch._records import in_order
from arael_sketch._solver.formulas import SAME, Equation, variables_of
from arael_sketch._solver.linear import Floats, Linearisation
from arael_sketch._solver.system import LARGE_COMPONENT, NEIGHBOURHOOD, System, reach

_MOST_SUSPECTS = 100  # beyond it, blame rests on forces alone


def flattening(doc: Document, name: str) -> set[str]:
    """What fixes the extent of a line along x or along y."""
    entity = doc.entities[name]
    extents = map(SAME, *entity.slots) if entity.kind == "line" else ()
    return {owner for extent in extents for owner in implied_by(doc, [extent]) or ()}


def stressed(system: System, at: Linearisation, load: Floats) -> set[str]:
    """The owners of the rows that nearly cancel each other, found by inverse iteration."""
    stress = np.nan_to_num(load, nan=1.0, posinf=1.0, neginf=-1.0)
    for _ in range(3):
        stress = at.multipliers(stress, 1e-11)
        stress /= np.abs(stress).max()
    imbalance = float(np.abs(at.matrix.T @ stress).max(initial=0))
    return _owners(system, stress, min(1e-6 + 10 * imbalance, 0.05))


def _owners(system: System, forces: Floats, threshold: float) -> set[str]:
    return {system.owners[k] for k in np.flatnonzero(np.abs(forces) > threshold)}


def implied_by(
    doc: Document, equations: Sequence[Equation], owner: str = "", thorough: bool = False
) -> set[str] | None:
    """What already implies `equations`, which hold; None if they remove a degree of freedom.

    A motion of the neighbourhood alone that breaks only them proves that they do.
    """
    seeds = variables_of(equations)
    for limit in (NEIGHBOURHOOD, LARGE_COMPONENT, math.inf):
        free, around, complete = reach(doc, seeds, limit)
        others = {name: own for name, own in around.items() if name != owner}
        system = System(doc, free, others, merge=False)
        at = system.linearise(system.start(), compiled=False)
        if _can_break(system, at, equations):
            return None
        if complete:
            break
    if _can_break_beside(system, at, equations):
        return None
    forces = at.multipliers(at.matrix @ _slopes(system, at, equations), 1e-10)
    forces = np.abs(forces).max(axis=1, initial=0)
    names = _owners(system, forces, 1e-5 * forces.max(initial=0))

    def suffice(chosen: set[str]) -> bool:
        part = only(system, chosen)
        at = part.linearise(part.start(), compiled=False)
        return not (_can_break(part, at, equations) or _can_break_beside(part, at, equations))

    return completed(system, names, suffice) if thorough else names


def only(system: System, chosen: set[str], merge: bool = False) -> System:
    """Without the constraints and dimensions that are not `chosen`."""
    relations = system.doc.relations
    kept = {n: own for n, own in system.equations.items() if n in chosen or n not in relations}
    return System(system.doc, system.free, kept, merge)


def completed(system: System, names: set[str], suffice: Callable[[set[str]], bool]) -> set[str]:
    """`names` with what else it takes. A constraint can matter and yet bear no first-order force.

    Bisection finds each missing name in a logarithmic number of trials.
    """
    rest = in_order(system.equations.keys() & system.doc.relations.keys() - names)
    while 0 < len(rest) <= _MOST_SUSPECTS and not suffice(names):
        trials = [names | set(rest[:count]) for count in range(1, len(rest))]
        last = bisect_left(trials, True, key=suffice)
        names, rest = names | {rest[last]}, rest[:last]
    return names


def _can_break_beside(system: System, at: Linearisation, equations: Sequence[Equation]) -> bool:
    """At a dead centre, such as a semicircle's radius, an equation has no slope and yet binds."""
    motion = at.free_part(np.random.default_rng(0).uniform(-1, 1, system.width))
    beside = system.linearise(system.nudged(at.x, motion, 1e-4), compiled=False)
    return _can_break(system, beside, equations)


def _can_break(system: System, at: Linearisation, equations: Sequence[Equation]) -> bool:
    return bool(np.abs(at.free_part(_slopes(system, at, equations))).max() > 1e-6)


def _slopes(system: System, at: Linearisation, equations: Sequence[Equation]) -> Floats:
    """The gradient of each equation as a column, scaled to a largest entry of 1."""
    slopes = np.zeros((len(at.x), len(equations)))
    for k, (formula, variables, data) in enumerate(equations):
        columns = [system.column[i] for i in variables]
        gradient = np.nan_to_num(formula.tape([*at.x[columns].tolist(), *data])[1:])
        np.add.at(slopes[:, k], columns, gradient / (np.abs(gradient).max() or 1))
    return slopes[: system.width]


def refuse_redundant(doc: Document, owner: str, subject: str) -> None:
    if (names := implied_by(doc, doc.equations[owner], owner, thorough=True)) is not None:
        ways = "`derived` to measure only, or " if doc.has_dimension(owner) else ""
        raise refusal(doc, "redundant", subject, names, f"; add {ways}`force` to accept it")


def refusal(
    doc: Document, reason: Reason, subject: str, names: set[str], remark: str
) -> SketchError:
    blockers = in_order(names & doc.relations.keys())
    listed = ", ".join(f"{name} ({doc.relations[name]})" for name in blockers[:12])
    listed += "".join(f", {name}" for name in blockers[12:200]) + "..." * (len(blockers) > 200)
    if reason == "redundant":
        verdict = f"is redundant: it follows from {listed}" if listed else "is redundant"
    else:
        verdict = f"is in conflict with {listed}" if listed else "is in conflict with the geometry"
    return SketchError(f"{subject} {verdict}{remark}", reason, blockers)
