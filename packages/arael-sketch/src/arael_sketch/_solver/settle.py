"""Making new or changed equations hold, and finding out what stands in their way."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import compress

import numpy as np

from arael_sketch._document import Document
from arael_sketch._errors import Reason, SketchError
from arael_sketch._records import LARGEST, in_order
from arael_sketch._solver.continuation import Outcome, correct, descend, follow
from arael_sketch._solver.formulas import SAME, Equation, variables_of
from arael_sketch._solver.freedom import independent
from arael_sketch._solver.linear import Floats, Linearisation
from arael_sketch._solver.system import System, component, reach

_NEIGHBOURHOOD = 40  # unknowns
_LARGE_COMPONENT = 240
_RESERVE = 0.25  # of its size is left to an entity that would otherwise be squeezed flat


def holds(doc: Document, equation: Equation) -> bool:
    """Whether it holds so exactly that solving would gain nothing."""
    residual = equation.at(doc.x)
    if not math.isfinite(residual):
        return False
    magnitude = 1 if equation.formula.angular else np.abs(doc.x[list(equation.variables)]).max()
    if abs(residual) <= 1e-15 * magnitude:
        return True
    if abs(residual) > 1e-3 * magnitude:
        return False
    system = System(doc, (), {"": [equation]}, merge=False)
    x = system.start()
    return system.linearise(x).error <= system.tolerance(x)


def settle(doc: Document, owners: Iterable[str], subject: str) -> bool:
    """Move the geometry until the equations of `owners` hold; False if they already did."""
    owners = list(owners)
    unmet = [e for owner in owners for e in doc.equations.get(owner, ()) if not holds(doc, e)]
    if not unmet:
        return False
    seeds = variables_of(unmet)
    with np.errstate(all="ignore"):
        if reach(doc, seeds, _LARGE_COMPONENT)[2] or not _settle_nearby(doc, seeds):
            system = component(doc, seeds)
            system.commit(_solution(system, owners, subject))
    return True


def guide(doc: Document, owner: str, equations: Sequence[Equation]) -> bool:
    """Prepare for `owner` by solving `equations` in place of its own, if that is possible."""
    mark, own = len(doc.journal), doc.equations.get(owner)
    try:
        doc.put("equations", owner, tuple(equations))
        settle(doc, [owner], owner)
        doc.put("equations", owner, own)
    except SketchError:
        doc.roll_back(mark)
        return False
    return True


def _settle_nearby(doc: Document, seeds: list[int]) -> bool:
    """In a large component, a change that its surroundings can absorb goes no further."""
    system = System(doc, *reach(doc, seeds, _NEIGHBOURHOOD)[:2])
    start, shapes = system.start(), system.shapes
    solved, x = follow(system)
    if not solved or shapes.shrunk(start, x, 0.1) or shapes.reversed(start, x):
        return False
    if np.abs(x - start).max() > 4 * system.linearise(start).error:
        return False
    system.commit(x)
    return True


def _solution(system: System, owners: list[str], subject: str) -> Floats:
    start, shapes = system.start(), system.shapes
    propped: dict[int, Equation] = {}
    attempt, inside_out = system, None
    names: set[str] = set()
    patience = 12 if system.is_small else 1
    for retries in range(patience + 3):
        solved, x = _search(attempt)
        flat = shapes.collapsed(start, x) if solved else shapes.shrunk(start, x, 1e-3)
        spoilt = flat + (shapes.reversed(start, x) if solved else [])
        if solved and not spoilt:
            return x
        if flat and not propped:
            names = _flattening(system.doc, shapes.name(flat[0]))
        if solved and not flat and inside_out is None:
            inside_out = x
        if propped.keys() >= set(spoilt) or (propped and not solved and not flat):
            break
        # What would be squeezed flat or inside out is propped open, and pushes the rest instead.
        propped |= {size: shapes.prop(size, start, _RESERVE) for size in spoilt}
        props = list(propped.values())
        attempt = system.including(
            props + _stiffeners(system, propped) if retries >= patience else props
        )
    if inside_out is not None:
        return inside_out
    plain = System(system.doc, attempt.free, attempt.equations, merge=False)
    blocked = plain.linearise(x[attempt.columns][np.argsort(plain.columns)], compiled=False)
    names |= _stressed(plain, blocked, blocked.residuals * blocked.weights)
    collapsing = ", ".join(dict.fromkeys(map(shapes.name, propped)))
    remark = f" (it would collapse {collapsing})" if collapsing else ""
    raise _refusal(system.doc, "conflict", subject, names - {owners[0]}, remark)


def _stiffeners(system: System, propped: dict[int, Equation]) -> list[Equation]:
    """Where edge after edge gives way, all horizontal and vertical ones keep their length."""
    start, aligned = system.start(), system.shapes.aligned()
    props = [propped[size] for size in aligned if size in propped]
    others = [system.shapes.prop(size, start, 1) for size in aligned if size not in propped]
    return (
        list(compress(others, independent(system, props + others)[len(props) :])) if others else []
    )


def _flattening(doc: Document, name: str) -> set[str]:
    """What fixes the extent of a line along x or along y."""
    entity = doc.entities[name]
    extents = map(SAME, *entity.slots) if entity.kind == "line" else ()
    return {owner for extent in extents for owner in implied_by(doc, [extent]) or ()}


def _search(system: System) -> Outcome:
    path = follow(system)
    if path.solved:
        return Outcome(bool(np.abs(path.x).max() < 10 * LARGEST), path.x)
    start, shapes = system.start(), system.shapes
    size = shapes.extent(start)
    shake = np.random.default_rng(0).uniform(-1e-4, 1e-4, system.width) * size
    for shaken in (False, True):
        solved, x = descend(system, system.advanced(start, shaken * shake))
        if solved and shaken:  # what was free goes back to where it was
            back = system.advanced(x, -system.linearise(x).free_part(shake))
            x = calmed.x if (calmed := correct(system, x, back)) else x
        # Shrinking to nothing and flying apart are ways to satisfy almost any equation.
        if solved and not shapes.shrunk(start, x, 1e-4):
            travel = size + system.linearise(start).error
            if np.abs(x - start).max() < 1e3 * travel:
                return Outcome(True, x)
    return path


def _stressed(system: System, at: Linearisation, load: Floats) -> set[str]:
    """The owners of the rows that nearly cancel each other, found by inverse iteration."""
    stress = np.nan_to_num(load, nan=1.0, posinf=1.0, neginf=-1.0)
    for _ in range(3):
        stress = at.multipliers(stress, 1e-11)
        stress /= np.abs(stress).max()
    imbalance = float(np.abs(at.matrix.T @ stress).max(initial=0))
    return _owners(system, stress, min(1e-6 + 10 * imbalance, 0.05))


def _owners(system: System, forces: Floats, threshold: float) -> set[str]:
    return {system.owners[k] for k in np.flatnonzero(np.abs(forces) > threshold)}


def implied_by(doc: Document, equations: Sequence[Equation], owner: str = "") -> set[str] | None:
    """What already implies `equations`, which hold; None if they remove a degree of freedom.

    A motion of the neighbourhood alone that breaks only them proves that they do.
    """
    seeds = variables_of(equations)
    for limit in (_NEIGHBOURHOOD, _LARGE_COMPONENT, math.inf):
        free, around, complete = reach(doc, seeds, limit)
        others = {name: own for name, own in around.items() if name != owner}
        system = System(doc, free, others, merge=False)
        at = system.linearise(system.start(), compiled=False)
        if _can_break(system, at, equations):
            return None
        if complete:
            break
    # At a dead centre, such as the radius of a semicircle, an equation has no slope and yet binds.
    motion = at.free_part(np.random.default_rng(0).uniform(-1, 1, system.width))
    beside = system.linearise(system.nudged(at.x, motion, 1e-4), compiled=False)
    if _can_break(system, beside, equations):
        return None
    forces = at.multipliers(at.matrix @ _slopes(system, at, equations), 1e-10)
    forces = np.abs(forces).max(axis=1, initial=0)
    return _owners(system, forces, 1e-5 * forces.max(initial=0))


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
    if (names := implied_by(doc, doc.equations[owner], owner)) is not None:
        ways = "`derived` to measure only, or " if owner[0] == "d" else ""
        raise _refusal(doc, "redundant", subject, names, f"; add {ways}`force` to accept it")


def _refusal(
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
