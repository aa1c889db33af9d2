// Vectors are [x, y] pairs.

export const TURN = 2 * Math.PI;
export const plus = (a, b, times = 1) => [a[0] + times * b[0], a[1] + times * b[1]];
export const minus = (a, b) => plus(a, b, -1);
export const dot = (a, b) => a[0] * b[0] + a[1] * b[1];
export const cross = (a, b) => a[0] * b[1] - a[1] * b[0];
export const distance = (a, b) => Math.hypot(a[0] - b[0], a[1] - b[1]);
export const between = (a, b, share = 0.5) => plus(a, minus(b, a), share);
export const heading = (a, b) => Math.atan2(b[1] - a[1], b[0] - a[0]);
export const polar = (from, angle, reach) => plus(from, [Math.cos(angle), Math.sin(angle)], reach);
export const wrapped = (angle) => ((angle % TURN) + TURN) % TURN;
export const radians = (angle) => (angle * Math.PI) / 180;
export const degrees = (angle) => (angle * 180) / Math.PI;

/** The item that `measure` finds smallest, if any is below `limit`. */
export function least(items, measure, limit = Infinity) {
  let [best, smallest] = [undefined, limit];
  for (const item of items) {
    const size = measure(item);
    if (size < smallest) [best, smallest] = [item, size];
  }
  return best;
}
