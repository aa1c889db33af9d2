// For each edit of the selection, the script that makes it, or null where it does not apply.

import { distance } from "./plane.js";
import { entityOf, isDatum, letterOf, ownerOf, positionOf, store } from "./store.js";
import { view } from "./view.js";

const STYLES = ["solid", "dashed", "dashdot"];

const scriptOf = (commands) =>
  commands.length && commands.every(Boolean) ? commands.join("\n") : null;
const lettersOf = (names) => names.map(letterOf).join("");

/** The first of `kinds` that takes these operands, in this order or the reverse. */
function command(kinds, names) {
  const orders = [lettersOf(names), lettersOf(names.toReversed())];
  const kind = kinds.find((one) =>
    store.language.signatures[one]?.some((letters) => orders.includes(letters)),
  );
  return kind ? `${kind} ${names.join(" ")}` : null;
}

/** Relates the first of the selection to each of the others. */
export function pairwise(...kinds) {
  const [first, ...others] = store.selection;
  return scriptOf(others.map((other) => command(kinds, [first, other])));
}

export function level(kind) {
  if (/^P+$/.test(lettersOf(store.selection))) return pairwise(kind);
  return scriptOf(store.selection.map((name) => command([kind], [name])));
}

export function midpoint() {
  const hasCircle = store.selection.some(
    (name) => letterOf(name) === "A" && entityOf(name)?.kind === "circle",
  );
  return hasCircle ? null : command(["midpoint"], store.selection);
}

/** Of three lines, the axis is the only construction line, or else the last one selected. */
export function symmetry() {
  const lines = store.selection.filter((name) => letterOf(name) === "L");
  const guides = lines.filter((name) => entityOf(name)?.construction);
  const axis = guides.length === 1 ? guides[0] : lines.at(-1);
  const pair = store.selection.filter((name) => name !== axis);
  return axis && pair.length === 2 ? command(["symmetry"], [pair[0], axis, pair[1]]) : null;
}

/** Locks the selected points that are not locked; if all are, unlocks them. */
export function lock() {
  const { selection, sketch } = store;
  if (!/^P+$/.test(lettersOf(selection)) || !selection.every(entityOf)) return null;
  const lockOn = (point) =>
    Object.keys(sketch.constraints).find((name) => {
      const { kind, operands } = sketch.constraints[name];
      return (
        kind === "lock" && distance(positionOf(operands[0]), positionOf(point)) * view.zoom < 1e-3
      );
    });
  const loose = selection.filter((point) => !lockOn(point));
  if (loose.length) return scriptOf(loose.map((point) => `lock ${point}`));
  return `delete ${selection.map(lockOn).join(" ")}`;
}

const selectedCurves = () =>
  store.selection.filter((name) => "LA".includes(letterOf(name)) && name in store.sketch.entities);

export function nextStyle() {
  const curves = selectedCurves();
  const next = () => STYLES[(STYLES.indexOf(entityOf(curves[0]).style) + 1) % STYLES.length];
  return scriptOf(curves.map((name) => `style ${name} ${next()}`));
}

export function construction() {
  const curves = selectedCurves();
  return scriptOf(
    curves.map((name) => `constr ${name} ${entityOf(curves[0]).construction ? "off" : "on"}`),
  );
}

/** An end or a centre takes its curve with it. */
export function deletion() {
  const names = store.selection.map(ownerOf).filter((name) => !isDatum(name));
  return names.length ? `delete ${names.join(" ")}` : null;
}
