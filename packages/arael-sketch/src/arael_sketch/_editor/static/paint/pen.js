// Drawing in CSS pixels.

import { byId } from "../dom.js";
import { TURN } from "../plane.js";
import { colours } from "../settings.js";
import { anglesOf } from "../shapes.js";
import { store } from "../store.js";
import { toScreen, view } from "../view.js";

export const pen = byId("canvas").getContext("2d", { alpha: false });

export function polyline(pixels) {
  pen.moveTo(...pixels[0]);
  for (let k = 1; k < pixels.length; k++) pen.lineTo(...pixels[k]);
}

export function disc([x, y], radius) {
  pen.moveTo(x + radius, y);
  pen.arc(x, y, radius, 0, TURN);
}

export function trace(entity) {
  if (entity.kind === "line") return polyline([toScreen(entity.p1), toScreen(entity.p2)]);
  const [[x, y], [start, sweep]] = [toScreen(entity.center), anglesOf(entity)];
  const radius = entity.radius * view.zoom;
  pen.moveTo(x + radius * Math.cos(start), y - radius * Math.sin(start));
  pen.arc(x, y, radius, -start, -start - sweep, sweep > 0);
}

export function stroke(colour, width, draw, dashes = []) {
  pen.strokeStyle = colour;
  pen.lineWidth = width;
  pen.setLineDash(dashes);
  pen.beginPath();
  draw();
  pen.stroke();
}

export function fill(colour, draw) {
  pen.fillStyle = colour;
  pen.beginPath();
  draw();
  pen.fill();
}

export function translucent(alpha, draw) {
  pen.globalAlpha = alpha;
  draw();
  pen.globalAlpha = 1;
}

export const isVisible = ([x, y], margin = 20) =>
  x > -margin && y > -margin && x < view.width + margin && y < view.height + margin;

/** The colour of a constraint or a dimension that stands out, if it does. */
export function emphasis(name) {
  if (store.hover === name) return colours.selected;
  if (store.blockers.includes(name)) return colours.error;
  return store.selection.includes(name) ? colours.selected : undefined;
}
