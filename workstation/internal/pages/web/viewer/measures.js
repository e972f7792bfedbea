// What was measured in a study. Like its images, it is loaded in an order that depends on the study alone.
import { call } from "../lib/api.js";
import { fill, h, svg } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { amount, computedBadge, researchOnly, whereOf } from "../lib/measures.js";
import { trouble } from "../lib/widgets.js";
import { labelsOf, outlines, swatch, thickness, thicknessScale } from "./labels.js";

/** Only these can have measures. DXA scanners send as CR, OT and SC. */
const measured = ["OPT", "OPM", "DMS", "XC", "photo", "SR", "BMD", "CR", "DX", "OT", "SC", "CT"];
const budgetBytes = 2 ** 28;

/** @typedef {API.Measurements | { failure: unknown }} Found */

export class Measures {
  element = h("div.measures");
  /** By capture. @type {Map<string, Found>} */
  #own = new Map();
  /** By series. @type {Map<string, Found>} */
  #whole = new Map();
  /** The maps that are not drawn. Every tissue at once would hide a CT. */
  #hidden = new Set(["tissue"]);
  /** @type {unknown[]} */
  #listed = [];
  /** @type {WeakMap<API.LabelMap, { frame: number, canvas: HTMLCanvasElement }>} */
  #drawn = new WeakMap();
  /** @type {API.LabelMap[]} */
  #lastDrawn = [];
  isLoading = true;

  /** @param {API.Study} study @param {AbortSignal} signal @param {() => void} redraw */
  constructor(study, signal, redraw) {
    this.series = study.series.filter(({ modality }) => measured.includes(modality));
    this.signal = signal;
    this.redraw = redraw;
  }

  async load() {
    const { signal } = this;
    let bytes = 0;
    /** @param {Map<string, Found>} into @param {string} key @param {Promise<API.Measurements>} asked */
    const keep = async (into, key, asked) => {
      const found = await asked.catch((failure) => ({ failure }));
      if ("maps" in found) bytes += found.maps.reduce((total, { runs }) => total + runs.length, 0);
      into.set(key, found);
      if (!signal.aborted) this.redraw();
    };
    for (const { id, instances } of this.series) {
      if (!signal.aborted) await keep(this.#whole, id, call("GET /v1/captures/{id}/series/measures", { id: instances[0].id, signal, background: true }));
    }
    for (const { id } of this.series.toSorted((a, b) => a.instances.length - b.instances.length).flatMap(({ instances }) => instances)) {
      if (!signal.aborted && bytes < budgetBytes) await keep(this.#own, id, call("GET /v1/captures/{id}/measures", { id, signal, background: true }));
    }
    this.isLoading = false;
  }

  /** Draws the maps of a frame. @param {import("./stage.js").Stage} stage @param {string} capture @param {number} frame */
  draw(stage, capture, frame) {
    const own = this.#own.get(capture);
    const maps = stage.frame && own && "maps" in own ? own.maps.filter((map) => map.legend && frame < map.frames && !this.#hidden.has(map.name)) : [];
    for (const map of this.#lastDrawn) if (!maps.includes(map)) this.#drawn.delete(map);
    this.#lastDrawn = maps;
    for (const map of maps) {
      const drawn = this.#drawn.get(map), canvas = drawn?.frame === frame ? drawn.canvas : outlines(map, labelsOf(map, frame));
      this.#drawn.set(map, { frame, canvas });
      stage.lay(canvas);
    }
  }

  /** @param {API.Series} series @param {string} capture */
  list(series, capture) {
    const own = this.#own.get(capture), whole = this.#whole.get(series.id), from = [own, whole];
    if (from.every((part, i) => part === this.#listed[i])) return;
    this.#listed = from;
    const sections = [this.#section("Measures of this capture", own), this.#section("Measures of the series", whole)];
    fill(this.element, sections, sections.some(Boolean) && h("p.muted", {}, researchOnly));
  }

  /** @param {string} title @param {Found | undefined} found */
  #section(title, found) {
    if (!found || "failure" in found) return found && [h("h2", {}, title), trouble(found.failure)];
    return found.measures.length + found.notes.length + found.maps.length > 0 && [
      h("h2", {}, title), found.maps.map((map) => (map.legend ? this.#switchOf(map, map.legend) : thicknessMap(map))),
      found.notes.map(({ why, next }) => h("p.banner.warn", {}, sentence(why), " ", sentence(next))),
      [...Map.groupBy(found.measures, (m) => m.computed_by)].map(([by, measures]) => [computedBadge(by), listOf(measures)]),
    ];
  }

  /** @param {API.LabelMap} map @param {string[]} legend */
  #switchOf({ name }, legend) {
    const box = h("input", { type: "checkbox", checked: !this.#hidden.has(name), change: () => {
      if (box.checked) this.#hidden.delete(name);
      else this.#hidden.add(name);
      this.redraw();
    } });
    return h("label.check", {}, box, h("span.legend", {}, legend.map((label, i) => swatch(i + 1, label))));
  }
}

/** @param {API.Measure[]} measures */
const listOf = (measures) => [...Map.groupBy(measures, ({ label }) => label)].map(([label, alike]) => h("dl", {}, (alike.length > 1 || whereOf(alike[0])) && h("div", {}, h("dt", {}, h("strong", {}, label)), h("dd")),
  alike.map((m) => h("div", { title: `${m.name}, by ${m.method} version ${m.method_version}` },
    h("dt", {}, whereOf(m) || (alike.length > 1 ? "Whole" : h("strong", {}, label))), h("dd", {}, amount(m.value, m.unit))))));

/** @param {API.LabelMap} map */
function thicknessMap(map) {
  const canvas = thickness(map), { low, high, stops } = thicknessScale;
  Object.assign(canvas, { role: "img", ariaLabel: "Map of retinal thickness" });
  return h("figure", {}, canvas, h("figcaption.muted", {}, `${low}`,
    svg("svg", { viewBox: `0.5 0 ${stops.length - 1} 1`, preserveAspectRatio: "none", "aria-hidden": true }, stops.map((stop, x) => svg("rect", { x, width: 1.05, height: 1, fill: `rgb(${stop})` }))), `${high} µm`));
}
