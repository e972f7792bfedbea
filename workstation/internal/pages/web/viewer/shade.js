// From stored values to what is shown.
import { brushOf } from "../lib/dom.js";

/** @import { Frame } from "./loader.js" */

/** @type {WeakMap<Frame, number[]>} */
const ranges = new WeakMap();

/** Returns the centre and the width that a frame asks for, or else those of all its values. @param {Frame} frame */
export function ownWindow(frame) {
  if (frame.encoding === "rgb") return [128, 256];
  let window = frame.window ?? ranges.get(frame);
  if (!window) {
    let low = Infinity, high = -Infinity;
    for (const value of frame.values) if (Number.isFinite(value)) [low, high] = [Math.min(low, value), Math.max(high, value)];
    window = low < high ? [(low + high) / 2 * frame.slope + frame.intercept, (high - low) * Math.abs(frame.slope)] : [128, 256];
    ranges.set(frame, window);
  }
  return window;
}

/** Draws a frame on a canvas, a pixel for a pixel. @param {HTMLCanvasElement} canvas @param {Frame} frame */
export function shade(canvas, frame, [centre, width] = ownWindow(frame), invert = false) {
  const { values, columns, rows } = frame, isColour = frame.encoding === "rgb";
  const picture = new ImageData(columns, rows), { data } = picture;
  // DICOM's linear window is meant for whole numbers. A narrower one is taken exactly.
  const low = centre - width / 2, span = width >= 2 ? width - 1 : width;
  let gain = 255 * (isColour ? 1 : frame.slope) / span, offset = 255 * ((isColour ? 0 : frame.intercept) - low) / span;
  if (invert !== Boolean(frame.inverted)) [gain, offset] = [-gain, 255 - offset];
  for (let from = 0, to = 0; to < data.length; to += 4) {
    if (isColour) for (let channel = 0; channel < 3; channel++) data[to + channel] = values[from++] * gain + offset;
    else data[to] = data[to + 1] = data[to + 2] = values[from++] * gain + offset;
    data[to + 3] = 255;
  }
  Object.assign(canvas, { width: columns, height: rows });
  brushOf(canvas).putImageData(picture, 0, 0);
}
