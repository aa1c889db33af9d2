// Every edit is a script in the command language.

import { request } from "./link.js";
import { dismiss, notify } from "./notices.js";
import { on, store, update } from "./store.js";

export const xy = (at) => `${at[0]},${at[1]}`;

/** Options that make several scripts one undo step. */
export const oneStep = (group) => ({ group, gesture: crypto.randomUUID() });

export function clearRefusal() {
  dismiss("result");
  if (store.blockers.length) update({ blockers: [] });
}

/** Shows why a request was refused and what blocks it. Returns whether it was accepted. */
export function accepted({ refusal }, choices) {
  clearRefusal();
  if (!refusal) return true;
  notify("result", refusal.message, { error: true, choices });
  update({ blockers: refusal.blockers });
  return false;
}

/** Resolves to the names that the script made, or to null if it was refused. */
export async function run(script, options) {
  const reply = await request("run", { script, ...options });
  return accepted(reply) ? reply.created : null;
}

/** A check of typed text, which shows `message` as a refusal where `pattern` does not match. */
const check = (pattern, message) => (text) =>
  accepted({ refusal: pattern.test(text) ? null : { message, blockers: [] } });

/** Text typed into a field must not be able to start a second command. */
export const isOneValue = check(/^[^;#\r\n]+$/, "A value cannot be empty, or contain ; or #.");

export const isName = check(
  /^[\p{L}_][\p{L}\p{N}_]*$/u,
  "A name is a letter, followed by letters, digits or underscores.",
);

export const setDimension = async (name, text) =>
  isOneValue(text) && run(`set_driven ${name} ${text}`);

let unconfirmed = 0;

/** Selects at once on this page, and then for everyone. */
export async function select(names) {
  const selection = [...new Set(names)];
  if (selection.join() === store.selection.join()) return;
  update({ selection });
  unconfirmed += 1;
  await request("run", {
    script: selection.length ? `deselect; select ${selection.join(" ")}` : "deselect",
  });
  unconfirmed -= 1;
  adoptSelection();
}

function adoptSelection() {
  if (!unconfirmed) update({ selection: store.sketch.selection ?? [] });
}

on("sketch", adoptSelection);
