// The map between the sketch's units and CSS pixels.

import { between, distance, minus, plus } from "./plane.js";
import { emit, on, store } from "./store.js";

const MARGIN = 64; // pixels
const LETTER = 7;

/** While `fitted`, the view follows the sketch as commands change it. */
export const view = { center: [0, 0], zoom: 8, width: 1, height: 1, fitted: true };

export const toScreen = ([x, y]) => [
  view.width / 2 + (x - view.center[0]) * view.zoom,
  view.height / 2 - (y - view.center[1]) * view.zoom,
];

export const toSketch = ([x, y]) => [
  view.center[0] + (x - view.width / 2) / view.zoom,
  view.center[1] - (y - view.height / 2) / view.zoom,
];

/** Without the digits that are finer than a pixel. */
export function rounded(number) {
  const digits = Math.ceil(Math.log10(view.zoom));
  return digits > 0
    ? Number(number.toFixed(digits))
    : Math.round(number / 10 ** -digits) * 10 ** -digits;
}

const limited = (zoom) => Math.min(1e12, Math.max(1e-12, zoom));

function look(center, zoom, fitted = false) {
  Object.assign(view, { center, zoom: limited(zoom), fitted });
  emit("view");
}

export function pan([dx, dy]) {
  look(plus(view.center, [-dx, dy], 1 / view.zoom), view.zoom);
}

export function zoomAt(pixel, factor) {
  const [anchor, zoom] = [toSketch(pixel), limited(view.zoom * factor)];
  look(plus(anchor, minus(view.center, anchor), view.zoom / zoom), zoom);
}

export function fit() {
  const { bounds, dimensions } = store.sketch;
  if (!bounds) return look([0, 0], 8, true);
  const annotated = Object.values(dimensions).flatMap(({ annotation }) => [
    annotation.label,
    ...annotation.path,
  ]);
  const places = [bounds.slice(0, 2), bounds.slice(2), ...annotated];
  const corner = (pick) => places.reduce((a, b) => [pick(a[0], b[0]), pick(a[1], b[1])]);
  const [low, high] = [corner(Math.min), corner(Math.max)];
  const room = (pixels) => Math.max(pixels - 2 * MARGIN, pixels / 2);
  // The text of a radius lies beside its leader, and has the same size at any zoom.
  const radial = Object.values(dimensions).filter(({ kind }) => /radius|diameter/.test(kind));
  const longest = radial.reduce((most, one) => Math.max(most, one.annotation.text.length), 0);
  const overhang = Math.min(view.width / 8, Math.max(0, LETTER * (longest + 2) - MARGIN));
  const zoom = Math.min(
    room(view.width - 2 * overhang) / (high[0] - low[0]),
    room(view.height) / (high[1] - low[1]),
  );
  look(between(low, high), Number.isFinite(zoom) ? zoom : view.zoom, true);
}

export function resize(width, height) {
  const shift = [(view.width - width) / 2, (view.height - height) / 2];
  Object.assign(view, { width, height });
  if (view.fitted) fit();
  else pan(shift);
}

on("sketch", () => view.fitted && fit());

on("look", ({ center, zoom }) => {
  const box = store.sketch.bounds ?? [0, 0, 0, 0];
  if (!center) look(view.center, zoom);
  else if (!zoom && distance(center, between(box.slice(0, 2), box.slice(2))) * view.zoom < 1e-3)
    fit();
  else look(center, zoom ?? view.zoom);
});
