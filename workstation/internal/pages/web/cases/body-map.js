// The front and the back of a body, with a pin for each finding.
import { h, svg } from "../lib/dom.js";
import { capital } from "../lib/format.js";
import { input, select } from "../lib/forms.js";

const width = 100, height = 220;
const sides = ["front", "back"];

/** The right half of the outline. It is mirrored. */
const half = "M50 4C57 4 61 9 61 16C61 22 59 26 56 29V34C60 37 68 38 73 41C78 44 79 50 80 58L84 82L91 108C94 112 97 118 96 121L92 119L93 128C90 130 86 128 85 124L84 111L75 86L71 64"
  + "L68 86C68 94 72 102 72 114C72 128 69 142 67 156C69 168 67 186 63 202L68 213C65 217 58 216 55 214L56 201C54 188 53 172 55 156L51 120H50";
const marks = { front: "M44 15h3M53 15h3M47 24q3 2 6 0M40 41l8 2M60 41l-8 2M50 91v2", back: "M50 38v62M44 48q-1 12-8 14M56 48q1 12 8 14M50 106v12M36 120q8 4 14-2q6 6 14 2" };

/** @param {string} side @param {import("../lib/dom.js").Child} pins @param {import("../lib/dom.js").Attributes} attributes */
function figure(side, pins, attributes = {}) {
  const [left, right] = side === "front" ? ["R", "L"] : ["L", "R"];
  return h("figure", {}, svg("svg", { viewBox: `0 0 ${width} ${height}`, "aria-hidden": true, ...attributes },
    svg("path", { class: "body", d: half }), svg("path", { class: "body", d: half, transform: `translate(${width}) scale(-1 1)` }),
    svg("path", { class: "marks", d: marks[/** @type {"front"} */ (side)] }), svg("text", { x: 8, y: 20 }, left), svg("text", { x: 92, y: 20 }, right), pins),
  h("figcaption.muted", {}, capital(side)));
}

/** @param {number} x @param {number} y @param {string | number} label @param {() => unknown} [click] */
const pin = (x, y, label, click) => svg("g", { class: "pin", transform: `translate(${x * width} ${y * height})`, click }, svg("circle", { r: 5.5 }), svg("text", { y: 2.4 }, label));

/** The table beside it has the same, for a keyboard or a screen reader. @param {API.Finding[]} findings @param {(finding: API.Finding) => unknown} choose */
export const bodyMap = (findings, choose) => h("div.body-map", {}, sides.map((side) => figure(side, findings.map((f, i) =>
  f.body_map_orientation === side && !f.entered_in_error && pin(f.body_map_x ?? 0, f.body_map_y ?? 0, i + 1, () => choose(f))))));

/** A map to click on, and the same place as fields. @param {API.Finding} [known] */
export function placeFields(known) {
  const percent = (/** @type {number | undefined} */ share) => ({ type: "number", min: 0, max: 100, step: "any", value: share === undefined ? "" : Number((share * 100).toFixed(4)) });
  const fields = [select("side", "Side of the map", [["", "None"], ...sides], known?.body_map_orientation), input("x", "From the left, %", percent(known?.body_map_x)),
    input("y", "From the top, %", percent(known?.body_map_y))];
  const [side, x, y] = fields.map((field) => /** @type {HTMLInputElement} */ (field.querySelector("input, select"))), map = h("div.body-map");
  /** @param {string} clicked @param {MouseEvent} event */
  function place(clicked, { currentTarget, clientX, clientY }) {
    const box = /** @type {Element} */ (currentTarget).getBoundingClientRect();
    [side.value, x.value, y.value] = [clicked, (100 * (clientX - box.x) / box.width).toFixed(1), (100 * (clientY - box.y) / box.height).toFixed(1)];
    draw();
  }
  const draw = () => map.replaceChildren(...sides.map((name) =>
    figure(name, side.value === name && pin(Number(x.value) / 100, Number(y.value) / 100, ""), { click: (/** @type {MouseEvent} */ event) => place(name, event) })));
  draw();
  return h("div.placing", { input: draw }, map, h("div.stack", {}, fields));
}

/** @param {import("../lib/forms.js").Answers} answers */
export function placeOf(answers) {
  const share = (/** @type {string} */ name) => (answers.text("side") && answers.text(name) ? Number(answers.text(name)) / 100 : undefined);
  return { body_map_orientation: answers.text("side"), body_map_x: share("x"), body_map_y: share("y") };
}
