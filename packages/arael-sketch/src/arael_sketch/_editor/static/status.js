// The bar at the bottom.

import { byId, setText } from "./dom.js";
import { on, store } from "./store.js";

function showSketch() {
  const { dof, bounds, file } = store.sketch;
  const fixed = dof === 0 && bounds !== null;
  const count = `${dof} ${dof === 1 ? "degree" : "degrees"} of freedom`;
  setText(byId("dof"), fixed ? `Fully constrained · ${count}` : count);
  byId("dof").classList.toggle("fixed", fixed);
  setText(byId("file"), file.modified ? `${file.name} (unsaved)` : file.name);
  document.title = `${file.modified ? "• " : ""}${file.name} – arael-sketch`;
}

function showHint() {
  const { hover, hint, sketch } = store;
  const relation = sketch.constraints[hover] ?? sketch.dimensions[hover];
  setText(
    byId("hint"),
    relation ? `${hover}: ${relation.kind} ${relation.operands.join(" ")}` : (hover ?? hint),
  );
}

export function startStatus() {
  on("sketch", showSketch);
  on("hint hover", showHint);
}
