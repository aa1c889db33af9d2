// Strokes on a 24 by 24 grid, for the toolbar and for the symbols on the sketch.

const ring = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;
const dot = (x, y) => ring(x, y, 1.4) + ring(x, y, 0.4);

export const ICONS = {
  open: "M3 19V5h6l2 3h8v3M3 19l3-8h16l-3 8z",
  save: "M4 4h13l3 3v13H4zM8 4v5h7V4M8 20v-7h8v7",
  export: "M12 4v11M8 11l4 4 4-4M4 16v4h16v-4",
  undo: "M8 5L4 9l4 4M4 9h11a5 5 0 0 1 0 10h-5",
  redo: "M16 5l4 4-4 4M20 9H9a5 5 0 0 0 0 10h5",
  select: "M6 3l13 10-6 1-3 6z",
  line: `M5 19L19 5${dot(5, 19)}${dot(19, 5)}`,
  rectangle: `M4 6h16v12H4z${dot(4, 18)}${dot(20, 6)}`,
  circle: ring(12, 12, 8.5) + ring(12, 12, 0.6),
  arc: `M5 19A14 14 0 0 1 19 5${dot(5, 19)}${dot(19, 5)}`,
  point: `${dot(12, 12)}M12 4v3M12 17v3M4 12h3M17 12h3`,
  dimension: "M3 6v12M21 6v12M4 12h16M8 9l-4 3 4 3M16 9l4 3-4 3",
  diameter: `${ring(12, 12, 7)}M4 20L20 4`,
  slot: "M8 7h8a5 5 0 0 1 0 10H8A5 5 0 0 1 8 7zM8 12h.1M16 12h.1",
  center_arc: `M20 18A14 14 0 0 0 6 4M6 18h5M14 18h3${dot(6, 18)}`,
  import: "M12 15V4M8 8l4-4 4 4M4 16v4h16v-4",
  fillet: "M5 20v-6a9 9 0 0 1 9-9h6M5 7V5h2",
  chamfer: "M5 20v-7l8-8h7M5 7V5h2",
  trim: "M11 3v18M3 12h8M15 9l6 6M21 9l-6 6",
  extend: "M20 3v18M3 12h7M13 12h4M14 9l3 3-3 3",
  offset: "M3 15L15 3M9 21L21 9M10 10l4 4",
  mirror: "M12 3v18M9 7v10H3zM15 7v10h6z",
  rotated: ring(12, 5.5, 2.5) + ring(5.5, 16, 2.5) + ring(18.5, 16, 2.5) + ring(12, 12.5, 0.5),
  shifted: ring(4.5, 12, 2.5) + ring(12, 12, 2.5) + ring(19.5, 12, 2.5),
  equidistant: "M5 19V5h14M3 12h4M12 3v4",
  copy: "M9 9h11v11H9zM5 15H4V4h11v1",
  paste: "M8 5H5v16h14V5h-3M8 3h8v4H8z",
  horizontal: "M4 12h16M4 10v4M20 10v4",
  vertical: "M12 4v16M10 4h4M10 20h4",
  coincident: `M4 20l8-8 9 3${ring(12, 12, 2.4)}${dot(12, 12)}`,
  point_on: `M3 17L21 7${ring(12, 12, 2.4)}${dot(12, 12)}`,
  concentric: ring(12, 12, 8) + ring(12, 12, 3.5),
  parallel: "M5 19l7-14M12 19l7-14",
  perpendicular: "M4 19h16M12 19V5",
  equal: "M5 9h14M5 15h14",
  tangent: `${ring(12, 14, 6.5)}M3 7.5h18`,
  collinear: "M3 21l6-6M15 9l6-6M11.6 12.4l.8-.8",
  midpoint: "M3 16h18M12 7l5 9H7z",
  symmetry: "M12 3v3M12 10.5v3M12 18v3M4 8l4 4-4 4zM20 8l-4 4 4 4z",
  lock: "M6 11h12v9H6zM8.5 11V8a3.5 3.5 0 0 1 7 0v3",
  style: "M3 6h18M3 12h4M10 12h4M17 12h4M3 18h6M12 18h.1M15 18h6",
  construction: "M4 8V4h4M16 4h4v4M20 16v4h-4M8 20H4v-4M8 16l2.5-2.5M13.5 10.5L16 8",
  delete: "M4 7h16M9 7V4h6v3M6 7l1 13h10l1-13M10 11v5M14 11v5",
  fit: "M4 9V4h5M15 4h5v5M20 15v5h-5M9 20H4v-5M9 9h6v6H9z",
  grid: "M4 9h16M4 15h16M9 4v16M15 4v16",
  symbols: "M4 4h16v16H4zM8 16h8M12 16V8",
  theme: "M20 14.5A8.5 8.5 0 1 1 9.5 4a7 7 0 0 0 10.5 10.5z",
  sidebar: `M4 8h8M17 8h3M4 16h3M12 16h8${ring(14.5, 8, 2.5)}${ring(9.5, 16, 2.5)}`,
  console: "M3 5h18v14H3zM7 9l3 3-3 3M13 15h4",
};

export function icon(name) {
  const [svg, path] = ["svg", "path"].map((tag) =>
    document.createElementNS("http://www.w3.org/2000/svg", tag),
  );
  svg.setAttribute("viewBox", "0 0 24 24");
  svg.ariaHidden = "true";
  path.setAttribute("d", ICONS[name]);
  svg.append(path);
  return svg;
}
