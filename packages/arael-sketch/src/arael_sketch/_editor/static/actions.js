// Everything that a button or a key can do, in the groups of the toolbar.

import { run, select } from "./commands.js";
import { isConsoleOpen, showConsole } from "./console.js";
import { byId } from "./dom.js";
import * as edits from "./edits.js";
import { editDimension } from "./field.js";
import { chooseDrawing, chooseFile, save } from "./files.js";
import { interrupt, stepBack, useTool } from "./pointer.js";
import { settings, toggle } from "./settings.js";
import { selectedEntities, store } from "./store.js";
import { clipboard, copySelection } from "./tools/modify.js";
import { fit } from "./view.js";

const action = (id, label, keys, perform, more) => ({ id, label, keys, perform, ...more });

const tool = (id, label, key, more) =>
  action(id, label, key ? [key] : [], () => useTool(id), {
    isOn: () => store.tool === id,
    ...more,
  });

const OF_SELECTION = {
  isEnabled: () => selectedEntities().length > 0,
  detail: () => "Select the geometry first.",
};

const setting = (id, label, keys) =>
  action(id, label, keys, () => toggle(id), { isOn: () => settings[id] });

function travel(id, label, keys) {
  const perform = () => {
    if (!interrupt()) run(id);
  };
  return action(id, label, keys, perform, {
    isEnabled: () => Boolean(store.sketch[id]),
    detail: () => store.sketch[id],
  });
}

/** An edit of the selection. It is enabled where `script` gives one. */
function edit(id, label, keys, needs, script, { keepsSelection = false } = {}) {
  const perform = async () => {
    const selection = store.selection.join();
    const done = await run(script(), { group: `${id} ${store.selection.join(" ")}`.slice(0, 80) });
    if (done && !keepsSelection && selection === store.selection.join()) select([]);
  };
  return action(id, label, keys, perform, {
    isEnabled: () => Boolean(script()),
    detail: () => `Select ${needs}.`,
  });
}

const pair = (id, label, keys, needs, ...others) =>
  edit(id, label, keys, needs, () => edits.pairwise(id, ...others));

export const TOOLBAR = [
  [
    action("open", "Open", ["Ctrl+O"], chooseFile),
    action("save", "Save", ["Ctrl+S"], () => save()),
    action("import", "Import a DXF file", [], chooseDrawing),
    action("export", "Export", [], () => byId("exports").showPopover()),
  ],
  [travel("undo", "Undo", ["Ctrl+Z"]), travel("redo", "Redo", ["Ctrl+Shift+Z", "Ctrl+Y"])],
  [
    tool("select", "Select", "S"),
    tool("line", "Line", "L"),
    tool("rectangle", "Rectangle", "R"),
    tool("circle", "Circle", "O"),
    tool("arc", "Arc", "A"),
    tool("center_arc", "Arc about a centre", "Shift+A"),
    tool("slot", "Slot", "Shift+O"),
    tool("point", "Point", "P"),
    tool("dimension", "Dimension", "D"),
    tool("diameter", "Diameter, or distance to an edge", "Shift+D"),
  ],
  [
    edit("horizontal", "Horizontal", ["H"], "lines, or two points", () =>
      edits.level("horizontal"),
    ),
    edit("vertical", "Vertical", ["V"], "lines, or two points", () => edits.level("vertical")),
    pair(
      "coincident",
      "Coincident",
      ["C"],
      "two points, a point and a curve, or two circles",
      "point_on",
      "concentric",
    ),
    pair("parallel", "Parallel", ["Shift+P"], "two or more lines"),
    pair("perpendicular", "Perpendicular", ["Shift+L"], "two lines"),
    pair("equal", "Equal", ["E"], "two or more lines, or arcs and circles"),
    pair("tangent", "Tangent", ["T"], "an arc or a circle, and another curve"),
    pair("collinear", "Collinear", ["Shift+C"], "two or more lines"),
    edit("midpoint", "Midpoint", ["M"], "a point, and a line or an arc", edits.midpoint),
    edit(
      "symmetry",
      "Symmetry",
      ["Y"],
      "two points, lines or arcs, then the mirror line",
      edits.symmetry,
    ),
    edit("lock", "Lock or unlock", ["K"], "points", edits.lock),
  ],
  [
    edit("style", "Line style", ["X"], "curves", edits.nextStyle, { keepsSelection: true }),
    edit("construction", "Construction", ["Q"], "curves", edits.construction, {
      keepsSelection: true,
    }),
    edit(
      "delete",
      "Delete",
      ["Delete", "Backspace"],
      "geometry, symbols or dimensions",
      edits.deletion,
    ),
  ],
  [
    action("fit", "Fit", ["F"], fit),
    setting("grid", "Grid", ["G"]),
    setting("symbols", "Constraint symbols", []),
    action("theme", "Light or dark", [], () => toggle("dark")),
    setting("sidebar", "Parameters", []),
    action("console", "Commands", ["/"], (byKey) => showConsole(byKey || !isConsoleOpen()), {
      isOn: isConsoleOpen,
    }),
  ],
];

export const PALETTE = [
  [
    tool("fillet", "Fillet", "Shift+F"),
    tool("chamfer", "Chamfer", "Shift+H"),
    tool("trim", "Trim", "Shift+T"),
    tool("extend", "Extend", "Shift+E"),
  ],
  [
    tool("offset", "Offset"),
    tool("mirror", "Mirror", "Shift+M", OF_SELECTION),
    tool("rotated", "Circular pattern", null, OF_SELECTION),
    tool("shifted", "Linear pattern", null, OF_SELECTION),
  ],
  [
    action("copy", "Copy", ["Ctrl+C"], copySelection, OF_SELECTION),
    tool("paste", "Paste", "Ctrl+V", {
      isEnabled: () => Boolean(clipboard()),
      detail: () => "Copy something first.",
    }),
  ],
];

export const ACTIONS = [
  ...PALETTE.flat(),
  ...TOOLBAR.flat(),
  action("cancel", "Cancel", ["Escape"], stepBack),
  action("all", "Select all", ["Ctrl+A"], () => select(Object.keys(store.sketch.entities))),
  action("value", "Edit the dimension", ["Enter"], () => editDimension(store.selection[0]), {
    isEnabled: () => store.selection[0] in store.sketch.dimensions,
  }),
];
