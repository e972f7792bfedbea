// Draws a waveform. An ECG gets its usual paper: 25 mm for a second and 10 mm for a millivolt.
import { h, svg } from "../lib/dom.js";
import { number } from "../lib/format.js";

const paperWidth = 250, perSecond = 25, perMillivolt = 10, square = 5, mostStrips = 30;

/** @param {API.Waveform} wave */
export function waveform({ label, hertz, channels }) {
  const samples = channels[0].values.length, seconds = samples / hertz, isECG = channels.every(({ unit }) => unit === "mV") && seconds * perSecond <= mostStrips * paperWidth;
  const speed = isECG ? perSecond : paperWidth / seconds, perStrip = isECG ? Math.ceil(paperWidth / speed * hertz) : samples;
  const strips = Array.from({ length: Math.ceil(samples / perStrip) }, (_, i) => i * perStrip);
  return h("section.waveform", {}, h("h3", {}, label), h("p.muted", {}, `${number(seconds, 1)} s at ${number(hertz, 1)} samples a second. `,
    isECG ? "A large square is 0.2 s and 0.5 mV." : `A large square is ${number(square / speed, 2)} s. Each channel fills its own height.`),
  strips.map((from) => [from > 0 && h("p.muted", {}, `From ${number(from / hertz)} s`),
    channels.map((channel) => strip(channel, channel.values.slice(from, from + perStrip), speed / hertz, isECG))]));
}

/** @param {API.Channel} channel @param {number[]} values @param {number} step Millimetres for a sample. @param {boolean} isECG */
function strip({ name, unit }, values, step, isECG) {
  const low = values.reduce((a, b) => Math.min(a, b)), high = values.reduce((a, b) => Math.max(a, b)), mostMillivolts = 20;
  const isToScale = isECG && high - low <= mostMillivolts, gain = isToScale ? perMillivolt : 20 / (high - low || 1);
  // A strip grows to hold its tallest wave, so that none is cut off or runs into the next.
  const above = square * Math.ceil(high * gain / square + 0.6), height = Math.max(above - square * Math.floor(low * gain / square), 3 * square);
  const grid = (/** @type {number} */ every) => Array.from({ length: paperWidth / every + 1 }, (_, i) => `M${i * every} 0V${height}`).join("")
    + Array.from({ length: height / every + 1 }, (_, i) => `M0 ${i * every}H${paperWidth}`).join("");
  const range = `from ${number(low, 2)} to ${number(high, 2)} ${unit || "(not calibrated)"}`;
  return svg("svg", { viewBox: `0 0 ${paperWidth} ${height}`, role: "img", "aria-label": `${name}, ${range}` },
    isToScale && svg("path", { class: "fine", d: grid(1) }), svg("path", { class: "coarse", d: grid(square) }),
    svg("polyline", { points: values.map((value, i) => `${(i * step).toFixed(2)},${(above - value * gain).toFixed(2)}`).join(" ") }),
    svg("text", { x: 1, y: 3.4 }, isToScale ? name : `${name}, ${range}`));
}
