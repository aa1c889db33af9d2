// The tools that add geometry. Whatever a click snapped to becomes a constraint.

import { accepted, isOneValue, oneStep, run, xy } from "../commands.js";
import { short } from "../dom.js";
import { openField } from "../field.js";
import { request } from "../link.js";
import { endsAt, snapAt } from "../pick.js";
import { cross, distance, heading, least, minus, polar, radians, TURN } from "../plane.js";
import { arcAbout, arcThrough, inwards, pointAlong, pointsOf } from "../shapes.js";
import { entityOf, ownerOf, store, update } from "../store.js";
import { rounded, view } from "../view.js";

const LEVEL = 5; // pixels within which a line counts as horizontal or vertical
const SMOOTH = Math.cos(radians(15)); // a joint with less of a kink is meant as a tangent
const SNAPS = {
  coincident: "on point",
  lock: "origin",
  midpoint: "midpoint",
  point_on: "on curve",
};

const line = (p1, p2) => ({ kind: "line", p1, p2 });
const size = (length) => short(rounded(Math.abs(length)));
const halfWidth = (a, b, c) => Math.abs(cross(minus(b, a), minus(c, a))) / distance(a, b);

function slot(a, b, radius) {
  const side = (center, turn) => polar(center, heading(a, b) + (turn * TURN) / 4, radius);
  return [
    line(side(a, 1), side(b, 1)),
    line(side(a, -1), side(b, -1)),
    arcAbout(b, side(b, -1), side(b, 1)),
    arcAbout(a, side(a, 1), side(a, -1)),
  ];
}

// `rim` is the number of the click that lies on the curve without being one of its points.
// `typed` is the dimension that a number typed in place of the last click sets.
const FIGURES = {
  point: { prompts: ["Click to place a point."], script: (a) => `add_point ${xy(a)}` },
  line: {
    prompts: ["Click the start of the line.", "Click the next point. Esc ends the chain."],
    script: (a, b) => `add_line ${xy(a)} ${xy(b)}`,
    shapes: (a, b) => [line(a, b)],
    caption: (a, b) => size(distance(a, b)),
    typed: "length",
  },
  rectangle: {
    prompts: ["Click a corner.", "Click the opposite corner."],
    script: (a, b) => `add_rect ${xy(a)} ${xy(b)} hv`,
    shapes: (a, b) =>
      [
        [a[0], b[1]],
        [b[0], a[1]],
      ].flatMap((corner) => [line(a, corner), line(corner, b)]),
    caption: (a, b) => minus(b, a).map(size).join(" × "),
  },
  circle: {
    prompts: ["Click the centre.", "Click a point on the circle."],
    script: (a, b) => `add_circle ${xy(a)} (${distance(a, b)})`,
    shapes: (a, b) => [{ kind: "circle", center: a, radius: distance(a, b) }],
    caption: (a, b) => `R${size(distance(a, b))}`,
    rim: 1,
    typed: "radius",
  },
  arc: {
    prompts: ["Click the start of the arc.", "Click its end.", "Click a point on the arc."],
    script: (a, b, c) => `add_arc ${xy(a)} ${xy(b)} ${xy(c)}`,
    shapes: (a, b, c) => [(c && arcThrough(a, b, c)) ?? line(a, b)],
    rim: 2,
  },
  center_arc: {
    prompts: ["Click the centre.", "Click the start.", "Click the end, counter-clockwise."],
    script: (a, b, c) => `add_arc_center ${xy(a)} ${xy(b)} ${xy(c)}`,
    shapes: (a, b, c) => [c ? arcAbout(a, b, c) : line(a, b)],
    caption: (a, b) => `R${size(distance(a, b))}`,
  },
  slot: {
    prompts: ["Click one centre.", "Click the other centre.", "Click to set the width."],
    script: (a, b, c) => `add_slot ${xy(a)} ${xy(b)} (${halfWidth(a, b, c)})`,
    shapes: (a, b, c) => (c ? slot(a, b, halfWidth(a, b, c)) : [line(a, b)]),
    caption: (a, b, c) => (c ? `R${size(halfWidth(a, b, c))}` : size(distance(a, b))),
    rim: 2,
  },
};

/** Straightens a line that is nearly horizontal or vertical. */
function levelled(start, snap) {
  const [dx, dy] = minus(snap.at, start).map((part) => Math.abs(part) * view.zoom);
  if (Math.min(dx, dy) > (snap.relation ? 1e-6 : LEVEL) || Math.max(dx, dy) < 4 * LEVEL)
    return snap;
  if (dy < dx) return { ...snap, at: [snap.at[0], start[1]], level: "horizontal" };
  return { ...snap, at: [start[0], snap.at[1]], level: "vertical" };
}

/** The curves that `shape` would continue smoothly, at the places that snapped to a free end. */
function continued(shape, snaps) {
  const meets = ({ at }) =>
    [0, 1].some((share) => distance(pointAlong(shape, share), at) * view.zoom < 3);
  const joints = snaps.filter((snap) => snap.relation === "coincident" && meets(snap));
  return joints.flatMap(({ at }) => {
    const [end, ...others] = endsAt(at);
    if (!end || others.length || ![end.entity.kind, shape.kind].includes("arc")) return [];
    const isSmooth = -Math.cos(inwards(end.entity, at) - inwards(shape, at)) > SMOOTH;
    return isSmooth ? ownerOf(end.name) : [];
  });
}

function tangentsOf(kind, snaps) {
  const isCurve = ["line", "arc", "center_arc"].includes(kind);
  if (!isCurve || snaps.length < FIGURES[kind].prompts.length || snaps.at(-1).free) return [];
  return continued(FIGURES[kind].shapes(...snaps.map(({ at }) => at))[0], snaps);
}

function implied(figure, snaps, created) {
  const points = created.filter(entityOf).flatMap((name) => pointsOf(name, entityOf(name)));
  const joints = snaps.flatMap(({ relation, name, at }, k) => {
    if (k === figure.rim)
      return relation === "coincident" && created.length === 1
        ? `point_on ${name} ${created[0]}`
        : [];
    const own = least(points, (point) => distance(point.at, at));
    return relation && own ? `${relation} ${own.name} ${name}` : [];
  });
  const level = snaps.find((snap) => snap.level)?.level;
  return level ? [...joints, `${level} ${created[0]}`] : joints;
}

async function add(kind, snaps, dimension) {
  const [figure, step] = [FIGURES[kind], oneStep(`draw ${kind}`)];
  const neighbours = tangentsOf(kind, snaps);
  const drawing = `${figure.script(...snaps.map(({ at }) => at))} noconnect`;
  const created = await run(
    dimension ? `${drawing}\n${figure.typed} _ ${dimension}` : drawing,
    step,
  );
  if (!created) return null;
  const tangents = neighbours.map((name) => `tangent ${name} ${created[0]}`);
  // One that turns out to be redundant is refused, and rightly left out.
  for (const script of [...implied(figure, snaps, created), ...tangents])
    await request("run", { script, ...step });
  return created;
}

export function drawTool(kind) {
  const figure = FIGURES[kind];
  let snaps = [];
  let pointer = null;
  let pressed = null;
  let clicks = Promise.resolve(); // each waits for the geometry of the one before

  function snapped(where) {
    const snap = { ...snapAt(where), free: where.free };
    const canLevel = ["line", "slot"].includes(kind) && snaps.length === 1 && !where.free;
    return canLevel ? levelled(snaps[0].at, snap) : snap;
  }

  function show() {
    if (store.tool !== kind) return;
    const typing = canType() ? ` Or type the ${figure.typed}.` : "";
    update({ hint: `${figure.prompts[snaps.length]}${typing} Hold Shift for no snapping.` });
    if (!pointer) return;
    const snap = snapped(pointer);
    const places = [...snaps, snap].map(({ at }) => at);
    const words = [snaps.length && figure.caption?.(...places), snap.level, SNAPS[snap.relation]];
    if (tangentsOf(kind, [...snaps, snap]).length) words.push("tangent");
    const shapes = snaps.length ? figure.shapes(...places) : [];
    update({ overlay: { snap, shapes, caption: words.filter(Boolean).join("  ·  ") } });
  }

  async function click(where) {
    const snap = snapped(where);
    if (snaps.some(({ at }) => distance(at, snap.at) * view.zoom < 3)) return;
    if (snaps.length + 1 < figure.prompts.length) snaps.push(snap);
    else await finish(snap);
  }

  async function finish(snap, dimension) {
    const created = await add(kind, [...snaps, snap], dimension);
    if (!created) return false;
    const end = { at: entityOf(created[0]).p2, relation: "coincident", name: `${created[0]}.p2` };
    snaps = kind === "line" && snap.relation !== "coincident" ? [end] : [];
    return true;
  }

  const canType = () => Boolean(figure.typed) && snaps.length === 1;

  /** The pointer gives the direction only. */
  async function finishTyped(text) {
    if (!isOneValue(text)) return false;
    const reply = await request("run", { script: `print ${text}` });
    if (!accepted(reply)) return false;
    const [[{ at: start }], { at, level }] = [snaps, snapped(pointer)];
    const end = polar(start, heading(start, at), Math.abs(Number(reply.replies[0])) || 1);
    const done = await finish({ at: end, level }, text);
    show();
    return done;
  }

  const queue = (job) => {
    clicks = clicks.then(job).catch(reportError).then(show);
  };

  const restart = () =>
    queue(() => {
      snaps = [];
    });

  show();
  return {
    press(where) {
      pressed = where;
      queue(() => click(where));
    },
    move(where) {
      pointer = where;
      show();
    },
    release(where) {
      const dragged = pressed && distance(pressed.pixel, where.pixel) > 12;
      if (dragged) queue(() => snaps.length && click(where));
      pressed = null;
    },
    type(character) {
      if (!canType() || !pointer || !/^[\d.(]$/.test(character)) return false;
      openField({ pixel: pointer.pixel, text: character, isBegun: true, commit: finishTyped });
      return true;
    },
    doubleClick: () => kind === "line" && restart(),
    cancel() {
      pressed = null;
      restart();
      return snaps.length > 0;
    },
  };
}
