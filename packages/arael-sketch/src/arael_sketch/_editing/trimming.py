"""Trimming and extending. A new end is constrained to the curve at which it stops."""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import pairwise

from arael_sketch._constraints.geometric import constrain, record, release_tangents
from arael_sketch._constraints.tangency import coinciding
from arael_sketch._document.crossings import Crossing, Track, crossings
from arael_sketch._document.document import Document
from arael_sketch._document.records import XY, Entity
from arael_sketch._editing.deletion import delete
from arael_sketch._editing.drawing import copy_of, create
from arael_sketch._editing.relations import as_distance, hand_over, on_extent, restate
from arael_sketch._errors import SketchError
from arael_sketch._expressions.live import propagate
from arael_sketch._solver.settle import settle

START, END = 0, 1


def trim(doc: Document, name: str, place: XY) -> list[str]:
    """Remove the piece nearest to `place`, and name what is left of the curve."""
    curve = _curve(doc, name)
    track, cuts = Track.of(doc, curve), crossings(doc, curve)
    at = min(max(track.distance_along(complex(*place)), 0), track.length)
    if curve.kind != "circle":
        cuts = [cut for cut in cuts if track.slack < cut.distance < track.length - track.slack]
    before = [cut for cut in cuts if cut.distance <= at]
    after = cuts[len(before) :]
    if curve.kind == "circle":
        pieces = _open_circle(doc, curve, track, after + before)
    elif before and after:
        pieces = _split(doc, curve, track, before[-1], after[0])
    elif before:
        pieces = _move_end(doc, curve, track, END, before[-1])
    elif after:
        pieces = _move_end(doc, curve, track, START, after[0])
    else:
        pieces = []
    if not pieces:
        delete(doc, name)
    settle(doc, propagate(doc, [name]), f"trim {name}")
    return pieces


def extend(doc: Document, name: str, place: XY) -> str:
    """Lengthen the end nearest to `place`, and name the curve that it now reaches."""
    curve = _curve(doc, name)
    if not curve.ends:
        raise SketchError(f"{name} is a full circle, which has no end to extend")
    which = min(START, END, key=lambda k: math.dist(doc.position(curve.ends[k]), place))
    track, ahead = Track.of(doc, curve), []
    room = track.period - track.length if track.radius else math.inf
    for cut in crossings(doc, curve):
        beyond = cut.distance - track.length if which == END else -cut.distance
        if track.radius:
            beyond %= track.period
        if track.slack < beyond < room - track.slack:
            ahead.append((beyond, cut))
    if not ahead:
        raise SketchError(f"no curve lies beyond {curve.ends[which]}, so it cannot be extended")
    cut = min(ahead)[1]
    _move_end(doc, curve, track, which, cut)
    settle(doc, propagate(doc, [name]), f"extend {name}")
    return cut.cutter


def _curve(doc: Document, name: str) -> Entity:
    if (curve := doc.editable(name)).kind == "point":
        raise SketchError(f"expected a line, an arc or a circle, got {name}")
    return curve


def _move_end(doc: Document, curve: Entity, track: Track, which: int, cut: Crossing) -> list[str]:
    end = curve.ends[which]
    _drop_extent(doc, curve)
    _detach(doc, curve, end)
    doc.move(doc.slot(end), track.point(cut.distance))
    _attach(doc, end, cut.cutter, [curve.name], track.slack)
    return [curve.name]


def _split(doc: Document, head: Entity, track: Track, first: Crossing, last: Crossing) -> list[str]:
    """The part after the gap becomes a new curve, which takes over the far end."""
    values = doc.x[head.variables].tolist()
    values[-4:-2] = track.point(last.distance)
    tail, far_end = copy_of(doc, head, values, head.sense), head.ends[END]
    for relation in on_extent(doc, head):
        if relation.kind == "length":
            as_distance(doc, relation)
    _drop_extent(doc, head)
    tangents = [
        r
        for r in doc.relations_on(head.name)
        if r.kind == "tangent"
        if far_end in r.joint or (last.cutter in r.operands and head.ends[START] not in r.joint)
    ]
    for relation in doc.relations_on(far_end):
        hand_over(doc, relation, far_end, tail.ends[END])
    for relation in tangents:
        hand_over(doc, doc.relations[relation.name], head.name, tail.name)
    doc.move(doc.slot(far_end), track.point(first.distance))
    pieces = [head.name, tail.name]
    for kind in ("concentric", "equal") if head.is_round else ("collinear",):
        _add_unless_implied(doc, kind, *pieces)
    _attach(doc, far_end, first.cutter, pieces, track.slack)
    _attach(doc, tail.ends[START], last.cutter, pieces, track.slack)
    return pieces


def _open_circle(doc: Document, circle: Entity, track: Track, cuts: list[Crossing]) -> list[str]:
    """Make it an arc of the same name, from the first of `cuts` round to the last."""
    ends = [track.point(cut.distance) for cut in cuts[:1] + cuts[-1:]]
    if not ends or math.dist(*ends) <= track.slack:
        return []
    _drop_extent(doc, circle)
    values = [*doc.x[circle.variables].tolist(), *ends[0], *ends[1]]
    arc = create(doc, "arc", values, name=circle.name)
    doc.put(
        "entities", arc.name, replace(arc, style=circle.style, construction=circle.construction)
    )
    for name in list(doc.attached[arc.name]):
        restate(doc, doc.relations[name])
    propagate(doc, [arc.name])
    for end, cut in zip(arc.ends, (cuts[0], cuts[-1]), strict=True):
        _attach(doc, end, cut.cutter, [arc.name], track.slack)
    return [arc.name]


def _drop_extent(doc: Document, curve: Entity) -> None:
    for relation in on_extent(doc, curve):
        delete(doc, relation.name)


def _detach(doc: Document, curve: Entity, end: str) -> None:
    """Delete all that holds an end. Points that were joined through it stay joined."""
    relations = doc.relations_on(end)
    joined = [o for r in relations if r.kind == "coincident" for o in r.operands if o != end]
    for tangent in doc.relations_on(curve.name):
        if end in tangent.joint:
            delete(doc, tangent.name)
    for a, b in pairwise(dict.fromkeys(joined)):
        record(doc, "coincident", (a, b))
    for relation in relations:
        delete(doc, relation.name)


def _attach(doc: Document, end: str, cutter: str, pieces: list[str], slack: float) -> None:
    """Join `end` to the cutter's end if that is there, and otherwise keep it on the cutter."""
    place = doc.position(end)
    meeting = [e for e in doc.entities[cutter].ends if math.dist(doc.position(e), place) <= slack]
    if not meeting:
        return _add_unless_implied(doc, "point_on", end, cutter)
    for point in coinciding(doc, meeting[0]):
        for relation in doc.relations_on(point):
            if relation.kind == "point_on" and relation.operands[1] in pieces:
                delete(doc, relation.name)  # the joint says as much
    _add_unless_implied(doc, "coincident", meeting[0], end)
    release_tangents(doc)


def _add_unless_implied(doc: Document, kind: str, *operands: str) -> None:
    mark = len(doc.journal)
    try:
        constrain(doc, kind, operands, force=False)
    except SketchError as error:
        if error.reason != "redundant":
            raise
        doc.roll_back(mark)
