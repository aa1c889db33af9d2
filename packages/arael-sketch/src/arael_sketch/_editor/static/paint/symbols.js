// Constraints as small symbols beside their geometry, wherever there is room.

import { element } from "../dom.js";
import { ICONS } from "../icons.js";
import { distance, heading, least, polar, TURN } from "../plane.js";
import { colours, settings } from "../settings.js";
import { lengthOf, nearestOn, pointAlong, pointsOf } from "../shapes.js";
import { entityOf, isDatum, letterOf, ownerOf, positionOf, store } from "../store.js";
import { toScreen, view } from "../view.js";
import { emphasis, isVisible, pen } from "./pen.js";
import { Room } from "./room.js";

const SIZE = 16;
const GAP = 15; // from the geometry to the middle of a symbol
const SHORTEST = 24; // an entity of fewer pixels shows its symbols only when selected
const MOST_SELECTED = 4; // a larger selection brings out no symbols
// Which operands bear the symbol, where not all do.
const BEARERS = {
  coincident: [0],
  point_on: [0],
  midpoint: [0],
  concentric: [0],
  symmetry: [0, 2],
  equidistant: [0],
  rotated: [1],
  shifted: [1],
};
const sprites = new Map();

function sprite(kind, colour) {
  const key = `${kind} ${colour} ${colours.paper} ${devicePixelRatio}`;
  if (!sprites.has(key)) {
    const side = Math.round(SIZE * devicePixelRatio);
    const image = element("canvas", { width: side, height: side });
    const brush = image.getContext("2d");
    brush.scale(side / 30, side / 30);
    brush.roundRect(0, 0, 30, 30, 7);
    for (const [fillStyle, globalAlpha] of [
      [colours.paper, 1],
      [colour, 0.14],
    ]) {
      Object.assign(brush, { fillStyle, globalAlpha }).fill();
    }
    Object.assign(brush, {
      globalAlpha: 1,
      strokeStyle: colour,
      lineWidth: 2.3,
      lineCap: "round",
      lineJoin: "round",
    });
    brush.translate(3, 3);
    brush.stroke(new Path2D(ICONS[kind]));
    sprites.set(key, image);
  }
  return sprites.get(key);
}

function* around(place) {
  for (const reach of [1.3 * GAP, 2 * GAP, 2.7 * GAP]) {
    for (const eighth of [3, 7, 1, 5, 0, 4, 2, 6])
      yield polar(toScreen(place), (eighth * TURN) / 8, reach);
  }
}

/** Places along a curve, nearest to `share` first: left of a line, and inside an arc. */
function* beside(entity, share) {
  const length = lengthOf(entity) * view.zoom;
  for (const side of [1, -1]) {
    for (const step of [0, 1, -1, 2, -2]) {
      const along = share + (step * (SIZE + 3)) / length;
      if (along < 0 || along > 1) continue;
      const [here, ahead] = [along, along + 1e-3].map((t) => toScreen(pointAlong(entity, t)));
      const outside = entity.kind === "circle" ? -1 : 1;
      yield polar(here, heading(here, ahead) - (side * outside * TURN) / 4, GAP);
    }
  }
}

/** Where two curves touch, as a share of the first one's length. */
function contact(first, second) {
  const shares = Array.from({ length: 17 }, (_, k) => k / 16);
  return least(shares, (share) => {
    const place = pointAlong(first, share);
    return distance(place, nearestOn(second, place));
  });
}

/** For each operand that bears a copy of the symbol, the places that would suit it, best first. */
function candidates({ kind, operands }) {
  if (kind === "tangent") {
    const [first, second] = (isDatum(operands[0]) ? operands.toReversed() : operands).map(entityOf);
    const inset = Math.min(0.5, 4 / (lengthOf(first) * view.zoom));
    const share = Math.min(1 - inset, Math.max(inset, contact(first, second)));
    return [[operands.join(), beside(first, share)]];
  }
  const bearers = BEARERS[kind]?.map((k) => operands[k]) ?? operands;
  return bearers
    .filter((name) => letterOf(name) === "P" || !isDatum(name))
    .map((name) => [
      name,
      letterOf(name) === "P" ? around(positionOf(name)) : beside(entityOf(name), 0.5),
    ]);
}

const isRoomy = (name) =>
  entityOf(name).kind === "point" || lengthOf(entityOf(name)) * view.zoom > SHORTEST;

/** A joint speaks for itself, so a coincidence appears only once its point or curve is selected. */
function wanted() {
  const owners = new Set(
    store.selection.length > MOST_SELECTED ? [] : store.selection.filter(entityOf),
  );
  const places = [...owners].flatMap((name) =>
    letterOf(name) === "P"
      ? [positionOf(name)]
      : pointsOf(name, entityOf(name)).map(({ at }) => at),
  );
  const isClose = (name) =>
    places.some((place) => distance(place, positionOf(name)) * view.zoom < 0.5);
  return Object.entries(store.sketch.constraints).flatMap(([name, constraint]) => {
    const { kind, operands, entities } = constraint;
    const joint = kind === "coincident";
    const asked =
      store.blockers.includes(name) ||
      store.selection.includes(name) ||
      (store.hover === name && store.blockers.length > 0) ||
      (joint
        ? isClose(operands[0])
        : operands.some((one) => owners.has(one) || owners.has(ownerOf(one))));
    return asked || (settings.symbols && !joint && entities.every(isRoomy))
      ? { name, constraint, asked }
      : [];
  });
}

function firstFree(places, room, insist) {
  let fallback;
  for (const place of places) {
    if (room.isFree(place, SIZE / 2)) return place;
    fallback ??= place;
  }
  return insist ? fallback : undefined;
}

function roomBetween(labels) {
  const room = new Room();
  for (const entity of Object.values(store.sketch.entities)) room.takeEntity(entity);
  for (const { at, angle, width, lines } of labels) {
    room.takeSegment(polar(at, angle, 6 - width / 2), polar(at, angle, width / 2 - 6), 7);
    for (const [from, to] of lines) room.takeSegment(from, to);
  }
  return room;
}

function stamp(kind, colour, at) {
  const corner = at.map(
    (pixel) => Math.round((pixel - SIZE / 2) * devicePixelRatio) / devicePixelRatio,
  );
  pen.drawImage(sprite(kind, colour), ...corner, SIZE, SIZE);
}

/** Keeps clear of `labels`, and returns a box like theirs for each symbol. */
export function paintSymbols(labels) {
  const shown = wanted();
  if (!shown.length) return [];
  const [room, borne, boxes] = [roomBetween(labels), new Set(), []];
  for (const { name, constraint, asked } of shown) {
    for (const [bearer, places] of candidates(constraint)) {
      const key = `${constraint.kind} ${bearer}`; // one sign of equality is enough for a curve
      const at = (asked || !borne.has(key)) && firstFree(places, room, asked);
      if (!at || !isVisible(at)) continue;
      borne.add(key);
      room.take(at, SIZE / 2 - 2);
      stamp(constraint.kind, emphasis(name) ?? colours.glyph, at);
      boxes.push({ name, at, angle: 0, width: SIZE + 2, height: SIZE + 2 });
    }
  }
  return boxes;
}
