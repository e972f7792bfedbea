// The text around an image.
import { number } from "../lib/format.js";
import { h } from "../lib/dom.js";
import { depthOf } from "./space.js";

/** @import { Stage } from "./stage.js" */

/** @param {string} side */
const opposite = (side) => "RLPAFH"["LRAPHF".indexOf(side)];

/** Returns the patient's sides at the left and at the top of the screen. @param {string[]} facing @param {import("./stage.js").View} view */
function sidesOf([right, foot], { turns, flipped }) {
  for (let i = 0; i < turns; i++) [right, foot] = [opposite(foot), right];
  return [flipped ? right : opposite(right), opposite(foot)];
}

/** @param {(string | false | undefined | 0)[]} parts */
const joined = (...parts) => parts.filter(Boolean).join(" · ");

/** @param {Stage} stage @param {string} title @param {string} place @param {string} [when] Said of a study other than the one that was opened. */
export function corners(stage, title, place, when) {
  const { frame, view, window: [centre, width] } = stage, digits = width < 10 ? 3 : 0;
  if (!frame) return when && h("span.top.left", {}, h("strong", {}, when));
  const [left, top] = frame.facing ? sidesOf(frame.facing, view) : [], depth = depthOf(frame), projection = joined(frame.side, frame.view);
  const greys = frame.table && !view.window ? "The file's own greys" : `W ${number(width, digits)}  L ${number(centre, digits)} ${frame.unit ?? ""}`;
  const hasTrim = frame.shutter || frame.overlays?.length, leftOut = [...frame.not_applied ?? [], ...hasTrim && !stage.trimmed ? ["Overlays and shutters"] : []];
  return [
    h("span.top.left", {}, when && h("strong", {}, when), title, projection && h("strong", {}, projection)),
    h("span.top.right", {}, place, depth !== undefined && h("div", {}, `Position ${number(depth + 0, 1)} mm`)),
    h("span.bottom.left", {}, leftOut.length > 0 && h("strong", {}, `Not applied: ${leftOut.join("; ").toLowerCase()}`), joined(greys, frame.function === "sigmoid" && !frame.table && "sigmoid")),
    h("span.bottom.right", {}, joined(view.flipped && "Flipped", view.turns && `Turned ${90 * (view.flipped ? 4 - view.turns : view.turns)}°`, frame.lossy && "Lossy",
      !frame.calibration && "Not calibrated", `${frame.columns} × ${frame.rows}`, `${number(100 * stage.magnification)}%`)),
    left && [h("span.middle.left", {}, left), h("span.top.centre", {}, top)],
  ];
}

/** Says what is at a point of the image. @param {Stage} stage @param {number[] | undefined} point */
export function valueAt({ frame }, point) {
  const [x, y] = (point ?? [-1, -1]).map(Math.floor);
  if (!frame || !(x >= 0 && y >= 0 && x < frame.columns && y < frame.rows)) return "";
  const at = y * frame.columns + x, value = frame.values[at] * frame.slope + frame.intercept;
  return `${x}, ${y}: ${frame.encoding === "rgb" ? `RGB ${frame.values.subarray(3 * at, 3 * at + 3).join(", ")}` : `${Number(value.toPrecision(6))} ${frame.unit ?? ""}`.trim()}`;
}
