// Where frames lie in the patient.

/** @import { Frame } from "./loader.js" */

/** @param {number[]} a @param {number[]} b */
const dot = (a, b) => a[0] * b[0] + a[1] * b[1] + a[2] * b[2];

/** Returns the direction that a frame faces, taken so that it leads to the left, the back or the head. @param {Frame} frame */
function normalOf({ orientation }) {
  if (!orientation) return undefined;
  const [a, b, c, d, e, f] = orientation, normal = [b * f - c * e, c * d - a * f, a * e - b * d];
  const longest = normal.reduce((most, part) => (Math.abs(part) > Math.abs(most) ? part : most));
  return normal.map((part) => part * Math.sign(longest));
}

/** Returns how far along a frame's own normal it lies, or along another's, in millimetres. @param {Frame} frame */
export function depthOf(frame, along = frame) {
  const normal = normalOf(along);
  return normal && frame.position && dot(normal, frame.position);
}

/** @param {Frame} a @param {Frame} b @param {number} degrees */
export function areParallel(a, b, degrees) {
  const first = normalOf(a), second = normalOf(b);
  return Boolean(first && second && a.position && b.position && dot(first, second) > Math.cos(degrees * Math.PI / 180));
}

/** Returns what takes one frame's pixels to another's, if the two lie in the same plane. @param {Frame} from @param {Frame} to */
export function between(from, to) {
  const mostApart = 0.25, [own] = from.calibration ?? [], [other] = to.calibration ?? [], { position: start, orientation: turned } = from, { position: origin, orientation: axes } = to;
  if (!own || !other || !start || !turned || !origin || !axes || !from.space || from.space !== to.space || !areParallel(from, to, 1)) return undefined;
  if (Math.abs(Number(depthOf(from, to)) - Number(depthOf(to))) > mostApart) return undefined;
  const inPixels = (/** @type {number[]} */ step, length = 1) => [length * dot(step, axes) / other.x_mm, length * dot(step, axes.slice(3)) / other.y_mm];
  const matrix = new DOMMatrix([...inPixels(turned, own.x_mm), ...inPixels(turned.slice(3), own.y_mm), ...inPixels(start.map((part, i) => part - origin[i]))]);
  // A position is that of a pixel's centre.
  return new DOMMatrix().translate(0.5, 0.5).multiply(matrix).translate(-0.5, -0.5);
}
