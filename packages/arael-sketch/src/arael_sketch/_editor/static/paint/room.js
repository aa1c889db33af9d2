// Which parts of the screen are taken, in square cells.

import { between, distance } from "../plane.js";
import { lengthOf, pointAlong } from "../shapes.js";
import { toScreen, view } from "../view.js";

const CELL = 3;
const MOST_SAMPLES = 400; // of one curve, however far the view is zoomed in

export class Room {
  #columns = Math.ceil(view.width / CELL);
  #rows = Math.ceil(view.height / CELL);
  #taken = new Uint8Array(this.#columns * this.#rows);

  /** Whether `test` holds for any cell on the screen within `reach` pixels of a place. */
  #some([x, y], reach, test) {
    const left = Math.max(0, Math.floor((x - reach) / CELL));
    const top = Math.max(0, Math.floor((y - reach) / CELL));
    const right = Math.min(this.#columns - 1, Math.floor((x + reach) / CELL));
    const bottom = Math.min(this.#rows - 1, Math.floor((y + reach) / CELL));
    for (let row = top; row <= bottom; row++) {
      for (let column = left; column <= right; column++) {
        if (test(row * this.#columns + column)) return true;
      }
    }
    return false;
  }

  #mark = (cell) => {
    this.#taken[cell] = 1;
  };

  isFree(pixel, reach) {
    return !this.#some(pixel, reach, (cell) => this.#taken[cell]);
  }

  take(pixel, reach) {
    this.#some(pixel, reach, this.#mark);
  }

  #takeAlong(pixelAt, length, reach) {
    const count = Math.min(MOST_SAMPLES, Math.ceil(length / (2 * CELL)) + 1);
    for (let k = 0; k <= count; k++) this.take(pixelAt(k / count), reach);
  }

  takeSegment(a, b, reach = 0) {
    this.#takeAlong((share) => between(a, b, share), distance(a, b), reach);
  }

  takeEntity(entity) {
    const middle = entity.pos ?? entity.center;
    if (middle) this.take(toScreen(middle), 3);
    if (entity.pos) return;
    this.#takeAlong(
      (share) => toScreen(pointAlong(entity, share)),
      lengthOf(entity) * view.zoom,
      0,
    );
  }
}
