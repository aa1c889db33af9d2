// The tools that add geometry. Whatever a click snapped to becomes a constraint.

import { oneStep, run, xy } from "../commands.js";
import { short } from "../dom.js";
import { request } from "../link.js";
import { snapAt } from "../pick.js";
import { distance, least, minus } from "../plane.js";
import { arcThrough, pointsOf } from "../shapes.js";
import { entityOf, store, update } from "../store.js";
import { rounded, view } from "../view.js";

const LEVEL = 5; // pixels within which a line counts as horizontal or vertical
const SNAPS = {
  coincident: "on point",
  lock: "origin",
  midpoint: "midpoint",
  point_on: "on curve",
};

const line = (p1, p2) => ({ kind: "line", p1, p2 });
const size = (length) => short(rounded(Math.abs(length)));

// `rim` is the number of the click that lies on the curve without being one of its points.
const FIGURES = {
  point: { prompts: ["Click to place a point."], script: (a) => `add_point ${xy(a)}` },
  line: {
    prompts: ["Click the start of the line.", "Click the next point. Esc ends the chain."],
    script: (a, b) => `add_line ${xy(a)} ${xy(b)}`,
    shapes: (a, b) => [line(a, b)],
    caption: (a, b) => size(distance(a, b)),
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
  },
  arc: {
    prompts: ["Click the start of the arc.", "Click its end.", "Click a point on the arc."],
    script: (a, b, c) => `add_arc ${xy(a)} ${xy(b)} ${xy(c)}`,
    shapes: (a, b, c) => [(c && arcThrough(a, b, c)) ?? line(a, b)],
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

function implied(figure, snaps, created) {
  const points = created.filter(entityOf).flatMap((name) => pointsOf(name, entityOf(name)));
  const joints = snaps.flatMap(({ relation, name, at }, k) => {
    if (k === figure.rim) return relation === "coincident" ? `point_on ${name} ${created[0]}` : [];
    const own = least(points, (point) => distance(point.at, at));
    return relation && own ? `${relation} ${own.name} ${name}` : [];
  });
  const { level } = snaps.at(-1);
  return level ? [...joints, `${level} ${created[0]}`] : joints;
}

async function add(kind, snaps) {
  const [figure, step] = [FIGURES[kind], oneStep(`draw ${kind}`)];
  const created = await run(`${figure.script(...snaps.map(({ at }) => at))} noconnect`, step);
  // One that turns out to be redundant is refused, and rightly left out.
  for (const script of created ? implied(figure, snaps, created) : [])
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
    const snap = snapAt(where);
    return kind === "line" && snaps.length && !where.free ? levelled(snaps[0].at, snap) : snap;
  }

  function show() {
    if (store.tool !== kind) return;
    update({ hint: `${figure.prompts[snaps.length]} Hold Shift to place it without snapping.` });
    if (!pointer) return;
    const snap = snapped(pointer);
    const places = [...snaps, snap].map(({ at }) => at);
    const words = [snaps.length && figure.caption?.(...places), snap.level, SNAPS[snap.relation]];
    const shapes = snaps.length ? figure.shapes(...places) : [];
    update({ overlay: { snap, shapes, caption: words.filter(Boolean).join("  ·  ") } });
  }

  async function click(where) {
    const snap = snapped(where);
    if (snaps.some(({ at }) => distance(at, snap.at) * view.zoom < 3)) return;
    if (snaps.length + 1 < figure.prompts.length) snaps.push(snap);
    else {
      const created = await add(kind, [...snaps, snap]);
      const chained = kind === "line" && created && snap.relation !== "coincident";
      if (created)
        snaps = chained ? [{ at: snap.at, relation: "coincident", name: `${created[0]}.p2` }] : [];
    }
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
    doubleClick: () => kind === "line" && restart(),
    cancel() {
      pressed = null;
      restart();
      return snaps.length > 0;
    },
  };
}
