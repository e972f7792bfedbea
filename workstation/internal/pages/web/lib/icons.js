import { svg } from "./dom.js";

/** @param {number} x @param {number} y @param {number} r */
const circle = (x, y, r) => `M${x - r} ${y}a${r} ${r} 0 1 0 ${2 * r} 0a${r} ${r} 0 1 0 ${-2 * r} 0`;

const paths = {
  rings: circle(12, 12, 9) + circle(12, 12, 4),
  list: "M9 6h11M9 12h11M9 18h11M4 6h1M4 12h1M4 18h1",
  person: circle(12, 8, 4) + "M4 21c0-9 16-9 16 0",
  people: circle(9, 8, 3.5) + "M2 20c0-8 14-8 14 0M16 5c4 0 4 6 0 6M19 15c2 1 3 3 3 5",
  held: circle(12, 12, 9) + "M10 9v6M14 9v6",
  consent: "M6 3h9l4 4v14H6zM9 14l2.5 2.5L16 11",
  merge: "M6 3v4c0 5 6 4 6 9v5M18 3v4c0 5-6 4-6 9",
  send: "M12 15V3M8 7l4-4 4 4M4 13v8h16v-8",
  lock: "M5 11h14v10H5zM8 11V7c0-5 8-5 8 0v4",
  clock: "M12 3a9 9 0 1 0 0 18 9 9 0 0 0 0-18M12 7v5l3 2",
  device: "M3 4h18v12H3zM8 20h8M12 16v4",
  globe: circle(12, 12, 9) + "M3 12h18M12 3c-5 5-5 13 0 18c5-5 5-13 0-18",
  shield: "M12 3l8 3v6c0 5-4 8-8 9c-4-1-8-4-8-9V6zM9 12l2 2 4-4",
  bolt: "M13 3L5 14h6l-1 7 9-11h-6z",
  key: circle(8, 15, 4) + "M11 12l9-9M16 7l3 3",
  folder: "M3 6h7l2 3h9v11H3z",
  grid: "M4 4h7v7H4zM13 4h7v7h-7zM4 13h7v7H4zM13 13h7v7h-7z",
  back: "M14 6l-6 6 6 6",
  layers: "M12 4l9 5-9 5-9-5zM3 14l9 5 9-5",
  contrast: circle(12, 12, 9) + "M12 3v18M12 8h7M12 12h9M12 16h7",
  move: "M12 3v18M3 12h18M9 6l3-3 3 3M9 18l3 3 3-3M6 9l-3 3 3 3M18 9l3 3-3 3",
  zoom: circle(10, 10, 6) + "M15 15l6 6M8 10h4M10 8v4",
  ruler: "M3 16L16 3l5 5L8 21zM8 11l2 2M12 7l2 2",
  angle: "M17 4L4 20h17M10 13c2 2 3 4 3 7",
  ellipse: "M3 12a9 6.5 0 1 0 18 0a9 6.5 0 1 0-18 0",
  arrow: "M19 5L5 19M5 11v8h8",
  box: "M4 6h16v12H4z",
  text: "M5 7V5h14v2M12 5v14M9 19h6",
  invert: "M4 4h16v16H4zM20 4L4 20M20 10L10 20M20 16l-4 4",
  reset: "M4 4v5h5M4 9c4-9 17-5 16 4c-1 8-12 10-15 3",
  turn: "M4 11h10v9H4zM10 5h5c3 0 5 2 5 5v3M17 11l3 3 3-3",
  flip: "M12 3v18M9 7v10H3zM15 7v10h6z",
  actual: "M5 9l2-2v10M16 9l2-2v10M12 10v.5M12 14v.5",
  overlay: "M4 4h16v16H4z" + circle(12, 12, 4),
  play: "M8 5l11 7-11 7z",
  keyboard: "M2 6h20v12H2zM6 10h1M11 10h1M16 10h1M7 14h10",
};

/** @typedef {keyof typeof paths} Icon */

/** @param {Icon} name */
export const icon = (name) => svg("svg", { class: "icon", viewBox: "0 0 24 24", "aria-hidden": true }, svg("path", { d: paths[name] }));
