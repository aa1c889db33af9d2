// The server says where an annotation lies; arrows and text are sized here, in pixels.

import { distance, heading, least, polar } from "../plane.js";
import { colours } from "../settings.js";
import { store } from "../store.js";
import { toScreen, view } from "../view.js";
import { emphasis, fill, isVisible, pen, polyline, stroke } from "./pen.js";
import { Room } from "./room.js";

const ARROW = 9;
const SMALL = 40; // pixels; a smaller dimension gives way where labels would overlap
const BOWED = ["angle", "xangle", "sweep"];

function arrow(tip, angle, colour) {
  fill(colour, () =>
    polyline([tip, polar(tip, angle + 0.3, ARROW), polar(tip, angle - 0.3, ARROW)]),
  );
}

/** It leaves a gap at the geometry and passes the dimension line a little. */
function extension([from, to]) {
  const angle = heading(from, to);
  if (distance(from, to) > 5) polyline([polar(from, angle, 5), polar(to, angle, 4)]);
}

function leader([center, rim], label, width, colour) {
  const side = label[0] >= center[0] ? 1 : -1;
  const shoulder = [label[0] + 8 * side, label[1]];
  stroke(colour, 1, () => polyline([rim, label, shoulder]));
  arrow(rim, heading(rim, label), colour);
  return { at: [shoulder[0] + (side * width) / 2, label[1]], angle: 0 };
}

function span({ kind, annotation }, path, label, width, colour) {
  const ends = [
    [path[0], path[1]],
    [path.at(-1), path.at(-2)],
  ];
  const length = distance(path[0], path.at(-1));
  const bowed = BOWED.includes(kind);
  const cramped = length < 3 * ARROW;
  stroke(colour, 1, () => {
    polyline(path);
    for (const pair of annotation.extensions) extension(pair.map(toScreen));
    if (Math.abs(annotation.along) > 0.5)
      polyline([least([path[0], path.at(-1)], (end) => distance(end, label)), label]);
  });
  for (const [tip, next] of ends) arrow(tip, heading(tip, next) + (cramped ? Math.PI : 0), colour);
  if (bowed) return { at: label, angle: 0 };
  const slope = heading(path[0], path[1]);
  const angle = slope - Math.PI * Math.round(slope / Math.PI + 0.01); // never upside down
  const tight = Math.abs(annotation.along) <= 0.5 && length < width + 2 * ARROW + 4;
  return { at: tight ? polar(label, angle - Math.PI / 2, 14) : label, angle };
}

/** Returns the box of the label: its middle `at`, `angle`, `width` and `height`; and the `lines`. */
export function paintDimension(dimension, colour) {
  const { text, path, label, extensions } = dimension.annotation;
  const [pixels, place] = [path.map(toScreen), toScreen(label)];
  const width = pen.measureText(text).width + 8;
  const isRadius = ["radius", "diameter"].includes(dimension.kind);
  const { at, angle } = isRadius
    ? leader(pixels, place, width, colour)
    : span(dimension, pixels, place, width, colour);
  if (isVisible(at, width)) {
    pen.save();
    pen.translate(...at);
    pen.rotate(angle);
    pen.fillStyle = colours.paper;
    pen.fillRect(-width / 2, -8, width, 16);
    pen.fillStyle = colour;
    pen.textAlign = "center";
    pen.fillText(text, 0, 0.5);
    pen.restore();
  }
  const lines = isRadius
    ? [[pixels[1], place]]
    : [
        ...extensions.map((pair) => pair.map(toScreen)),
        ...pixels.slice(1).map((pixel, k) => [pixels[k], pixel]),
      ];
  return { at, angle, width, height: 18, lines };
}

export function paintDimensions() {
  const [room, boxes] = [new Room(), []];
  for (const [name, dimension] of Object.entries(store.sketch.dimensions)) {
    const marked = emphasis(name) ?? (dimension.broken ? colours.error : undefined);
    const { path, label } = dimension.annotation;
    const isSmall = distance(path[0], path.at(-1)) * view.zoom < SMALL;
    if (dimension.stale || (!marked && isSmall && !room.isFree(toScreen(label), 12))) continue;
    room.take(toScreen(label), isSmall ? 18 : 9);
    const colour = marked ?? colours[dimension.derived ? "muted" : "dimension"];
    boxes.push({ name, ...paintDimension(dimension, colour) });
  }
  return boxes;
}
