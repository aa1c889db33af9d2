"""Making new or changed equations hold."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress

import numpy as np

from arael_sketch._document import Document
from arael_sketch._errors import SketchError
from arael_sketch._records import LARGEST
from arael_sketch._solver.blame import completed, flattening, only, refusal, stressed
from arael_sketch._solver.continuation import Outcome, calmed, descend, follow
from arael_sketch._solver.formulas import Equation, variables_of
from arael_sketch._solver.freedom import independent
from arael_sketch._solver.linear import Floats
from arael_sketch._solver.steady import headings, resized, steadied
from arael_sketch._solver.system import LARGE_COMPONENT, NEIGHBOURHOOD, System, component, reach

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


def settle(doc: Document, owners: Iterable[str], subject: str) -> None:
    """Move the geometry until the equations of `owners` hold."""
    owners = list(owners)
    unmet = [e for owner in owners for e in doc.equations.get(owner, ()) if not holds(doc, e)]
    if not unmet:
        return
    seeds = variables_of(unmet)
    with np.errstate(all="ignore"):
        if reach(doc, seeds, LARGE_COMPONENT)[2] or not _settle_nearby(doc, seeds, owners):
            system = component(doc, seeds)
            system.commit(steadied(system, owners, _solution(system, owners, subject)))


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


def _settle_nearby(doc: Document, seeds: list[int], owners: list[str]) -> bool:
    """In a large component, a change that its surroundings can absorb goes no further."""
    for system in _surroundings(doc, seeds, owners):
        start, shapes = system.start(), system.shapes
        solved, x = follow(system)
        sound = solved and not (shapes.shrunk(start, x, 0.1) or shapes.reversed(start, x))
        if sound and np.abs(x - start).max() <= 4 * system.linearise(start).error:
            system.commit(steadied(system, owners, x))
            return True
    return False


def _surroundings(doc: Document, seeds: list[int], owners: list[str]) -> Iterator[System]:
    """What to try in turn. Pushing the whole component along is better than tilting a part."""
    tilting = []
    # A cached system costs less to solve again than a wider neighbourhood does to set up.
    for limit in (NEIGHBOURHOOD,) if doc.systems else (NEIGHBOURHOOD, 3 * NEIGHBOURHOOD):
        system = System(doc, *reach(doc, seeds, limit)[:2])
        if resized(doc, owners) and (wishes := headings(system)):
            tilting.append(system)
            system = system.including(wishes)
        yield system
    if tilting and _would_tilt(whole := component(doc, seeds)):
        yield whole.including(headings(whole))
        yield tilting[0]


def _would_tilt(system: System) -> bool:
    here = system.linearise(system.start())
    return (
        system.shapes.rotation(here.x, system.advanced(here.x, here.step(-here.residuals))) > 1e-9
    )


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
        # Squeezing one edge after another would leave a run of them shorter at every edit.
        run = solved and retries == (2 if len(system.free) <= LARGE_COMPONENT else 0)
        crushed = flat and not propped and not solved
        if (run or crushed) and (rigid := _rigidly(system, [*propped, *spoilt])) is not None:
            return rigid
        if flat and not propped:
            names = flattening(system.doc, shapes.name(flat[0]))
        if solved and not flat and inside_out is None:
            inside_out = x
        if propped.keys() >= set(spoilt) or (propped and not solved and not flat):
            break
        # What would be squeezed flat or inside out is propped open, and pushes the rest instead.
        propped |= shapes.props(spoilt, start, _RESERVE)
        props = list(propped.values())
        attempt = system.including(
            props + _stiffeners(system, propped) if retries >= patience else props
        )
    if inside_out is not None:
        return inside_out
    plain = System(system.doc, attempt.free, attempt.equations, merge=False)
    blocked = plain.linearise(x[attempt.columns][np.argsort(plain.columns)], compiled=False)
    names |= stressed(plain, blocked, blocked.residuals * blocked.weights)

    def suffice(chosen: set[str]) -> bool:
        solved, x = _search(part := only(plain, chosen, merge=True))
        return not solved or bool(part.shapes.collapsed(part.start(), x))

    if system.is_small:
        names = completed(plain, names | {owners[0]}, suffice)
    collapsing = ", ".join(dict.fromkeys(map(shapes.name, propped)))
    remark = f" (it would collapse {collapsing})" if collapsing else ""
    raise refusal(system.doc, "conflict", subject, names - {owners[0]}, remark)


def _rigidly(system: System, crushed: list[int]) -> Floats | None:
    """A solution in which free edges keep their lengths, where the shortest way crushes some."""
    start, shapes = system.start(), system.shapes
    propped = shapes.props(crushed, start, 1)
    solved, x = follow(system.including([*propped.values(), *_stiffeners(system, propped)]))
    return x if solved and not (shapes.collapsed(start, x) or shapes.reversed(start, x)) else None


def _stiffeners(system: System, propped: dict[int, Equation]) -> list[Equation]:
    """Equations that keep the length of every other line that is free to do so."""
    shapes, lines = system.shapes, range(system.shapes.line_count)
    props = [propped[size] for size in lines if size in propped]
    others = [*shapes.props([k for k in lines if k not in propped], system.start(), 1).values()]
    if not others:
        return []
    return list(compress(others, independent(system, props + others)[len(props) :]))


def _search(system: System) -> Outcome:
    path = follow(system)
    if path.solved:
        return Outcome(bool(np.abs(path.x).max() < 10 * LARGEST), path.x)
    start, shapes = system.start(), system.shapes
    here, size = system.linearise(start), shapes.extent(start)
    if np.abs(path.x - start).max() <= 1e-6 * size:
        # A dead centre is reached to about 1e-8 only, which still tells the side it came from.
        lean = here.step(-here.residuals)
        if np.abs(lean).max(initial=0) > 10 * here.error:
            solved, x = follow(system, system.nudged(start, lean / np.abs(lean).max(), 1e-3))
            if solved:
                return Outcome(True, x)
    shake = np.random.default_rng(0).uniform(-1e-4, 1e-4, system.width) * size
    for method, shaken in ((descend, False), (descend, True), (follow, True)):
        solved, x = method(system, system.advanced(start, shaken * shake))
        if solved and shaken:
            x = calmed(system, x, shake)
        # Shrinking to nothing and flying apart are ways to satisfy almost any equation.
        sound = method is follow or not shapes.shrunk(start, x, 1e-4)
        if solved and sound and np.abs(x - start).max() < 1e3 * (size + here.error):
            return Outcome(True, x)
    return path
