import { colours } from "../settings.js";
import { lengthOf } from "../shapes.js";
import { allPoints, entityOf, letterOf, positionOf, store } from "../store.js";
import { toScreen, view } from "../view.js";
import { disc, fill, isVisible, pen, stroke, trace, translucent } from "./pen.js";

const TINY = 20; // pixels; a shorter curve would be buried under the marks of its points
const DASHES = { solid: [], dashed: [8, 5], dashdot: [12, 4, 2, 4] };

function halo(names, colour, alpha) {
  translucent(alpha, () => {
    for (const name of names.filter(entityOf)) {
      if (letterOf(name) === "P") fill(colour, () => disc(toScreen(positionOf(name)), 8));
      else stroke(colour, 8, () => trace(entityOf(name)));
    }
  });
}

/** Geometry stands for itself, and a relation for its operands. */
function concerned(name) {
  const { constraints, dimensions } = store.sketch;
  return (constraints[name] ?? dimensions[name])?.operands ?? [name];
}

export function paintGeometry() {
  const selected = new Set(store.selection);
  const colourOf = (name, free) =>
    colours[selected.has(name) ? "selected" : free ? "free" : "fixed"];
  halo([...new Set(store.blockers.flatMap(concerned))], colours.error, 0.25);
  halo(store.hover ? concerned(store.hover) : [], colours.selected, 0.45);
  halo(store.selection, colours.selected, 0.2);
  for (const [name, entity] of Object.entries(store.sketch.entities)) {
    if (entity.kind === "point") continue;
    const dashes = entity.construction && entity.style === "solid" ? [4, 4] : DASHES[entity.style];
    stroke(
      colourOf(name, entity.movable.length),
      entity.construction ? 1 : 2,
      () => trace(entity),
      dashes,
    );
  }
  for (const { name, at, part, entity } of allPoints()) {
    const [x, y] = toScreen(at);
    const isTiny = part !== "pos" && lengthOf(entity) * view.zoom < TINY;
    if (isTiny || !isVisible([x, y])) continue;
    const colour = colourOf(
      name,
      entity.movable.some((free) => free.startsWith(`${name}.`)),
    );
    if (part === "pos") fill(colour, () => disc([x, y], 3.5));
    else if (part === "center") {
      pen.fillStyle = colour;
      pen.fillRect(x - 4.5, y - 0.75, 9, 1.5);
      pen.fillRect(x - 0.75, y - 4.5, 1.5, 9);
    } else {
      pen.fillStyle = colour;
      pen.fillRect(x - 2.5, y - 2.5, 5, 5);
    }
  }
}
