// The command panel, with history, completion and help.

import { byId, element, setText } from "./dom.js";
import { save } from "./files.js";
import { request } from "./link.js";
import { notify, withReferences } from "./notices.js";
import { recall, remember } from "./settings.js";
import { allPoints, emit, on, store, update } from "./store.js";

const KEPT = 200; // entries of the history and of the log
const [panel, input, log] = ["console", "command", "log"].map(byId);
const history = recall("history", []);
let recalled = history.length;
let unsent = "";

export const isConsoleOpen = () => !panel.hidden;

export function showConsole(open) {
  panel.hidden = !open;
  if (open) input.focus();
  else input.blur();
  emit("console");
}

function write(text, className = "") {
  log.append(
    element("div", { className }, ...(className === "error" ? withReferences(text) : [text])),
  );
  while (log.childElementCount > KEPT) log.firstChild.remove();
  log.scrollTop = log.scrollHeight;
}

/** The word before the caret, its completions, and the command that it is an argument of. */
function context() {
  const statement = input.value.slice(0, input.selectionStart).split(/[;\n]/).at(-1);
  const text = statement.replace(/^\s*([\w\s,]+=\s*(?=[a-z]))?((help|explain)\s+)?/, "");
  const [word] = text.match(/[\p{L}\p{N}_.]*$/u);
  const { commands } = store.language;
  const { entities, constraints, dimensions, parameters } = store.sketch;
  const things = () => [
    ...[entities, constraints, dimensions, parameters].flatMap(Object.keys),
    ...(word.includes(".") ? allPoints().map(({ name }) => name) : []),
  ];
  const names = word === text ? commands.map(({ name }) => name) : things();
  const matches = word ? names.filter((name) => name.startsWith(word)) : [];
  const named = word === text && matches.length === 1 ? matches[0] : text.split(/\s/)[0];
  return { word, matches, command: commands.find(({ name }) => name === named) };
}

function suggest() {
  const { matches, command } = context();
  const help = command ? `${command.usage}  —  ${command.summary}` : "";
  setText(byId("suggestions"), matches.length > 1 ? matches.slice(0, 30).join("  ") : help);
}

function complete() {
  const { word, matches } = context();
  if (!matches.length) return;
  let shared = matches[0];
  while (!matches.every((name) => name.startsWith(shared))) shared = shared.slice(0, -1);
  const isCommand =
    matches.length === 1 && store.language.commands.some(({ name }) => name === shared);
  input.setRangeText(
    shared + (isCommand ? " " : ""),
    input.selectionStart - word.length,
    input.selectionStart,
    "end",
  );
}

function browse(step) {
  if (recalled === history.length) unsent = input.value;
  recalled = Math.max(0, Math.min(history.length, recalled + step));
  input.value = history[recalled] ?? unsent;
}

async function submit() {
  const script = input.value.trim();
  if (!script) return;
  if (script !== history.at(-1)) history.push(script);
  remember("history", history.slice(-KEPT));
  recalled = history.length;
  input.value = "";
  write(`› ${script}`, "typed");
  if (script === "save") return save();
  const { replies = [], refusal } = await request("run", { script });
  if (replies.length) write(replies.join("\n"));
  if (refusal) {
    const place = script.includes("\n") && refusal.line ? `Line ${refusal.line}: ` : "";
    const advice = refusal.reason === "blocked" ? ". Use Open, Save or Export in the toolbar." : "";
    write(place + refusal.message + advice, "error");
  }
  update({ blockers: refusal?.blockers ?? [] });
}

function pressKey(event) {
  const [before, after] = [
    input.value.slice(0, input.selectionStart),
    input.value.slice(input.selectionEnd),
  ];
  const handler = {
    Enter: !event.shiftKey && submit,
    Tab: !event.shiftKey && input.value && complete,
    ArrowUp: !before.includes("\n") && (() => browse(-1)),
    ArrowDown: !after.includes("\n") && (() => browse(1)),
    Escape: () => showConsole(false),
  }[event.key];
  if (!handler || event.isComposing) return;
  event.preventDefault();
  handler();
  suggest();
}

let logged = 0; // the number of the last entry shown; a new connection sends them all again

function showAgent(entries) {
  for (const { number, kind, text } of entries.filter(({ number }) => number > logged)) {
    logged = number;
    if (kind === "connected") {
      write(`${text} connected over MCP`, "agent");
      notify("agent", `${text} connected over MCP. Press / to see its commands.`, { seconds: 5 });
    } else if (kind === "command") write(`MCP › ${text}`, "agent");
    else write(text, kind === "error" ? "error" : "");
  }
}

export function startConsole() {
  on("log", showAgent);
  input.onkeydown = pressKey;
  input.oninput = suggest;
}
