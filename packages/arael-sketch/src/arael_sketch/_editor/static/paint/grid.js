import { short } from "../dom.js";
import { colours, settings } from "../settings.js";
import { toScreen, toSketch, view } from "../view.js";
import { pen } from "./pen.js";

const CLOSEST = 14; // pixels between lines

/** The step is 1, 2 or 5 times a power of ten, and the strong lines fall on round numbers. */
function spacing() {
  const decade = 10 ** Math.floor(Math.log10(CLOSEST / view.zoom));
  const factor = [1, 2, 5, 10].find((times) => times * decade * view.zoom >= CLOSEST) ?? 10;
  return [factor * decade, factor === 5 ? 4 : 5];
}

function rule(axis, pixel, colour) {
  const ratio = devicePixelRatio;
  const [at, width] = [Math.round(pixel * ratio) / ratio, Math.max(1, Math.floor(ratio)) / ratio];
  pen.fillStyle = colour;
  if (axis) pen.fillRect(0, at, view.width, width);
  else pen.fillRect(at, 0, width, view.height);
}

function label(axis, pixel, value) {
  pen.fillStyle = colours.axis;
  pen.textAlign = "left";
  pen.fillText(short(value), ...(axis ? [5, pixel - 8] : [pixel + 4, view.height - 9]));
}

export function paintGrid() {
  const [step, every] = spacing();
  const low = toSketch([0, view.height]);
  const lines = [view.width, view.height].flatMap((pixels, axis) =>
    Array.from({ length: settings.grid ? pixels / (step * view.zoom) + 1 : 0 }, (_, k) => {
      const index = Math.ceil(low[axis] / step) + k;
      const value = index * step;
      return { axis, value, pixel: toScreen([value, value])[axis], strong: index % every === 0 };
    }),
  );
  const strong = lines.filter((line) => line.strong);
  for (const { axis, pixel } of lines) rule(axis, pixel, colours.grid);
  for (const { axis, pixel } of strong) rule(axis, pixel, colours.major);
  for (const axis of [0, 1]) rule(axis, toScreen([0, 0])[axis], colours.axis);
  for (const { axis, pixel, value } of strong) {
    if (axis ? pixel < view.height - 20 : pixel > 30) label(axis, pixel, value);
  }
}
