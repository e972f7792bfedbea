// The geometry of measurements and annotations.
import { count, number } from "../lib/format.js";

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

/** Returns a mark with all that is measured of it. @param {Frame} frame @param {API.Mark} mark @returns {API.Mark} */
export function measured(frame, mark) {
  const { shape, points } = mark;
  return {
    ...mark, ...measure(frame, shape, points), at_detector: shape !== "angle" && calibrationAt(frame, points)?.source === "detector" || undefined,
    statistics: shape === "ellipse" && frame.encoding !== "rgb" ? statisticsWithin(frame, points) : undefined,
  };
}

/** Says what a measurement rests on, and what lies within an ellipse. @param {API.Mark} mark */
export function remarkOn({ statistics: within, at_detector, unit }) {
  const digits = within && within.most - within.least < 10 ? 3 : 1;
  return [
    within && `mean ${number(within.mean, digits)} ${within.unit ?? ""}`.trim(),
    within && `SD ${number(within.deviation, digits)}, from ${number(within.least, digits)} to ${number(within.most, digits)}, ${count(within.pixels, "pixel")}`,
    at_detector && "at the detector", unit?.startsWith("px") && "not calibrated",
  ].filter(Boolean).join(", ");
}

/** @param {Frame} frame @param {Point[]} points @returns {API.Statistics | undefined} */
function statisticsWithin(frame, [[x0, y0], [x1, y1]]) {
  let pixels = 0, mean = 0, squares = 0, least = Infinity, most = -Infinity;
  for (let y = Math.floor(Math.min(y0, y1)); y < Math.max(y0, y1); y++) {
    for (let x = Math.floor(Math.min(x0, x1)); x < Math.max(x0, x1); x++) {
      const value = frame.values[y * frame.columns + x] * frame.slope + frame.intercept, off = value - mean;
      if (!(Math.hypot((2 * x + 1 - x0 - x1) / (x1 - x0), (2 * y + 1 - y0 - y1) / (y1 - y0)) <= 1) || !Number.isFinite(value)) continue;
      mean += off / ++pixels;
      squares += off * (value - mean);
      least = Math.min(least, value);
      most = Math.max(most, value);
    }
  }
  return pixels ? { pixels, mean, deviation: Math.sqrt(Math.max(squares, 0) / pixels), least, most, unit: frame.unit } : undefined;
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
  for (const [x, y] of ["line", "angle", "text", "ellipse"].includes(shape) ? corners : []) path.rect(x - 2, y - 2, 4, 4);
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
