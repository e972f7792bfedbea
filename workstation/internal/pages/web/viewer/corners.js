// The text around an image.
import { number } from "../lib/format.js";
import { h } from "../lib/dom.js";

/** Names the side of the patient that a direction leads away from. @param {number[]} direction */
function sideBehind(direction) {
  const axis = direction.map(Math.abs).indexOf(Math.max(...direction.map(Math.abs)));
  return ["RL", "AP", "FH"][axis][direction[axis] > 0 ? 0 : 1];
}

/** @param {import("./stage.js").Stage} stage @param {string} title @param {string} place */
export function corners(stage, title, place) {
  const { frame, view, window: [centre, width] } = stage, digits = width < 10 ? 3 : 0;
  return frame && [
    h("span.top.left", {}, title), h("span.top.right", {}, place),
    h("span.bottom.left", {}, `W ${number(width, digits)}  L ${number(centre, digits)} ${frame.unit ?? ""}`),
    h("span.bottom.right", {}, [frame.lossy && "Lossy", !frame.calibration && "Not calibrated", `${frame.columns} × ${frame.rows}`, `${number(100 * view.zoom)}%`].filter(Boolean).join(" · ")),
    frame.orientation && [h("span.middle.left", {}, sideBehind(frame.orientation.slice(0, 3))), h("span.top.centre", {}, sideBehind(frame.orientation.slice(3)))],
  ];
}
