// Saving, opening, exporting and recovering. The page never names a path.

import { accepted } from "./commands.js";
import { byId, element } from "./dom.js";
import { request } from "./link.js";
import { dismiss, notify } from "./notices.js";
import { isStandalone } from "./standalone.js";
import { on, store } from "./store.js";
import { fit } from "./view.js";

const EXPORTS = {
  svg: "SVG drawing",
  dxf: "DXF for CAD",
  png: "PNG picture",
  json: "Copy of the sketch",
};

const PNG_SIDE = 2000; // pixels

const decoded = (base64, type) =>
  new Blob([Uint8Array.from(atob(base64), (character) => character.charCodeAt(0))], { type });

/** The static site has no Pillow, so the browser paints the SVG. */
async function painted(base64) {
  const image = element("img", { src: URL.createObjectURL(decoded(base64, "image/svg+xml")) });
  await image.decode();
  URL.revokeObjectURL(image.src);
  const box = atob(base64).match(/viewBox="([^"]*)"/)[1];
  const sides = box.split(" ").slice(2).map(Number);
  const [width, height] = sides.map((side) => Math.ceil((PNG_SIDE * side) / Math.max(...sides)));
  const canvas = new OffscreenCanvas(width, height);
  const brush = Object.assign(canvas.getContext("2d"), { fillStyle: "white" });
  brush.fillRect(0, 0, width, height);
  brush.drawImage(image, 0, 0, width, height);
  return canvas.convertToBlob();
}

function download(blob, format) {
  const href = URL.createObjectURL(blob);
  element("a", {
    href,
    download: `${store.sketch.file.name.replace(/\.[^.]*$/, "")}.${format}`,
  }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

async function exportAs(format) {
  byId("exports").hidePopover();
  const paintsItself = isStandalone && format === "png";
  const fields = { format: paintsItself ? "svg" : format, geometry: byId("cutting").checked };
  const reply = await request("export", fields);
  if (accepted(reply)) download(await (paintsItself ? painted : decoded)(reply.download), format);
}

export async function save(overwrite = false) {
  const reply = await request("save", { overwrite });
  const choices = { "Download a copy": () => exportAs("json") };
  if (reply.refusal?.reason === "conflict") choices.Overwrite = () => save(true);
  if (!accepted(reply, choices)) return;
  if (reply.download) download(decoded(reply.download), "json");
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

export const chooseDrawing = () => byId("drawing").click();

async function importDrawing({ target }) {
  const [file] = target.files;
  if (!file) return;
  const reader = new FileReader();
  reader.readAsDataURL(file.slice(0, store.language.largest));
  await new Promise((resolve) => reader.addEventListener("loadend", resolve));
  target.value = "";
  const reply = await request("import", { name: file.name, base64: reader.result.split(",")[1] });
  if (!accepted(reply)) return;
  notify("result", reply.replies[0].replace("\n", ". "));
  fit();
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
  byId("drawing").onchange = importDrawing;
  on("sketch", showRecovery);
}
