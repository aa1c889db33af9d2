// What is under the pointer.

import { scene } from "./paint/scene.js";
import { cross, distance, dot, least, minus, polar } from "./plane.js";
import { nearestOn, outline, pointAlong } from "./shapes.js";
import { allPoints, store } from "./store.js";
import { rounded, toScreen, toSketch, view } from "./view.js";

const REACH = 8; // pixels

const closest = (items, at, reach = REACH) =>
  least(items, (item) => distance(item.at, at), reach / view.zoom);

const curves = () =>
  Object.entries(store.sketch.entities).filter(([, { kind }]) => kind !== "point");

export const curveNear = (at) =>
  closest(
    curves().map(([name, entity]) => ({ name, at: nearestOn(entity, at) })),
    at,
  );

export function labelAt(pixel) {
  return scene.boxes.findLast(({ at, angle, width, height }) => {
    const [arm, axis] = [minus(pixel, at), polar([0, 0], angle, 1)];
    return Math.abs(dot(arm, axis)) <= width / 2 && Math.abs(cross(arm, axis)) <= height / 2;
  })?.name;
}

function datumNear([x, y]) {
  const axes = [
    { name: "xaxis", at: [x, 0] },
    { name: "yaxis", at: [0, y] },
  ];
  return closest([{ name: "origin", at: [0, 0] }], [x, y]) ?? closest(axes, [x, y], REACH / 2);
}

/** A point, or else a curve, or else the origin or an axis. */
export function geometryAt(pixel) {
  const at = toSketch(pixel);
  return (closest(allPoints(), at) ?? curveNear(at) ?? datumNear(at))?.name;
}

export const anythingAt = (pixel) =>
  closest(allPoints(), toSketch(pixel), 5)?.name ?? labelAt(pixel) ?? geometryAt(pixel);

/** The ends of lines and arcs that lie at a place. */
export const endsAt = (place) =>
  allPoints().filter(
    ({ at, part }) => !["pos", "center"].includes(part) && distance(at, place) * view.zoom < 0.5,
  );

/** The place that a click means, and the `relation` to the thing `name` that would keep it there. */
export function snapAt({ pixel, free }) {
  const at = toSketch(pixel);
  const plain = { at: at.map(rounded) };
  if (free) return plain;
  const middles = curves()
    .filter(([, { kind }]) => kind !== "circle")
    .map(([name, entity]) => ({ name, at: pointAlong(entity, 0.5) }));
  const targets = {
    coincident: closest(allPoints(), at),
    lock: closest([{ name: "", at: [0, 0] }], at),
    midpoint: closest(middles, at),
    point_on: curveNear(at),
  };
  const [relation, target] = Object.entries(targets).find(([, found]) => found) ?? [];
  return target ? { relation, name: target.name, at: target.at } : plain;
}

/** Whether the segment from a to b meets the box: clip it to each pair of sides in turn. */
function meets(a, b, low, high) {
  let [enter, leave] = [0, 1];
  for (const axis of [0, 1]) {
    const shares = [low, high].map((side) => (side[axis] - a[axis]) / (b[axis] - a[axis] || 1e-9));
    [enter, leave] = [Math.max(enter, Math.min(...shares)), Math.min(leave, Math.max(...shares))];
  }
  return enter <= leave;
}

/** A box drawn to the right takes what it encloses; one drawn to the left, all that it touches. */
export function entitiesIn([from, to]) {
  const [low, high] = [Math.min, Math.max].map((pick) => [
    pick(from[0], to[0]),
    pick(from[1], to[1]),
  ]);
  const encloses = (path) => path.every((pixel) => meets(pixel, pixel, low, high));
  const touches = (path) => path.slice(1).some((pixel, k) => meets(path[k], pixel, low, high));
  const takes = to[0] >= from[0] ? encloses : touches;
  const { entities } = store.sketch;
  return Object.keys(entities).filter((name) => takes(outline(entities[name]).map(toScreen)));
}
