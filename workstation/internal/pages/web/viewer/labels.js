// Draws maps of labels: boundaries and masks over an image, and thickness in colour.
import { brushOf, h, svg } from "../lib/dom.js";

const tints = [[255, 196, 0], [0, 190, 255], [255, 90, 200], [120, 230, 90], [255, 110, 70], [170, 140, 255], [90, 240, 220], [240, 240, 140]];
export const thicknessScale = { low: 150, high: 500, stops: [[20, 30, 120], [0, 150, 200], [60, 190, 90], [250, 220, 50], [230, 70, 40], [255, 255, 255]] };

/** @param {API.LabelMap} map @param {number} frame */
export function labelsOf({ columns, rows, runs }, frame) {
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

/** @typedef {{ columns: number, rows: number }} Size */

/** @param {Size} size @param {Uint8Array} labels @param {(i: number) => number[]} colourOf */
function paint({ columns, rows }, labels, colourOf) {
  const picture = new ImageData(columns, rows), canvas = h("canvas", { width: columns, height: rows });
  labels.forEach((label, i) => label && picture.data.set(colourOf(i), 4 * i));
  brushOf(canvas).putImageData(picture, 0, 0);
  return canvas;
}

/** Returns labels as a light tint with strong borders. @param {Size} size @param {Uint8Array} labels */
export function outlines(size, labels) {
  const { columns } = size, reach = 1 + Math.floor(Math.max(columns, size.rows) / 800);
  const colours = tints.map((tint) => [[...tint, 30], [...tint, 235]]);
  return paint(size, labels, (i) => {
    const label = labels[i], x = i % columns, differs = (/** @type {number} */ other) => (labels[other] ?? label) !== label;
    return colours[(label - 1) % colours.length][Number(differs(i - reach * columns) || differs(i + reach * columns) || x >= reach && differs(i - reach) || x < columns - reach && differs(i + reach))];
  });
}

/** Names what is drawn in a label's colour. @param {number} label @param {string} name */
export const swatch = (label, name) =>
  h("span", {}, svg("svg", { viewBox: "0 0 1 1", "aria-hidden": true }, svg("rect", { width: 1, height: 1, fill: `rgb(${tints[(label - 1) % tints.length]})` })), name);

/** @param {API.LabelMap} map */
export const thickness = (map, labels = labelsOf(map, 0)) => paint(map, labels, (i) => {
  const { low, high, stops } = thicknessScale, at = Math.min(Math.max((labels[i] * (map.micrometres_per_label ?? 0) - low) / (high - low), 0), 0.999) * (stops.length - 1);
  return [...stops[Math.floor(at)].map((level, channel) => level + (stops[Math.floor(at) + 1][channel] - level) * (at % 1)), 255];
});
