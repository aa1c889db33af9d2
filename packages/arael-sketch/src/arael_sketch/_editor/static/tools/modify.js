// The tools that change or copy geometry. Each takes a few clicks, and then perhaps a value.

import { accepted, isOneValue, run, select, xy } from "../commands.js";
import { short } from "../dom.js";
import { openField } from "../field.js";
import { request } from "../link.js";
import { curveNear, endsAt, geometryAt, snapAt } from "../pick.js";
import { cross, distance, minus } from "../plane.js";
import { recall, remember } from "../settings.js";
import {
  entityOf,
  letterOf,
  ownerOf,
  positionOf,
  selectedEntities,
  store,
  update,
} from "../store.js";
import { rounded, toSketch } from "../view.js";

// A picker turns a click into what it adds to the picks: each a `name`, a place `at`, or both.
const named = (letters) => (where) => {
  const name = geometryAt(where.pixel);
  return name && letters.includes(letterOf(name)) ? [{ name }] : [];
};
const place = (where) => [{ at: snapAt(where).at }];

function curve({ pixel }) {
  const at = toSketch(pixel);
  const found = curveNear(at);
  return found ? [{ name: found.name, at }] : [];
}

/** One line, or at a corner both. */
function cornerLine(where, picks) {
  const [point] = picks.length ? [] : named("P")(where);
  const ends = point ? endsAt(positionOf(point.name)) : [];
  const lines = ends.filter(({ entity }) => entity.kind === "line");
  const drawn = lines.length > 2 ? lines.filter(({ entity }) => !entity.construction) : lines;
  if (drawn.length === 2) return drawn.map(({ name }) => ({ name: ownerOf(name) }));
  return curve(where).filter(({ name }) => letterOf(name) === "L" && name !== picks[0]?.name);
}

/** How far a place lies to the left of a line, or outside an arc or a circle. */
function beside(name, at) {
  const { kind, p1, p2, center, radius } = entityOf(name);
  if (kind !== "line") return distance(center, at) - radius;
  return cross(minus(p2, p1), minus(at, p1)) / distance(p1, p2);
}

/** The copy keeps its distance: a line by a dimension, and a curve by the formula of its radius. */
function offsetScript(name, sign, text) {
  const { kind, clockwise } = entityOf(name);
  if (kind === "line")
    return `offset_line ${name} (0 ${sign} (${text})) noconnect; distance ${name} _ ${text}`;
  const [center, radius] = [`${name}.center`, `${name}.radius ${sign} (${text})`];
  const [start, end] = clockwise ? ["end", "start"] : ["start", "end"];
  const scale = `(${radius}) / ${name}.radius`;
  const moved = (axis) =>
    `(${center}.${axis} + (${name}.${start}.${axis} - ${center}.${axis}) * ${scale})`;
  const copy =
    kind === "circle"
      ? `add_circle ${center} (${radius})`
      : `add_arc_center ${center} ${moved("x")},${moved("y")} ${name}.${end} noconnect`;
  return `${copy}; concentric ${name} _; radius _ ${radius}`;
}

const corner = (kind, value) => ({
  steps: [
    ["Click a corner, or the first of two lines.", cornerLine],
    ["Click the other line.", cornerLine],
  ],
  value,
  script: ([a, b], text) => `${kind} ${a.name} ${b.name} ${text}`,
});

const cutting = (kind, prompt) => ({
  steps: [[prompt, curve]],
  script: ([{ name, at }]) => `${kind} ${name} ${xy(at)}`,
});

const originals = (...except) =>
  selectedEntities()
    .filter((name) => !except.includes(name))
    .join(" ");

// `once` returns to the select tool afterwards. `perform` stands in for a `script`.
export const MODIFIERS = {
  fillet: corner("fillet", "radius"),
  chamfer: corner("chamfer", "distance"),
  trim: cutting("trim", "Click the piece to remove."),
  extend: cutting("extend", "Click a curve near the end to lengthen."),
  offset: {
    steps: [
      ["Click a line, an arc or a circle.", curve],
      ["Click on the side where the copy goes.", place],
    ],
    value: "distance",
    suggest: ([{ name }, { at }]) => short(rounded(Math.abs(beside(name, at)))),
    script: ([{ name }, { at }], text) =>
      offsetScript(name, beside(name, at) < 0 ? "-" : "+", text),
  },
  mirror: {
    steps: [["Click the mirror line, or an axis.", named("L")]],
    script: ([{ name }]) => `mirror ${originals(name)} about ${name}`,
    once: true,
  },
  rotated: {
    steps: [["Click the point to go around.", named("P")]],
    value: "number in all",
    script: ([{ name }], text) => `pattern ${originals(name)} around ${name} ${text}`,
    once: true,
  },
  shifted: {
    steps: [
      ["Click where one step starts.", place],
      ["Click where it ends.", place],
    ],
    value: "number in all",
    script: ([a, b], text) => `pattern ${originals()} by @${xy(minus(b.at, a.at))} (${text})`,
    once: true,
  },
  paste: {
    steps: [["Click where the middle of the copy goes.", place]],
    async perform([{ at }]) {
      const reply = await request("paste", { text: clipboard(), at: xy(at) });
      if (accepted(reply)) select(reply.created);
      return reply.created;
    },
    once: true,
  },
};

let copied = null;

/** Other tabs of the same editor share it, if the browser has room for it. */
export const clipboard = () => recall("clipboard", null) ?? copied;

export async function copySelection() {
  const reply = await request("copy", { names: originals() });
  if (!accepted(reply)) return;
  copied = reply.text;
  remember("clipboard", null);
  remember("clipboard", copied);
  update({ hint: "Copied. Ctrl+V pastes.", selection: store.selection });
}

const lastValues = {};

export function modifyTool(kind, leave) {
  const { steps, value, suggest, script, perform, once } = MODIFIERS[kind];
  let picks = [];

  function setPicks(next) {
    picks = next;
    if (store.tool !== kind) return;
    const shapes = picks.flatMap(({ name }) =>
      name && letterOf(name) !== "P" ? entityOf(name) : [],
    );
    const hint = steps[picks.length]?.[0] ?? `Type the ${value}, and press Enter.`;
    update({ hint, overlay: { shapes }, hover: null });
  }

  async function apply(chosen, text) {
    const done = await (perform?.(chosen) ?? run(script(chosen, text), { group: kind }));
    if (done) lastValues[kind] = text;
    if (done && once && store.tool === kind) leave();
    return done;
  }

  const candidates = (where) => steps[picks.length]?.[1](where, picks) ?? [];

  setPicks([]);
  return {
    press(where) {
      setPicks([...picks, ...candidates(where)]);
      if (picks.length < steps.length) return;
      const chosen = picks;
      if (!value) {
        setPicks([]);
        return apply(chosen);
      }
      openField({
        pixel: where.pixel,
        text: suggest?.(chosen) ?? lastValues[kind] ?? "",
        commit: (text) => isOneValue(text) && apply(chosen, text),
        onClose: () => setPicks([]),
      });
    },
    move(where) {
      const hover = candidates(where)[0]?.name ?? null;
      if (hover !== store.hover) update({ hover });
    },
    cancel() {
      const busy = picks.length > 0;
      setPicks([]);
      return busy;
    },
  };
}
