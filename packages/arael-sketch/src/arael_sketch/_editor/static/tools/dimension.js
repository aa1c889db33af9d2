// Pick one or two things, click where the label goes, and type the value.

import { accepted, isOneValue, run, select, xy } from "../commands.js";
import { short } from "../dom.js";
import { closeField, editDimension, openField } from "../field.js";
import { newestOnly, request } from "../link.js";
import { geometryAt, labelAt } from "../pick.js";
import { cross, dot, minus, radians } from "../plane.js";
import { entityOf, isDatum, letterOf, positionOf, store, update } from "../store.js";
import { toSketch, view } from "../view.js";

/** Beside two points the label measures their height, and above or below them their width. */
function pointToPoint(operands, at) {
  const [a, b] = operands.map(positionOf);
  const [inX, inY] = [0, 1].map((axis) => (at[axis] - a[axis]) * (at[axis] - b[axis]) < 0);
  const slanted = minus(a, b).every((part) => Math.abs(part) * view.zoom > 1);
  if (inX === inY || !slanted) return { kind: "distance", operands };
  return { kind: inX ? "hdistance" : "vdistance", operands };
}

const NEARLY_PARALLEL = Math.tan(radians(0.5));

function lineToLine(operands) {
  const [u, v] = operands.map(entityOf).map(({ p1, p2 }) => minus(p2, p1));
  const isParallel = Math.abs(cross(u, v)) < NEARLY_PARALLEL * Math.abs(dot(u, v));
  return { kind: isParallel ? "distance" : "angle", operands };
}

/** The dimension that the picks and the label's place ask for, if they are enough. */
function meaning(picks, at) {
  if (!picks.length || !picks.every(entityOf)) return null;
  const toEdges = store.tool === "diameter";
  if (picks.length === 1) {
    const kind = { L: "length", A: toEdges ? "diameter" : "radius" }[letterOf(picks[0])];
    return kind && !isDatum(picks[0]) ? { kind, operands: picks } : null;
  }
  if (toEdges && picks.map(letterOf).sort().join("") === "AL")
    return { kind: "distance", operands: picks };
  const operands = picks.map((name) => (letterOf(name) === "A" ? `${name}.center` : name));
  const letters = operands.map(letterOf).join("");
  if (letters === "PP") return pointToPoint(operands, at);
  return letters === "LL" ? lineToLine(operands) : { kind: "distance", operands };
}

const commandFor = ({ kind, operands }, value, at) =>
  `${kind} ${operands.join(" ")} ${value} at ${xy(at)}`;

async function measure(wish, at) {
  const reply = await request("preview", {
    script: commandFor(wish, "derived", at),
    at: xy(at),
  });
  if (reply.dimension) {
    const { annotation } = reply.dimension;
    Object.assign(reply.dimension, { kind: wish.kind });
    annotation.text = annotation.text.replace(/^\((.*)\)$/, "$1");
  }
  return reply;
}

function create(wish, value, at) {
  const choices = { "Measure only": () => create(wish, "derived", at).then(closeField) };
  return run(
    commandFor(wish, value, at),
    { group: `dimension ${wish.operands.join(" ")}` },
    choices,
  );
}

export function dimensionTool(toolName) {
  const offer = newestOnly();
  let picks = [];
  let typing = false;

  function pick(names) {
    [picks, typing] = [names, false];
    select(names);
    const next = names.length
      ? "Click where the label goes, or pick a second thing."
      : "Pick a line, a circle, an arc or a point.";
    update({ overlay: {}, hint: next });
  }

  async function place(wish, pixel) {
    const at = toSketch(pixel);
    typing = true;
    const reply = await measure(wish, at);
    if (store.tool !== toolName || !typing) return;
    if (!accepted(reply)) return pick([]);
    const commit = (text) => isOneValue(text) && create(wish, text, at);
    openField({
      pixel,
      text: short(reply.dimension.value),
      commit,
      onClose: () => typing && pick([]),
    });
    update({
      overlay: { dimension: reply.dimension },
      hint: "Type a number or an expression, or derived to measure only. Enter accepts it.",
    });
  }

  /** A label often goes on an axis, so an axis is a second pick only where one is needed. */
  function pickAt(pixel) {
    const name = geometryAt(pixel);
    const isAxis = name && isDatum(name) && letterOf(name) === "L";
    return isAxis && (meaning(picks, toSketch(pixel)) || labelAt(pixel)) ? undefined : name;
  }

  const chosen = store.selection.filter(entityOf);
  pick(chosen.length <= 2 ? chosen : []);
  return {
    press({ pixel }) {
      if (typing) return;
      const [name, label] = [pickAt(pixel), labelAt(pixel)];
      const wish = meaning(picks, toSketch(pixel));
      if (name && picks.length < 2 && !picks.includes(name)) pick([...picks, name]);
      else if (wish) place(wish, pixel);
      else if (label in store.sketch.dimensions) editDimension(label);
    },
    move({ pixel }) {
      if (typing) return;
      update({ hover: picks.length < 2 ? pickAt(pixel) : null });
      const [at, asked] = [toSketch(pixel), picks];
      const wish = meaning(picks, at);
      if (!wish) return;
      offer(async () => {
        const { dimension } = await measure(wish, at);
        if (picks === asked && !typing) update({ overlay: { dimension } });
      });
    },
    cancel() {
      const busy = picks.length > 0;
      pick([]);
      return busy;
    },
  };
}
