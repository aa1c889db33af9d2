// Messages below the sketch. A new one replaces the one with the same key.

import { byId, element } from "./dom.js";
import { entityOf, store, update } from "./store.js";

const shown = new Map();

export function dismiss(key) {
  shown.get(key)?.remove();
  shown.delete(key);
}

/** Lets the pointer over `target` light up something on the canvas. */
export function pointingAt(name, target) {
  target.onpointerenter = () => update({ hover: name });
  target.onpointerleave = () => update({ hover: null });
  return target;
}

/** The text in pieces, of which the names of things light those up. */
export function withReferences(text) {
  const { constraints, dimensions } = store.sketch;
  return text.split(/\b([PLACd]\d+(?:\.(?:p1|p2|center|start|end))?)\b/).map((piece, k) => {
    const exists = k % 2 && (entityOf(piece) || piece in constraints || piece in dimensions);
    return exists ? pointingAt(piece, element("span", { className: "reference" }, piece)) : piece;
  });
}

/** `choices` maps the labels of buttons to what they do. */
export function notify(key, text, { error = false, choices = {}, seconds } = {}) {
  dismiss(key);
  const buttons = Object.entries(choices).map(([label, choose]) => {
    const onclick = () => {
      dismiss(key);
      choose();
    };
    return element("button", { className: "text", onclick }, label);
  });
  const notice = element(
    "div",
    { className: error ? "notice error" : "notice" },
    element("span", {}, ...withReferences(text)),
    ...buttons,
  );
  byId("notices").append(notice);
  shown.set(key, notice);
  if (seconds) setTimeout(() => notice.remove(), 1000 * seconds);
  return notice;
}
