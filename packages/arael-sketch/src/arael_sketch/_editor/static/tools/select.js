// Click to select, drag to move, and drag over nothing for a box.

import { accepted, oneStep, select, xy } from "../commands.js";
import { editDimension } from "../field.js";
import { newestOnly, request } from "../link.js";
import { scene } from "../paint/scene.js";
import { anythingAt, entitiesIn } from "../pick.js";
import { distance, minus, plus } from "../plane.js";
import { applyFrame, entityOf, isDatum, letterOf, positionOf, store, update } from "../store.js";
import { toSketch, view } from "../view.js";

const SLACK = 4; // pixels that a click may slip

const carried = (name) =>
  store.selection.includes(name)
    ? store.selection.filter((one) => entityOf(one) && !isDatum(one))
    : [name];

const canMove = (name) =>
  entityOf(name)
    ? carried(name).some((one) => entityOf(one).movable.length)
    : name in store.sketch.dimensions;

/** A function from the pointer's displacement to the script that follows it. */
function mover(name, grip) {
  if (letterOf(name) === "d") {
    const { label } = store.sketch.dimensions[name].annotation;
    return (shift) => `dim_pos ${name} at ${xy(plus(label, shift))}`;
  }
  const names = carried(name);
  const { kind, movable, center, radius } = entityOf(name);
  if (names.length === 1 && kind === "circle" && movable.includes(`${name}.radius`)) {
    const growth = (shift) => distance(center, plus(grip, shift)) - distance(center, grip);
    return (shift) => `drag ${name}.radius ${Math.max(radius + growth(shift), 2 / view.zoom)}`;
  }
  const starts = names.map(positionOf);
  return (shift) => names.map((one, k) => `drag ${one} ${xy(plus(starts[k], shift))}`).join("\n");
}

function dragging(name, origin) {
  const start = toSketch(origin.pixel);
  const [script, step, offer] = [mover(name, start), oneStep(`drag ${name}`), newestOnly()];
  const shown = scene.boxes.map((box) => box.name).filter((one) => letterOf(one) === "d");
  let sent = null;
  let changed = false;
  const finish = async () => {
    await sent;
    await request("release");
  };
  return {
    move({ pixel, time }) {
      const shift = minus(toSketch(pixel), start);
      sent = offer(async () => {
        const reply = await request("move", { script: script(shift), shown, ...step });
        changed = accepted(reply) || changed;
        if (!reply.frame) return;
        scene.moved = time;
        applyFrame(reply.frame);
      });
    },
    finish,
    async cancel() {
      await finish();
      if (changed && store.sketch.undo === step.group) await request("run", { script: "undo" });
    },
  };
}

function boxing(origin) {
  const cancel = () => update({ overlay: {} });
  return {
    move: ({ pixel }) => update({ overlay: { box: [origin.pixel, pixel] } }),
    finish({ pixel }) {
      cancel();
      select([...(origin.adding ? store.selection : []), ...entitiesIn([origin.pixel, pixel])]);
    },
    cancel,
  };
}

function click({ name, adding }) {
  const others = store.selection.filter((one) => one !== name);
  if (!adding) select(name ? [name] : []);
  else if (name) select(others.length < store.selection.length ? others : [...others, name]);
}

export function selectTool() {
  let pressed = null;
  let gesture = null;
  const reset = () => {
    [pressed, gesture] = [null, null];
  };
  update({
    hint: "Click to select, Shift adds. Drag to move. Double-click a dimension to edit it. Right-drag pans.",
  });
  return {
    press(pointer) {
      pressed = { ...pointer, name: anythingAt(pointer.pixel) };
    },
    move(pointer) {
      if (!pressed) {
        const hover = anythingAt(pointer.pixel) ?? null;
        if (hover !== store.hover) update({ hover });
      } else if (gesture || distance(pointer.pixel, pressed.pixel) > SLACK) {
        const { name } = pressed;
        if (!name || isDatum(name)) gesture ??= boxing(pressed);
        else if (canMove(name)) gesture ??= dragging(name, pressed);
        gesture?.move(pointer);
      }
    },
    release(pointer) {
      if (gesture) gesture.finish(pointer);
      else if (pressed) click(pressed);
      reset();
    },
    doubleClick({ pixel }) {
      const name = anythingAt(pixel);
      if (name in store.sketch.dimensions) editDimension(name);
    },
    cancel() {
      const busy = Boolean(gesture);
      gesture?.cancel();
      reset();
      return busy;
    },
  };
}
