// From stored values to what is shown. The workstation's rendered pictures follow the same steps.
import { brushOf } from "../lib/dom.js";

/** @import { Frame } from "./loader.js" */

/** @type {WeakMap<Frame, number[]>} */
const ranges = new WeakMap();

/** @param {string} base64 */
export function bytesOf(base64) {
  const text = atob(base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return bytes;
}

/** Returns the centre and the width that a frame asks for, or else those of its table or of all its values. @param {Frame} frame */
export function ownWindow(frame) {
  if (frame.encoding === "rgb") return [128, 256];
  let window = !frame.table && frame.window || ranges.get(frame);
  if (!window) {
    const [low, high] = frame.table ? reachOf(frame.table) : extentOf(frame), extra = high - low >= 1 ? 1 : 0;
    ranges.set(frame, (window = low < high ? [(low + high + extra) / 2, high - low + extra] : [128, 256]));
  }
  return window;
}

/** Returns the values between which a table changes, so that setting the window starts from a like picture. @param {API.GreyTable} table */
function reachOf(table) {
  const levels = bytesOf(table.levels);
  return [levels.findIndex((level) => level !== levels[0]) - 1, levels.findLastIndex((level) => level !== levels.at(-1)) + 1].map((at) => table.first + at);
}

/** @param {Frame} frame */
function extentOf({ values, slope, intercept }) {
  let low = Infinity, high = -Infinity;
  for (const value of values) {
    if (value < low && value > -Infinity) low = value;
    if (value > high && value < Infinity) high = value;
  }
  return [low * slope + intercept, high * slope + intercept].sort((a, b) => a - b);
}

/** Returns what takes a rescaled value to a level, which may be beyond 0 and 255. @param {Frame} frame @param {number[] | undefined} chosen @returns {(value: number) => number} */
function levelsOf(frame, chosen) {
  if (frame.table && !chosen) {
    const levels = bytesOf(frame.table.levels), { first } = frame.table;
    return (value) => levels[Math.min(Math.max(Math.floor(value) - first, 0), levels.length - 1)];
  }
  const [centre, width] = chosen ?? ownWindow(frame), shape = frame.window && frame.function;
  if (shape === "sigmoid") return (value) => 255 / (1 + Math.exp(-4 * (value - centre) / width));
  // DICOM's linear window is meant for whole numbers. A narrower one is taken exactly.
  const low = centre - width / 2, span = width >= 2 && !shape ? width - 1 : width;
  return (value) => 255 * (value - low) / span;
}

/** Draws a frame on a canvas, a pixel for a pixel. @param {HTMLCanvasElement} canvas @param {Frame} frame @param {number[]} [window] In the place of its own. */
export function shade(canvas, frame, window, invert = false) {
  const { values, columns, rows, slope, intercept } = frame, picture = new ImageData(columns, rows), { data } = picture;
  const levelOf = levelsOf(frame, window), curve = frame.curve && bytesOf(frame.curve);
  const last = Uint8Array.from({ length: 256 }, (_, level) => {
    const own = frame.inverted ? 255 - level : level;
    return (curve ? curve[own] : own) ^ (invert ? 255 : 0);
  });
  const greyOf = (/** @type {number} */ value) => last[Math.round(Math.min(Math.max(levelOf(value * slope + intercept), 0), 255)) || 0];
  // Each stored value is worked out once, when it first turns up.
  const known = frame.encoding === "float32" ? undefined : new Int16Array(1 << 16).fill(-1), channels = frame.encoding === "rgb" ? 3 : 1;
  for (let from = 0, to = 0; to < data.length; to += 4) {
    for (let channel = 0; channel < channels; channel++) {
      const value = values[from++];
      if (known && known[value & 0xffff] < 0) known[value & 0xffff] = greyOf(value);
      data[to + channel] = known ? known[value & 0xffff] : greyOf(value);
    }
    if (channels === 1) data[to + 1] = data[to + 2] = data[to];
    data[to + 3] = 255;
  }
  Object.assign(canvas, { width: columns, height: rows });
  brushOf(canvas).putImageData(picture, 0, 0);
}

/** Paints a frame's shutter and then its overlays on the canvas that it was shaded on. @param {HTMLCanvasElement} canvas @param {Frame} frame */
export function trim(canvas, { columns, rows, shutter, overlays = [] }) {
  const brush = brushOf(canvas);
  for (const opening of shutter?.openings ?? []) {
    const outside = new Path2D();
    for (const [x, y] of opening) outside.lineTo(x, y);
    outside.rect(0, 0, columns, rows);
    Object.assign(brush, { fillStyle: `rgb(${Array(3).fill(shutter?.level)})` }).fill(outside, "evenodd");
  }
  if (!overlays.length) return;
  const picture = brush.getImageData(0, 0, columns, rows);
  for (const { box: [left, top, width, height], bits, level } of overlays) {
    const bytes = bytesOf(bits);
    for (let y = Math.max(top, 0); y < Math.min(top + height, rows); y++) {
      for (let x = Math.max(left, 0); x < Math.min(left + width, columns); x++) {
        const i = (y - top) * width + x - left, at = 4 * (y * columns + x);
        if (bytes[i >> 3] >> (i & 7) & 1) picture.data.fill(level, at, at + 3);
      }
    }
  }
  brush.putImageData(picture, 0, 0);
}
