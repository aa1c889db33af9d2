// Every edit is a script in the command language.

import { request } from "./link.js";
import { dismiss, notify } from "./notices.js";
import { emit, on, store, update } from "./store.js";

const MOST_CULPRITS = 4;

export const xy = (at) => `${at[0]},${at[1]}`;

/** Options that make several scripts one undo step. */
export const oneStep = (group) => ({
  group,
  gesture: crypto.getRandomValues(new Uint32Array(4)).join(),
});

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

/** What might be deleted to end a conflict: its dimensions, or else its constraints. */
function culprits({ reason, blockers }) {
  if (reason !== "conflict") return [];
  const { constraints, dimensions } = store.sketch;
  const sizes = blockers.filter((name) => name in dimensions);
  const others = blockers.filter((name) => constraints[name]?.kind !== "coincident");
  return (sizes.length ? sizes : others).slice(0, MOST_CULPRITS);
}

/** Resolves to the names that the script made, or to null if it was refused. */
export async function run(script, options, choices = {}) {
  const reply = await request("run", { script, ...options });
  const removals = (reply.refusal ? culprits(reply.refusal) : []).map((name) => [
    `Remove ${name}`,
    async () => {
      const step = { group: script.slice(0, 80), ...options };
      if (await run(`delete ${name}\n${script}`, step, choices)) emit("resolved");
    },
  ]);
  const isOverdone = ["redundant", "conflict"].includes(reply.refusal?.reason);
  const offers = isOverdone ? { ...Object.fromEntries(removals), ...choices } : {};
  return accepted(reply, offers) ? reply.created : null;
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
