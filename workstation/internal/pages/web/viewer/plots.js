import { h, svg } from "../lib/dom.js";
import { count, number } from "../lib/format.js";

const width = 800, height = 170, left = 56, bottom = 22, ticks = [0, 0.25, 0.5, 0.75, 1];

/** Samples whose interval is not given are spread up to the next message. @param {API.PlotRun[]} runs */
function samplesOf(runs) {
  let step = 1;
  return runs.toSorted((a, b) => a.start - b.start).flatMap((run, i, sorted) => {
    step = run.interval ?? (sorted[i + 1] ? (sorted[i + 1].start - run.start) / run.values.length : step);
    return run.values.map((value, j) => [run.start + j * step, value]);
  });
}

/** @param {string} name @param {number[][]} samples */
function plot(name, samples) {
  let [low, high, total, start, end] = [Infinity, -Infinity, 0, Infinity, -Infinity];
  for (const [time, value] of samples) [low, high, total, start, end] = [Math.min(low, value), Math.max(high, value), total + value, Math.min(start, time), Math.max(end, time)];
  const across = (/** @type {number} */ share) => left + share * (width - left - 30), down = (/** @type {number} */ share) => 8 + (1 - share) * (height - bottom - 8);
  // Each column keeps its extremes, so that no spike is lost however many samples there are.
  /** @type {number[][]} */
  const columns = [];
  for (const [time, value] of samples) {
    const x = Math.round(across((time - start) / (end - start || 1))), y = down(high > low ? (value - low) / (high - low) : 0.5);
    columns[x] = [Math.min(y, columns[x]?.[0] ?? y), Math.max(y, columns[x]?.[1] ?? y)];
  }
  const summary = `${count(samples.length, "sample")} from ${new Date(start).toLocaleTimeString("en-GB")} · lowest ${number(low, 2)} · mean ${number(total / samples.length, 2)} · highest ${number(high, 2)}`;
  return h("figure", {}, h("figcaption", {}, h("strong", {}, name), " ", h("span.muted", {}, summary)),
    svg("svg", { viewBox: `0 0 ${width} ${height}`, role: "img", "aria-label": `Plot of ${name}` },
      ticks.map((share) => [
        svg("path", { class: "grid", d: `M${left} ${down(share)}H${across(1)}M${across(share)} ${down(0)}V${down(1)}` }),
        svg("text", { x: left - 8, y: down(share) + 4, "text-anchor": "end" }, number(low + share * (high - low), 2)),
        svg("text", { x: across(share), y: height - 4, "text-anchor": "middle" }, `${number(share * (end - start) / 1000, 1)} s`),
      ]),
      svg("polyline", { points: columns.flatMap(([top, foot], x) => `${x},${top.toFixed(1)} ${x},${foot.toFixed(1)}`).join(" ") })));
}

/** Joins the windows of a series, and plots each measure. @param {API.Plot[]} windows */
export const plots = (windows) => [...new Set(windows.map(({ name }) => name))].map((name) =>
  plot(name, samplesOf(windows.filter((window) => window.name === name).flatMap(({ runs }) => runs))));
