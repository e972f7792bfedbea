import { h } from "../lib/dom.js";
import { tell } from "../lib/forms.js";
import { table } from "../lib/widgets.js";

/** @typedef {{ name: string, key: string, icon: import("../lib/icons.js").Icon, shape?: string, points?: number, measures?: boolean }} Tool */

/** @type {Tool[]} */
export const tools = [
  { name: "Scroll", key: "s", icon: "layers" }, { name: "Window", key: "w", icon: "contrast" }, { name: "Pan", key: "p", icon: "move" }, { name: "Zoom", key: "z", icon: "zoom" },
  { name: "Length", key: "l", icon: "ruler", shape: "line", points: 2, measures: true }, { name: "Angle", key: "g", icon: "angle", shape: "angle", points: 3, measures: true },
  { name: "Area", key: "e", icon: "ellipse", shape: "ellipse", points: 2, measures: true },
  { name: "Arrow", key: "a", icon: "arrow", shape: "arrow", points: 2 }, { name: "Box", key: "b", icon: "box", shape: "box", points: 2 },
  { name: "Note", key: "n", icon: "text", shape: "text", points: 1 },
];

/** Centre and width, in Hounsfield units. @type {Record<string, number[]>} */
export const presets = { "Soft tissue": [40, 400], Lung: [-600, 1500], Bone: [400, 1800], Brain: [40, 80] };

const shortcuts = [
  ["Arrows", "Use the tool: scroll, set the window, pan, zoom, or move the crosshair. With Shift, ten times as far."],
  ["Enter", "Place a point at the crosshair"], ["Esc", "Drop the points placed so far"], ["Page Up, Page Down", "The previous or the next image; so does the wheel"],
  ["Home, End", "The first or the last image"], ["[ ]", "The previous or the next series"], ["Space", "Play or stop the cine"], ["+ -", "Zoom; so do two fingers, and the wheel with Ctrl"],
  ["1 to 4", `CT windows: ${Object.keys(presets).join(", ").toLowerCase()}`], ["I, R", "Invert, reset"], ["T, F", "Turn, flip"], ["0", "One of the image's pixels on each of the display's"], ["O", "Hide or show overlays and shutters"],
  [tools.map(({ key }) => key.toUpperCase()).join(" "), tools.map(({ name }) => name).join(", ")], ["Right, middle button", "Set the window, pan"],
];

export const showShortcuts = () => tell("Keys, while the image has the focus",
  table(shortcuts, "", ["Key", ([key]) => h("kbd", {}, key), "tight"], ["Does", ([, does]) => does]), "wide");
