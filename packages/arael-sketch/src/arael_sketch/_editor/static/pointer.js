// Mouse, pen and touch on the canvas: panning and zooming here, the rest for the active tool.

import { clearRefusal, select } from "./commands.js";
import { byId, setText } from "./dom.js";
import { closeField } from "./field.js";
import { distance, minus } from "./plane.js";
import { store, update } from "./store.js";
import { dimensionTool } from "./tools/dimension.js";
import { drawTool } from "./tools/draw.js";
import { MODIFIERS, modifyTool } from "./tools/modify.js";
import { selectTool } from "./tools/select.js";
import { pan, rounded, toSketch, view, zoomAt } from "./view.js";

const canvas = byId("canvas");
let tool = null;
let last = [0, 0];
let panning = false;
let spaceHeld = false;

export function useTool(name) {
  tool?.cancel();
  update({ tool: name, overlay: {}, hover: null });
  const makers = { select: selectTool, dimension: dimensionTool, diameter: dimensionTool };
  const make = name in MODIFIERS ? modifyTool : (makers[name] ?? drawTool);
  tool = make(name, () => useTool("select"));
  canvas.style.cursor = name === "select" ? "default" : "crosshair";
}

/** Ends what is in progress; failing that, leaves the tool or empties the selection. */
export function stepBack() {
  clearRefusal();
  if (tool.cancel()) return;
  if (store.tool === "select") select([]);
  else useTool("select");
}

/** Ends what is in progress, and returns whether that took back a drag. */
export const interrupt = () => tool.cancel() && store.tool === "select";

/** Offers a key to the tool, and returns whether it was taken. */
export const typeIntoTool = (character) => tool.type?.(character) ?? false;

const pointerOf = (event) => ({
  pixel: [event.offsetX, event.offsetY],
  time: event.timeStamp,
  free: event.shiftKey,
  adding: event.shiftKey || event.ctrlKey || event.metaKey,
});

function press(event) {
  if (!event.isPrimary) return;
  document.activeElement.blur();
  canvas.setPointerCapture(event.pointerId);
  closeField();
  view.fitted = false;
  last = pointerOf(event).pixel;
  panning = event.button !== 0 || spaceHeld;
  if (panning) return;
  clearRefusal();
  tool.press(pointerOf(event));
}

function move(event) {
  const pointer = pointerOf(event);
  if (!event.isPrimary || !distance(pointer.pixel, last)) return;
  if (panning) pan(minus(pointer.pixel, last));
  else tool.move(pointer);
  last = pointer.pixel;
  if (!event.buttons) setText(byId("position"), toSketch(last).map(rounded).join(", "));
}

function release(event) {
  if (!event.isPrimary) return;
  if (!panning) tool.release?.(pointerOf(event));
  panning = false;
}

function wheel(event) {
  event.preventDefault();
  const pixels = event.deltaY * (event.deltaMode ? 30 : 1) * (event.ctrlKey ? 5 : 1); // Ctrl: a pinch
  zoomAt(pointerOf(event).pixel, Math.exp(-0.0015 * Math.max(-400, Math.min(400, pixels))));
}

export function startPointer() {
  const listeners = {
    pointerdown: press,
    pointermove: move,
    // It does not wait for the next frame as pointermove does, so a drag is solved that much sooner.
    pointerrawupdate: (event) =>
      event.buttons && canvas.hasPointerCapture(event.pointerId) && move(event),
    pointerup: release,
    pointercancel: () => tool.cancel(),
    pointerleave: () => update({ hover: null }),
    dblclick: (event) => tool.doubleClick?.(pointerOf(event)),
    mousedown: (event) => event.preventDefault(), // or it would take the focus from a field just opened
    contextmenu: (event) => event.preventDefault(),
    wheel,
  };
  for (const [type, listener] of Object.entries(listeners))
    canvas.addEventListener(type, listener, { passive: false });
  for (const type of ["keydown", "keyup", "blur"]) {
    addEventListener(type, (event) => {
      if (type === "blur" || event.code === "Space") spaceHeld = type === "keydown";
    });
  }
  useTool("select");
}
