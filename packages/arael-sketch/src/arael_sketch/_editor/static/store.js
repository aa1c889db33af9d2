// What the page knows. `sketch` is the server's state; the rest is this page's own.

import { between } from "./plane.js";
import { pointsOf } from "./shapes.js";

export const store = {
  sketch: { entities: {}, constraints: {}, dimensions: {}, parameters: {}, bounds: null },
  language: { commands: [], signatures: {} },
  selection: [],
  blockers: [],
  hover: null,
  tool: "select",
  hint: "",
  /** What the tool draws on top: `shapes`, `snap`, `caption`, `box`, `dimension`. */
  overlay: {},
};

const bus = new EventTarget();

export const emit = (topic, detail) => bus.dispatchEvent(new CustomEvent(topic, { detail }));

export function on(topics, listener) {
  for (const topic of topics.split(" "))
    bus.addEventListener(topic, (event) => listener(event.detail));
}

/** Changes the store, and announces each key as a topic. */
export function update(changes) {
  Object.assign(store, changes);
  for (const key of Object.keys(changes)) emit(key);
}

/** Takes over one step of a drag. It updates only the dimensions that were on show. */
export function applyFrame({ entities, dimensions }) {
  for (const [name, entity] of Object.entries(store.sketch.entities))
    Object.assign(entity, entities[name]);
  for (const [name, dimension] of Object.entries(store.sketch.dimensions)) {
    Object.assign(dimension, dimensions[name], { stale: !dimensions[name] });
  }
  emit("frame");
}

export const ownerOf = (name) => name.split(".")[0];

export const isDatum = (name) => ["origin", "xaxis", "yaxis"].includes(name);

/** An axis is endless; here it reaches far beyond the sketch. */
function datum(name) {
  if (name === "origin") return { kind: "point", pos: [0, 0], movable: [] };
  const far = 20 * Math.max(...(store.sketch.bounds ?? [50]).map(Math.abs), 1e-9);
  const end = (side) => (name === "xaxis" ? [side * far, 0] : [0, side * far]);
  return { kind: "line", p1: end(-1), p2: end(1), movable: [], construction: true };
}

export function entityOf(name) {
  if (isDatum(name)) return datum(name);
  const [{ entities }, owner] = [store.sketch, ownerOf(name)];
  return Object.hasOwn(entities, owner) ? entities[owner] : undefined;
}

/** P for any point, L for a line, A for an arc or a circle, C or d for a relation. */
export function letterOf(name) {
  if (name === "origin" || name.includes(".")) return "P";
  return isDatum(name) ? "L" : name[0];
}

/** The entities that the selection touches, without the fixed ones. */
export const selectedEntities = () =>
  [...new Set(store.selection.map(ownerOf))].filter((name) => name in store.sketch.entities);

export const allPoints = () =>
  Object.entries(store.sketch.entities).flatMap(([name, entity]) => pointsOf(name, entity));

/** A point, the middle of a line or the centre of an arc: the place that `drag` moves. */
export function positionOf(name) {
  const entity = entityOf(name);
  return entity[name.split(".")[1]] ?? entity.pos ?? entity.center ?? between(entity.p1, entity.p2);
}
