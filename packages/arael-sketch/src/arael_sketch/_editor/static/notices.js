// Messages over the sketch. A new one replaces the one with the same key.

import { byId, element } from "./dom.js";

const shown = new Map();

export function dismiss(key) {
  shown.get(key)?.remove();
  shown.delete(key);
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
    element("span", {}, text),
    ...buttons,
  );
  byId("notices").append(notice);
  shown.set(key, notice);
  if (seconds) setTimeout(() => notice.remove(), 1000 * seconds);
}
