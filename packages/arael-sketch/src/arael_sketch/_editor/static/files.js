// Saving, opening, exporting and recovering. The page never names a path.

import { accepted } from "./commands.js";
import { byId, element } from "./dom.js";
import { request } from "./link.js";
import { dismiss, notify } from "./notices.js";
import { on, store } from "./store.js";
import { fit } from "./view.js";

const EXPORTS = {
  svg: "SVG drawing",
  dxf: "DXF for CAD",
  png: "PNG picture",
  json: "Copy of the sketch",
};

function download(base64, format) {
  const bytes = Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
  const href = URL.createObjectURL(new Blob([bytes]));
  element("a", {
    href,
    download: `${store.sketch.file.name.replace(/\.[^.]*$/, "")}.${format}`,
  }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function exportAs(format) {
  byId("exports").hidePopover();
  const reply = await request("export", { format });
  if (accepted(reply)) download(reply.download, format);
}

export async function save(overwrite = false) {
  const reply = await request("save", { overwrite });
  const choices = { "Download a copy": () => exportAs("json") };
  if (reply.refusal?.reason === "conflict") choices.Overwrite = () => save(true);
  if (!accepted(reply, choices)) return;
  if (reply.download) download(reply.download, "json");
  else notify("result", `Saved ${store.sketch.file.name}`, { seconds: 2 });
}

async function replace(op, fields) {
  if (accepted(await request(op, fields))) fit();
}

export const chooseFile = () => byId("upload").click();

async function upload({ target }) {
  const [file] = target.files;
  if (!file) return;
  const fields = { name: file.name, text: await file.slice(0, store.language.largest + 1).text() };
  target.value = "";
  if (!store.sketch.file.modified) return replace("open", fields);
  const choices = { "Open anyway": () => replace("open", fields), Cancel() {} };
  notify("result", `${store.sketch.file.name} has unsaved changes.`, { choices });
}

let offered = null;

function showRecovery() {
  const { offer, warning } = store.sketch;
  if (warning) notify("warning", warning, { error: true });
  else dismiss("warning");
  if (offer === offered) return;
  offered = offer;
  if (!offer) return dismiss("offer");
  const answer = (restore) => () => {
    offered = undefined;
    replace("recover", { restore });
  };
  const text = `There is unsaved work from ${new Date(1000 * offer).toLocaleString()}.`;
  notify("offer", text, { choices: { Restore: answer(true), Discard: answer(false) } });
}

export function startFiles() {
  for (const [format, label] of Object.entries(EXPORTS)) {
    byId("exports").append(element("button", { onclick: () => exportAs(format) }, label));
  }
  byId("upload").onchange = upload;
  on("sketch", showRecovery);
}
