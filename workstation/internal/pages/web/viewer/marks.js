// The geometry of measurements and annotations.
import { number } from "../lib/format.js";

/** @import { Frame } from "./loader.js" */
/** @import { Point, Stage } from "./stage.js" */

/** @type {Record<string, string>} */
const units = { mm: " mm", mm2: " mm²", px: " px", px2: " px²", degrees: "°" };

/** Returns the scale that holds at all these points. Across two regions of an ultrasound none does. @param {Frame} frame @param {Point[]} points */
const calibrationAt = (frame, points) =>
  frame.calibration?.find(({ box: [left, top, width, height] }) => points.every(([x, y]) => x >= left && x <= left + width && y >= top && y <= top + height));

/** @param {Frame} frame @param {string} shape @param {Point[]} points @returns {{ value: number, unit: string }} */
export function measure(frame, shape, points) {
  const scale = calibrationAt(frame, points), unit = scale ? "mm" : "px";
  const { x_mm: across, y_mm: down } = scale ?? { x_mm: 1, y_mm: shape === "angle" ? frame.aspect : 1 };
  const [a, b, c = a] = points.map(([x, y]) => [x * across, y * down]), dx = a[0] - b[0], dy = a[1] - b[1];
  if (shape === "line") return { value: Math.hypot(dx, dy), unit };
  if (shape === "ellipse") return { value: Math.abs(Math.PI * dx * dy / 4), unit: `${unit}2` };
  const ex = c[0] - b[0], ey = c[1] - b[1];
  return { value: Math.abs(Math.atan2(dx * ey - dy * ex, dx * ex + dy * ey)) * 180 / Math.PI, unit: "degrees" };
}

/** Says what a measurement rests on, and what lies within an ellipse. @param {Frame} frame @param {string} shape @param {Point[]} points */
export function remarkOn(frame, shape, points) {
  const source = calibrationAt(frame, points)?.source;
  return [
    shape === "ellipse" && frame.encoding !== "rgb" && meanWithin(frame, points),
    shape !== "angle" && (source ? source === "detector" && "at the detector" : "not calibrated"),
  ].filter(Boolean).join(", ");
}

/** @param {Frame} frame @param {Point[]} points */
function meanWithin(frame, [[x0, y0], [x1, y1]]) {
  let pixels = 0, total = 0;
  for (let y = Math.floor(Math.min(y0, y1)); y < Math.max(y0, y1); y++) {
    for (let x = Math.floor(Math.min(x0, x1)); x < Math.max(x0, x1); x++) {
      if (Math.hypot((2 * x + 1 - x0 - x1) / (x1 - x0), (2 * y + 1 - y0 - y1) / (y1 - y0)) > 1) continue;
      pixels++;
      total += frame.values[y * frame.columns + x];
    }
  }
  return pixels > 0 && `mean ${number(total / pixels * frame.slope + frame.intercept, 1)} ${frame.unit ?? ""}`.trim();
}

/** @param {Pick<API.Mark, "value" | "unit">} mark */
export const amountOf = ({ value = 0, unit }) => (unit ? value.toFixed(1) + units[unit] : "");

/** @param {string} shape @param {[number, number][]} corners */
function outline(shape, corners) {
  const [[x0, y0], [x1, y1] = [x0, y0]] = corners, path = new Path2D();
  if (shape === "box") path.rect(x0, y0, x1 - x0, y1 - y0);
  else if (shape === "ellipse") path.ellipse((x0 + x1) / 2, (y0 + y1) / 2, Math.abs(x1 - x0) / 2, Math.abs(y1 - y0) / 2, 0, 0, 2 * Math.PI);
  else for (const corner of corners) path.lineTo(...corner);
  const heading = Math.atan2(y1 - y0, x1 - x0);
  for (const turn of shape === "arrow" ? [-0.45, 0.45] : []) path.addPath(new Path2D(`M${x0} ${y0}l${12 * Math.cos(heading + turn)} ${12 * Math.sin(heading + turn)}`));
  for (const [x, y] of ["line", "angle", "text"].includes(shape) ? corners : []) path.rect(x - 2, y - 2, 4, 4);
  return path;
}

/** Draws with a dark edge, so that it shows on any tissue. @param {Stage} stage @param {string} shape @param {Point[]} points @param {string} colour */
export function drawMark(stage, shape, points, colour, label = "") {
  const { brush } = stage, corners = points.map((point) => stage.onScreen(point)), path = outline(shape, corners), [x, y] = corners[corners.length - 1];
  const text = label.length > 40 ? `${label.slice(0, 39)}…` : label;
  Object.assign(brush, { font: "600 13px Inter, system-ui, sans-serif", lineJoin: "round", strokeStyle: "#000", lineWidth: 3.5, fillStyle: colour });
  brush.stroke(path);
  brush.strokeText(text, x + 9, y + 4);
  Object.assign(brush, { strokeStyle: colour, lineWidth: 1.5 }).stroke(path);
  brush.fillText(text, x + 9, y + 4);
}
