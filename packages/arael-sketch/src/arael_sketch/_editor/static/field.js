// The field in which a dimension is edited in place.

import { clearRefusal, setDimension } from "./commands.js";
import { byId, short } from "./dom.js";
import { scene } from "./paint/scene.js";
import { on, store } from "./store.js";
import { toScreen, view } from "./view.js";

const field = byId("value");
let current = null;

export function closeField() {
  const closed = current;
  current = null;
  field.hidden = true;
  field.blur();
  closed?.onClose?.();
}

/** `commit` gets the text, and resolves to whether it was accepted; until then the field stays. */
export function openField({ pixel, text, commit, onClose, isBegun = false }) {
  closeField();
  current = { commit, onClose };
  field.style.left = `${Math.min(view.width - 80, Math.max(80, pixel[0]))}px`;
  field.style.top = `${Math.min(view.height - 20, Math.max(20, pixel[1]))}px`;
  Object.assign(field, { value: text, hidden: false, ariaInvalid: "false" });
  field.focus();
  if (!isBegun) field.select();
}

export function editDimension(name) {
  const { annotation, expression, value } = store.sketch.dimensions[name];
  const text = expression ?? short(value);
  openField({
    pixel: scene.boxes.find((box) => box.name === name)?.at ?? toScreen(annotation.label),
    text,
    commit: (typed) => typed === text || setDimension(name, typed),
  });
}

field.addEventListener("keydown", async ({ key }) => {
  const editing = current;
  if (key === "Escape") {
    clearRefusal();
    closeField();
  } else if (key === "Enter" && !editing.busy) {
    editing.busy = true;
    const done = await editing.commit(field.value.trim());
    editing.busy = false;
    if (current !== editing) return;
    if (done) closeField();
    else field.ariaInvalid = "true";
  }
});

on("tool resolved", closeField);
