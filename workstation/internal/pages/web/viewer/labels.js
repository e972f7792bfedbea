// Draws maps of labels: boundaries and masks over an image, and thickness in colour.
import { brushOf, h } from "../lib/dom.js";

export const tints = [[255, 196, 0], [0, 190, 255], [255, 90, 200]];
export const thicknessScale = { low: 150, high: 500, stops: [[20, 30, 120], [0, 150, 200], [60, 190, 90], [250, 220, 50], [230, 70, 40], [255, 255, 255]] };

/** @param {API.LabelMap} map @param {number} frame */
function labelsOf({ columns, rows, runs }, frame) {
  const bytes = atob(runs), labels = new Uint8Array(columns * rows);
  for (let i = 0, at = -frame * labels.length; i < bytes.length && at < labels.length;) {
    const label = bytes.charCodeAt(i++);
    let length = 0;
    for (let weight = 1, more = true; more && i < bytes.length; weight *= 128) {
      const byte = bytes.charCodeAt(i++);
      [length, more] = [length + (byte & 127) * weight, byte > 127];
    }
    if (at + length > 0) labels.fill(label, Math.max(at, 0), at + length);
    at += length;
  }
  return labels;
}

/** @param {API.LabelMap} map @param {number} frame @param {(labels: Uint8Array, i: number) => number[]} colourOf */
function paint(map, frame, colourOf) {
  const labels = labelsOf(map, frame), picture = new ImageData(map.columns, map.rows), canvas = h("canvas", { width: map.columns, height: map.rows });
  labels.forEach((label, i) => label && picture.data.set(colourOf(labels, i), 4 * i));
  brushOf(canvas).putImageData(picture, 0, 0);
  return canvas;
}

/** Returns a frame's labels as a light tint with strong borders. @param {API.LabelMap} map @param {number} frame */
export function outlines(map, frame) {
  const { columns } = map, reach = 1 + Math.floor(Math.max(columns, map.rows) / 800);
  const colours = tints.map((tint) => [[...tint, 30], [...tint, 235]]);
  return paint(map, frame, (labels, i) => {
    const label = labels[i], x = i % columns, differs = (/** @type {number} */ other) => (labels[other] ?? label) !== label;
    return colours[(label - 1) % colours.length][Number(differs(i - reach * columns) || differs(i + reach * columns) || x >= reach && differs(i - reach) || x < columns - reach && differs(i + reach))];
  });
}

/** @param {API.LabelMap} map */
export const thickness = (map) => paint(map, 0, (labels, i) => {
  const { low, high, stops } = thicknessScale, at = Math.min(Math.max((labels[i] * (map.micrometres_per_label ?? 0) - low) / (high - low), 0), 0.999) * (stops.length - 1);
  return [...stops[Math.floor(at)].map((level, channel) => level + (stops[Math.floor(at) + 1][channel] - level) * (at % 1)), 255];
});
