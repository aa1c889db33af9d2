// The geometry of entities as the server describes them, in the sketch's units.

import {
  between,
  cross,
  degrees,
  distance,
  dot,
  heading,
  least,
  minus,
  plus,
  polar,
  radians,
  TURN,
  wrapped,
} from "./plane.js";

const PARTS = {
  point: ["pos"],
  line: ["p1", "p2"],
  circle: ["center"],
  arc: ["center", "start", "end"],
};

export const pointsOf = (name, entity) =>
  PARTS[entity.kind].map((part) => ({
    name: part === "pos" ? name : `${name}.${part}`,
    at: entity[part],
    part,
    entity,
  }));

/** The angle at which an arc or a circle starts, and its signed sweep. */
export function anglesOf(entity) {
  if (entity.kind === "circle") return [0, TURN];
  return [radians(entity.start_angle), radians(entity.clockwise ? -entity.sweep : entity.sweep)];
}

export function pointAlong(entity, share) {
  if (entity.kind === "line") return between(entity.p1, entity.p2, share);
  const [start, sweep] = anglesOf(entity);
  return polar(entity.center, start + share * sweep, entity.radius);
}

export const lengthOf = (entity) =>
  entity.kind === "line"
    ? distance(entity.p1, entity.p2)
    : Math.abs(anglesOf(entity)[1]) * entity.radius;

export function nearestOn(entity, at) {
  if (entity.kind === "point") return entity.pos;
  if (entity.kind === "line") {
    const span = minus(entity.p2, entity.p1);
    const share = dot(minus(at, entity.p1), span) / dot(span, span);
    return pointAlong(entity, Math.min(1, Math.max(0, share)));
  }
  const [start, sweep] = anglesOf(entity);
  const share = wrapped((heading(entity.center, at) - start) * Math.sign(sweep)) / Math.abs(sweep);
  if (share <= 1) return pointAlong(entity, share);
  return least([entity.start, entity.end], (end) => distance(end, at));
}

/** The direction in which a curve runs on into itself from the end that lies at a place. */
export function inwards(entity, place) {
  const shares = [0, 1].sort(
    (a, b) => distance(pointAlong(entity, a), place) - distance(pointAlong(entity, b), place),
  );
  const [end, other] = shares;
  return heading(pointAlong(entity, end), pointAlong(entity, end + 1e-4 * (other - end)));
}

/** Counter-clockwise from `start`, to the direction of `end`. */
export function arcAbout(center, start, end) {
  const first = heading(center, start);
  return {
    kind: "arc",
    center,
    radius: distance(center, start),
    start_angle: degrees(first),
    sweep: degrees(wrapped(heading(center, end) - first)),
    clockwise: false,
  };
}

/** A polyline that follows the entity. */
export function outline(entity) {
  if (entity.kind === "point") return [entity.pos, entity.pos];
  const pieces = entity.kind === "line" ? 1 : 64;
  return Array.from({ length: pieces + 1 }, (_, k) => pointAlong(entity, k / pieces));
}

/** Null if the three places are in a row. */
export function arcThrough(start, end, through) {
  const [u, v] = [minus(through, start), minus(end, start)];
  const [area, uu, vv] = [2 * cross(u, v), dot(u, u), dot(v, v)];
  if (Math.abs(area) <= 1e-6 * Math.max(uu, vv)) return null;
  const center = plus(start, [v[1] * uu - u[1] * vv, u[0] * vv - v[0] * uu], 1 / area);
  const first = heading(center, start);
  return {
    kind: "arc",
    center,
    radius: distance(center, start),
    start_angle: degrees(first),
    sweep: degrees(wrapped((heading(center, end) - first) * Math.sign(area))),
    clockwise: area < 0,
  };
}
