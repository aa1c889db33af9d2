// The connection to the server or the worker, which answers requests in order and pushes its state.

import { dismiss, notify } from "./notices.js";
import { isStandalone, startWorker } from "./standalone.js";
import { emit, store, update } from "./store.js";

const refused = (message) => ({ refusal: { message, reason: "link", blockers: [] } });
const OFFLINE = refused(
  isStandalone
    ? "The editor has not started yet."
    : "The server is not connected, so this may not have been done.",
);

export const link = { socket: null, waiting: [] };

export function connect(failures = 0) {
  if (isStandalone) {
    link.socket = startWorker(receive);
    return;
  }
  const socket = new WebSocket(`ws://${location.host}/socket${location.search}`);
  let count = failures + 1;
  link.socket = socket;
  socket.onopen = () => {
    count = 0;
    dismiss("link");
  };
  socket.onmessage = (event) => receive(JSON.parse(event.data));
  socket.onclose = () => {
    for (const resolve of link.waiting.splice(0)) resolve(OFFLINE);
    const advice = "If arael-sketch was restarted, open the new address that it printed.";
    notify("link", `Reconnecting… ${count > 3 ? advice : ""}`, { error: true });
    setTimeout(connect, Math.min(2000, 100 * 2 ** count), count);
  };
}

function receive({ greeting, state, look, log, reply }) {
  if (log) emit("log", log);
  if (greeting) update({ language: greeting });
  if (state) update({ sketch: state });
  if (look) emit("look", look);
  if (reply) link.waiting.shift()(reply);
}

/** Resolves to the reply, which has a `refusal` if anything went wrong. */
export async function request(op, fields) {
  if (link.socket.readyState !== WebSocket.OPEN) return OFFLINE;
  const text = JSON.stringify({ op, ...fields });
  const { largest } = store.language;
  if (text.length > largest / 3 && new Blob([text]).size > largest) {
    return refused(`The editor takes at most ${largest / 2 ** 20} MiB at once.`);
  }
  link.socket.send(text);
  return new Promise((resolve) => link.waiting.push(resolve));
}

/** Runs one job at a time. Of those offered meanwhile, only the newest is run. */
export function newestOnly() {
  let next = null;
  let running = null;
  async function work() {
    while (next) {
      const job = next;
      next = null;
      await job();
    }
    running = null;
  }
  return (job) => {
    next = job;
    running ??= work();
    return running;
  };
}
