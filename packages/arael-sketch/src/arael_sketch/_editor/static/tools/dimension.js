// Pick one or two things, click where the label goes, and type the value.

import { accepted, isOneValue, oneStep, select, xy } from "../commands.js";
import { short } from "../dom.js";
import { closeField, editDimension, openField } from "../field.js";
import { newestOnly, request } from "../link.js";
import { geometryAt, labelAt } from "../pick.js";
import { cross, degrees, distance, dot, minus } from "../plane.js";
import { entityOf, letterOf, positionOf, store, update } from "../store.js";
import { toSketch, view } from "../view.js";

/** Beside two points the label measures their height, and above or below them their width. */
function pointToPoint(operands, at) {
  const [a, b] = operands.map(positionOf);
  const [inX, inY] = [0, 1].map((axis) => (at[axis] - a[axis]) * (at[axis] - b[axis]) < 0);
  const slanted = minus(a, b).every((part) => Math.abs(part) * view.zoom > 1);
  if (inX === inY || !slanted) return { kind: "distance", operands };
  return { kind: inX ? "hdistance" : "vdistance", operands };
}

/** Lines that follow one another are given their inner angle. */
function lineToLine(operands) {
  const [a, b] = operands.map(entityOf);
  const [u, v] = [minus(a.p2, a.p1), minus(b.p2, b.p1)];
  const angle = degrees(Math.abs(Math.atan2(cross(u, v), dot(u, v))));
  if (Math.min(angle, 180 - angle) < 0.5) return { kind: "distance", operands };
  const inRow = Math.min(distance(a.p2, b.p1), distance(a.p1, b.p2)) * view.zoom < 1e-3;
  return { kind: "angle", operands, trial: inRow ? `(${180 - angle}) force` : undefined };
}

/** The dimension that the picks and the label's place ask for, if they are enough. */
function meaning(picks, at) {
  if (!picks.length || !picks.every(entityOf)) return null;
  if (picks.length === 1) {
    const kind = { L: "length", A: "radius" }[letterOf(picks[0])];
    return kind ? { kind, operands: picks } : null;
  }
  const operands = picks.map((name) => (letterOf(name) === "A" ? `${name}.center` : name));
  const letters = operands.map(letterOf).join("");
  if (letters === "PP") return pointToPoint(operands, at);
  return letters === "LL" ? lineToLine(operands) : { kind: "distance", operands };
}

const commandFor = ({ kind, operands }, value) => `${kind} ${operands.join(" ")} ${value}`;

async function measure(wish, at) {
  const reply = await request("preview", {
    script: commandFor(wish, wish.trial ?? "derived"),
    at: xy(at),
  });
  if (reply.dimension) {
    const { annotation } = reply.dimension;
    Object.assign(reply.dimension, { kind: wish.kind });
    annotation.text = annotation.text.replace(/^\((.*)\)$/, "$1");
  }
  return reply;
}

async function create(wish, value, at) {
  const step = oneStep(`dimension ${wish.operands.join(" ")}`);
  const reply = await request("run", { script: commandFor(wish, value), ...step });
  const measureOnly = () => create(wish, "derived", at).then(closeField);
  const overdone = ["redundant", "conflict"].includes(reply.refusal?.reason);
  if (!accepted(reply, overdone ? { "Measure only": measureOnly } : {})) return false;
  await request("run", { script: `dim_pos ${reply.created[0]} at ${xy(at)}`, ...step });
  return true;
}

export function dimensionTool() {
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
    if (store.tool !== "dimension" || !typing) return;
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

  const chosen = store.selection.filter(entityOf);
  pick(chosen.length <= 2 ? chosen : []);
  return {
    press({ pixel }) {
      if (typing) return;
      const [name, label] = [geometryAt(pixel), labelAt(pixel)];
      const wish = meaning(picks, toSketch(pixel));
      if (name && picks.length < 2 && !picks.includes(name)) pick([...picks, name]);
      else if (wish) place(wish, pixel);
      else if (label in store.sketch.dimensions) editDimension(label);
    },
    move({ pixel }) {
      if (typing) return;
      update({ hover: picks.length < 2 ? geometryAt(pixel) : null });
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
