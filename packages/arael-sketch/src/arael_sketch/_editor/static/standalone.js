// The static site's link: a worker in place of the server, and the browser's storage for the draft.

import { element } from "./dom.js";
import { dismiss, notify } from "./notices.js";

export const isStandalone = "standalone" in document.body.dataset;

const KEY = `draft ${new URL(".", location.href).pathname}`;

/** A reload finds this tab's own draft, and a new tab the newest of any. */
function keptDraft() {
  try {
    return sessionStorage.getItem(KEY) ?? localStorage.getItem(KEY) ?? "";
  } catch {
    return "";
  }
}

function keep(draft) {
  try {
    for (const storage of [sessionStorage, localStorage])
      storage.setItem(KEY, JSON.stringify(draft));
    dismiss("draft");
  } catch (error) {
    notify("draft", `Unsaved work will not survive a reload: ${error.message}`, { error: true });
  }
}

function showProgress({ text, done }) {
  notify("progress", text).append(element("progress", done ? { value: done } : {}));
}

/** Returns something that sends as a WebSocket does. */
export function startWorker(receive) {
  const worker = new Worker(new URL("worker.js", import.meta.url), { type: "module" });
  const socket = { readyState: WebSocket.CONNECTING, send: (text) => worker.postMessage(text) };
  const fail = (text) => notify("link", text, { error: true });
  showProgress({ text: "Starting…" });
  worker.onerror = () => {
    dismiss("progress");
    fail("The editor could not start. It has to be served over HTTP, not opened as a file.");
  };
  worker.onmessage = ({ data }) => {
    const message = JSON.parse(data);
    if (message.progress) return showProgress(message.progress);
    dismiss("progress");
    if (message.failure) fail(message.failure);
    if (message.greeting) socket.readyState = WebSocket.OPEN;
    if (message.draft) keep(message.draft);
    receive(message);
  };
  worker.postMessage(keptDraft());
  return socket;
}
