"""The Python API: each method reads its places and hands the work to a lower layer."""

from __future__ import annotations

import math
import os
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import wraps
from typing import Any, Concatenate, ParamSpec, TypeVar

from arael_sketch import _old_pickles
from arael_sketch._constraints import geometric
from arael_sketch._constraints.dimensions import value_of
from arael_sketch._document import plane
from arael_sketch._document.document import Document
from arael_sketch._document.history import History
from arael_sketch._document.records import XY, Entity, owner_of
from arael_sketch._editing import (
    appearance,
    clipboard,
    corners,
    definitions,
    deletion,
    dragging,
    drawing,
    locks,
    patterns,
    trimming,
)
from arael_sketch._errors import SketchError
from arael_sketch._expressions import live
from arael_sketch._expressions.evaluate import present_value
from arael_sketch._output import files, state, storage
from arael_sketch._output.annotations import placement
from arael_sketch._output.dxf_import import Imported, read_dxf
from arael_sketch._solver.freedom import Freedom, freedom

Place = Sequence[float] | str
_P = ParamSpec("_P")
_R = TypeVar("_R")


def _edit(
    method: Callable[Concatenate[Sketch, _P], _R],
) -> Callable[Concatenate[Sketch, _P], _R]:
    @wraps(method)
    def as_one_step(self: Sketch, /, *args: _P.args, **options: _P.kwargs) -> _R:
        with self.group(" ".join([method.__name__, *(a for a in args if isinstance(a, str))])):
            result = method(self, *args, **options)
            live.require_defined(self._doc)
        return result

    return as_one_step


class Sketch:
    """Geometry whose constraints hold at all times.

    Things go by name: `"L0"`, `"L0.p2"`, `"C3"`, `"d1"`. A place is an `(x, y)` pair or an
    expression such as `"midpoint(L0)"`. Every edit solves at once and is one undo step; one that
    is refused raises `SketchError` and changes nothing.
    """

    def __init__(self) -> None:
        self._doc = Document()
        self._history = History(self._doc)
        self._freedom = -1, Freedom(0, {})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        if _old_pickles.is_old(self._doc):
            self._doc, self._history = _old_pickles.upgraded(self._doc, self._history)
            self._freedom = -1, Freedom(0, {})

    @_edit
    def add_point(self, at: Place) -> str:
        """Add a free point."""
        return drawing.create(self._doc, "point", self.position(at)).name

    @_edit
    def add_line(self, p1: Place, p2: Place, *, connect: bool = True) -> str:
        """Add a line. With `connect`, an end within 0.001 of an existing one is joined to it."""
        return drawing.line(self._doc, self.position(p1), self.position(p2), connect)

    @_edit
    def add_rect(self, a: Place, b: Place, *, hv: bool = False, connect: bool = True) -> list[str]:
        """Add the bottom, right, top and left side of a rectangle; with `hv` it cannot turn."""
        return drawing.rectangle(self._doc, self.position(a), self.position(b), hv, connect)

    @_edit
    def add_circle(self, center: Place, radius: float) -> str:
        """Add a circle. The radius is not constrained."""
        return drawing.create(self._doc, "circle", [*self.position(center), radius]).name

    @_edit
    def add_arc(self, start: Place, end: Place, through: Place, *, connect: bool = True) -> str:
        """Add the arc that runs from `start` by way of `through` to `end`."""
        a, b, c = map(self.position, (start, end, through))
        return drawing.arc(self._doc, a, b, c, connect)

    @_edit
    def add_arc_center(
        self, center: Place, start: Place, end: Place, *, connect: bool = True
    ) -> str:
        """Add an arc, counter-clockwise from `start`, which sets its radius, towards `end`."""
        a, b, c = map(self.position, (center, start, end))
        return drawing.arc_about(self._doc, a, b, c, connect)

    @_edit
    def add_slot(self, a: Place, b: Place, radius: float) -> list[str]:
        """Add a slot about two centres: a side, the arc about `b`, and the other two."""
        return drawing.slot(self._doc, self.position(a), self.position(b), radius)

    @_edit
    def fillet(self, first: str, second: str, radius: float | str) -> list[str]:
        """Round the corner where two lines meet, and name the arc and its radius dimension."""
        return corners.fillet(self._doc, first, second, radius)

    @_edit
    def chamfer(self, first: str, second: str, distance: float | str) -> list[str]:
        """Cut a corner `distance` back along both lines, and name the line and its dimension."""
        return corners.chamfer(self._doc, first, second, distance)

    @_edit
    def trim(self, curve: str, at: Place) -> list[str]:
        """Remove the piece nearest to a place, up to its crossings, and name the pieces left."""
        return trimming.trim(self._doc, curve, self.position(at))

    @_edit
    def extend(self, curve: str, at: Place) -> str:
        """Lengthen the end nearest to a place, and name the curve that it now reaches."""
        return trimming.extend(self._doc, curve, self.position(at))

    @_edit
    def pattern(
        self, *entities: str, count: int, around: str | None = None, by: Place | None = None
    ) -> list[str]:
        """Add copies `around` a point or `by` a step, to make `count` in all, evenly spaced."""
        if around is not None and by is None:
            return patterns.circular(self._doc, entities, around.removesuffix(".pos"), count)
        if by is not None and around is None:
            return patterns.linear(self._doc, entities, self.position(by), count)
        raise SketchError("a pattern takes either a point to go around or a step to go by")

    def copy(self, *entities: str) -> str:
        """Entities with the constraints and dimensions among them, as text for `paste`."""
        return storage.dumps(clipboard.extract(self._doc, list(entities)))

    @_edit
    def paste(self, text: str, at: Place) -> list[str]:
        """Add the geometry of `copy` or `dumps`, with its middle at a place."""
        clip = Document()
        storage.loads(clip, text)
        left, bottom, right, top = state.bounds(clip, list(clip.entities)) or [0.0] * 4
        shift = plane.minus(self.position(at), plane.middle((left, bottom), (right, top)))
        return clipboard.transplant(clip, list(clip.entities), self._doc, shift)

    @_edit
    def offset_line(self, line: str, distance: float, *, connect: bool = True) -> str:
        """Add an unconstrained copy of a line, `distance` to its left."""
        return drawing.offset_line(self._doc, line, distance, connect)

    @_edit
    def mirror(self, *entities: str, about: str, connect: bool = True) -> list[str]:
        """Add mirror images, each tied to its original by a symmetry constraint."""
        return drawing.mirror(self._doc, entities, about, connect)

    @_edit
    def constrain(self, kind: str, *operands: str, force: bool = False) -> str:
        """Add a constraint, named like its command: `constrain("tangent", "L0", "A0")`.

        One that removes no degree of freedom is refused, unless `force` is given.
        """
        return geometric.constrain(self._doc, kind, operands, force)

    @_edit
    def lock(self, point: str, at: Place | None = None, *, force: bool = False) -> str:
        """Hold a point where it is, or `at` a place. A locked point can be locked elsewhere."""
        return locks.lock(self._doc, point, None if at is None else self.position(at), force)

    @_edit
    def unlock(self, point: str) -> list[str]:
        """Delete the locks on a point and on those coincident with it, and name them."""
        return locks.unlock(self._doc, point)

    @_edit
    def dimension(
        self,
        kind: str,
        *operands: str,
        value: float | str | None,
        force: bool = False,
        at: Place | None = None,
    ) -> str:
        """Add a dimension, or change the one of that kind on those operands.

        `value` is a number, a live expression, or None for a derived one, which only measures.
        `at` is the place of the label; an angle is that of the wedge which holds it.
        """
        place = None if at is None else self.position(at)
        wedge = place if kind == "angle" else None
        name = definitions.dimension(self._doc, kind, operands, value, force, wedge)
        if place is not None:
            self.place_dimension(name, at=place)
        return name

    @_edit
    def set_dimension(self, name: str, value: float | str | None, *, force: bool = False) -> None:
        """Give a dimension another value, as in `dimension`."""
        definitions.define(self._doc, self._doc.dimension(name), value, force)

    @_edit
    def place_dimension(
        self,
        name: str,
        *,
        offset: float | None = None,
        along: float | None = None,
        at: Place | None = None,
    ) -> None:
        """Move an annotation away from what it measures, or along it by a share of its length.

        `at` sets both, so that the label is at that place.
        """
        if at is not None:
            label = complex(*self.position(at))
            offset, along = placement(self._doc, self._doc.dimension(name), label)
        appearance.place_dimension(self._doc, name, offset, along)

    @_edit
    def set_parameter(self, name: str, value: float | str) -> None:
        """Define or change a parameter. Broken expressions that waited for it work again."""
        definitions.set_parameter(self._doc, name, value)

    @_edit
    def rename_parameter(self, old: str, new: str) -> None:
        """Rename a parameter, in the expressions that use it too."""
        definitions.rename_parameter(self._doc, old, new)

    @_edit
    def set_unit(self, unit: str) -> None:
        """Say what one unit is: "mm", which is the default, "cm", "m" or "in"."""
        definitions.set_unit(self._doc, unit)

    @_edit
    def delete(self, *names: str) -> list[str]:
        """Delete entities, constraints, dimensions or parameters, and name all that went."""
        return deletion.delete_all(self._doc, names)

    @_edit
    def drag(self, handle: str, to: Place | None = None, *, by: Place | None = None) -> None:
        """Pull a point or a whole entity `to` a place or `by` a vector, as far as it can go."""
        given = [place for place in (to, by) if place is not None]
        if len(given) != 1:
            raise SketchError("drag takes either a place to go to or a vector to move by")
        shift = self.position(given[0])
        self._doc.editable(owner_of(handle))
        if to is not None:
            shift = plane.minus(shift, state.center_of(self._doc, handle))
        dragging.drag_by(self._doc, handle, shift)

    @_edit
    def drag_radius(self, arc: str, to: float) -> None:
        """Pull the radius of an arc or a circle towards a value, as far as it can go."""
        dragging.drag_radius(self._doc, arc, to)

    @_edit
    def set_style(
        self, entity: str, style: str | None = None, *, construction: bool | None = None
    ) -> None:
        """Draw an entity solid, dashed or dashdot, or make it construction geometry."""
        appearance.set_style(self._doc, entity, style, construction)

    @_edit
    def clear(self) -> None:
        """Start an empty sketch, whose names count from 0 again."""
        self._doc.clear()

    def group(self, label: str, *, gesture: str | None = None) -> AbstractContextManager[None]:
        """Make the edits in a `with` block one undo step; an exception reverts them all.

        Consecutive groups with the same `gesture` merge, as the moves of one drag should.
        """
        return self._history.step(label, gesture)

    def trial(self) -> AbstractContextManager[None]:
        """Revert the edits in a `with` block when it ends."""
        return self._history.step("", keep=False)

    def undo(self, steps: int = 1) -> list[str]:
        """Revert up to `steps` edits exactly, and return their labels."""
        return self._history.travel(steps, back=True)

    def redo(self, steps: int = 1) -> list[str]:
        """Repeat up to `steps` edits that were undone, and return their labels."""
        return self._history.travel(steps, back=False)

    def history(self) -> tuple[list[str], list[str]]:
        """The labels of the steps that can be undone and of those that can be redone, in order."""
        done, undone = self._history.done, self._history.undone
        return [step.label for step in done], [step.label for step in reversed(undone)]

    def evaluate(self, expression: str) -> Any:
        """The present value of an expression: a float, an `(x, y)` pair, or an entity's name."""
        value = present_value(self._doc, expression)
        return value.name if isinstance(value, Entity) else value

    def position(self, place: Place) -> XY:
        """The coordinates of a place."""
        value = self.evaluate(place) if isinstance(place, str) else place
        try:
            x, y = drawing.coordinates(value)
        except (TypeError, ValueError) as error:
            if isinstance(error, SketchError):
                raise
            raise SketchError(f"expected a point such as 1,2 or L0.p1, got {value!r}") from None
        return x, y

    def value(self, name: str) -> float:
        """The value of a dimension or a parameter."""
        return value_of(self._doc, name)

    def freedom(self) -> Freedom:
        """The degrees of freedom, and what can still move."""
        if self._freedom[0] != self._doc.revision:
            self._freedom = self._doc.revision, freedom(self._doc)
        return self._freedom[1]

    @property
    def dof(self) -> int:
        """The degrees of freedom; 0 when the sketch is fully constrained."""
        return self.freedom().dof

    @property
    def cost(self) -> float:
        """The sum of the squared residuals, which is zero but for rounding."""
        equations = (e for own in self._doc.equations.values() for e in own)
        return math.fsum(equation.at(self._doc.x) ** 2 for equation in equations)

    def geometry(self) -> dict[str, dict[str, Any]]:
        """The coordinates of each entity, ready for JSON."""
        return state.geometry(self._doc)

    def state(self) -> dict[str, Any]:
        """All that a viewer needs, ready for JSON. The manual lists the keys."""
        return state.describe(self._doc, self.freedom())

    def dumps(self) -> str:
        """The sketch as JSON text, as `save` writes it."""
        return storage.dumps(self._doc)

    def loads(self, text: str) -> None:
        """Replace the sketch by one from `dumps`. It can be undone."""
        with self.group("load"):
            storage.loads(self._doc, text)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the sketch to a file, atomically."""
        files.write(path, self.dumps().encode())

    def load(self, path: str | os.PathLike[str]) -> None:
        """Replace the sketch by a saved one. It can be undone."""
        text = files.read(path)
        try:
            self.loads(text)
        except SketchError as error:
            raise SketchError(f"{path}: {error}", "file") from None

    def import_dxf(self, path: str | os.PathLike[str]) -> Imported:
        """Add a DXF file's curves, joined and constrained as they were drawn."""
        return self._import(files.read_bytes(path), str(path))

    def render(self, format: str, *, geometry: bool = False) -> bytes:
        """The sketch as "svg", "dxf" or "png"; with `geometry`, only what is to be cut."""
        return files.render(state.for_cutting(self._doc) if geometry else self.state(), format)

    def export(self, path: str | os.PathLike[str], *, geometry: bool = False) -> None:
        """Write a .svg, .dxf or .png file, atomically. `geometry` is as in `render`."""
        files.write(path, self.render(os.path.splitext(path)[1][1:].lower(), geometry=geometry))

    def _import(self, data: bytes, name: str) -> Imported:
        try:
            with self.group(f"import {name}"):
                return read_dxf(self._doc, data)
        except SketchError as error:
            raise SketchError(f"{name}: {error}", error.reason) from None
