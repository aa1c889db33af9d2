// Paints the canvas, at most once a frame.

import { minus } from "../plane.js";
import { colours } from "../settings.js";
import { on, store } from "../store.js";
import { resize, toScreen, view } from "../view.js";
import { paintDimension, paintDimensions } from "./dimensions.js";
import { paintGeometry } from "./geometry.js";
import { paintGrid } from "./grid.js";
import { disc, pen, stroke, trace, translucent } from "./pen.js";
import { paintSymbols } from "./symbols.js";

/** `boxes` are the labels and symbols as last painted. `moved` is when the pointer caused a change. */
export const scene = { boxes: [], due: false, moved: null };

function paintOverlay({ shapes = [], snap, caption, box, dimension }) {
  stroke(colours.selected, 1.5, () => shapes.forEach(trace));
  if (dimension) paintDimension(dimension, colours.selected);
  if (snap?.relation) stroke(colours.selected, 1.5, () => disc(toScreen(snap.at), 7));
  if (caption) {
    const [x, y] = toScreen(snap.at);
    Object.assign(pen, { fillStyle: colours.muted, textAlign: "left" }).fillText(
      caption,
      x + 16,
      y + 22,
    );
  }
  if (box) {
    const area = [...box[0], ...minus(box[1], box[0])];
    pen.fillStyle = colours.free;
    translucent(0.08, () => pen.fillRect(...area));
    stroke(colours.free, 1, () => pen.rect(...area), area[2] < 0 ? [5, 4] : []);
  }
}

function paint() {
  const { canvas } = pen;
  const [width, height] = [view.width, view.height].map((size) =>
    Math.round(size * devicePixelRatio),
  );
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  Object.assign(pen, {
    fillStyle: colours.paper,
    font: "12px system-ui, sans-serif",
    textBaseline: "middle",
  });
  pen.fillRect(0, 0, view.width + 1, view.height + 1);
  paintGrid();
  const labels = paintDimensions();
  paintGeometry();
  scene.boxes = [...labels, ...paintSymbols(labels)];
  paintOverlay(store.overlay);
}

/** For profilers and the benchmark. A message posted in a frame arrives once that is rendered. */
const rendered = new MessageChannel();
rendered.port1.onmessage = ({ data }) => {
  performance.measure("pointer-to-paint", { start: data });
  performance.clearMeasures("pointer-to-paint");
};

function schedule() {
  if (scene.due) return;
  scene.due = true;
  requestAnimationFrame(() => {
    scene.due = false;
    paint();
    if (scene.moved !== null) rendered.port2.postMessage(scene.moved);
    scene.moved = null;
  });
}

function followPixelRatio() {
  matchMedia(`(resolution: ${devicePixelRatio}dppx)`).addEventListener("change", followPixelRatio, {
    once: true,
  });
  schedule();
}

export function startPainting() {
  on("sketch frame view selection blockers hover overlay settings", schedule);
  new ResizeObserver(([{ contentRect }]) => {
    resize(contentRect.width, contentRect.height);
    paint();
  }).observe(pen.canvas);
  followPixelRatio();
}
