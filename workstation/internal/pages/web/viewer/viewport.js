// One pane of the viewer: a series, the place in it, and its cine.
import { fill, h } from "../lib/dom.js";
import { day, number } from "../lib/format.js";
import { options } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { places } from "../lib/navigation.js";
import { button, trouble } from "../lib/widgets.js";
import { corners, valueAt } from "./corners.js";
import { documentView } from "./document.js";
import { isReadings } from "./loader.js";
import { amountOf, drawMark, measured } from "./marks.js";
import { lengthOf, titleOf } from "./open-study.js";
import { plots } from "./plots.js";
import { areParallel, depthOf } from "./space.js";
import { newView, Stage } from "./stage.js";
import { presets } from "./tools.js";

/** @import { OpenStudy } from "./open-study.js" */

export const colours = { sketched: "#ffd54a", recorded: "#5eead4" };
const usualFrameMillis = 100, handleReach = 12, mostTilt = 30;

export class Viewport {
  stage = Object.assign(new Stage("Image. Press ? for the keys."), { trimmed: true });
  /** What has been dragged or turned, short of a whole image. */
  #travel = 0;
  #cineTimer = 0;
  /** What the sheet was last filled from. @type {unknown} */
  #written;
  /** @type {API.Arrangement | undefined} */
  #arrangement;
  /** @type {number[] | undefined} */
  #pointer;
  #corners = h("div.corners");
  #value = h("span.value");
  #sheet = h("div.sheet", { tabindex: 0, role: "group", "aria-label": "Document or plots" });
  /** @type {HTMLInputElement} */
  #slider = h("input", { type: "range", min: 1, "aria-label": "Image", input: () => this.goTo(this.#slider.valueAsNumber - 1) });
  #play = button([icon("play"), "Cine"], () => this.toggleCine(), "", { "aria-pressed": false });
  #speed = h("select", { "aria-label": "Speed of the cine" }, options(["0.25", "0.5", "1", "2"].map((speed) => [speed, `${speed}×`]), "1"));
  /** @type {HTMLSelectElement} */
  #preset = h("select", { "aria-label": "Window", change: () => this.setWindow(this.#preset.value) });
  #offered = "";

  /**
   * @param {OpenStudy} source @param {string} name Of the pane, under which it remembers its places.
   * @param {{ opened: API.Study, moved: (viewport: Viewport) => void }} viewer
   */
  constructor(source, name, viewer) {
    this.source = source;
    this.name = name;
    this.viewer = viewer;
    this.series = source.study.series.find(({ instances }) => instances[0].frames) ?? source.study.series[0];
    this.stage.element.append(this.#corners, this.#value);
    this.element = h("section.viewport", { "aria-label": name }, this.stage.element, this.#sheet, h("div.transport", {}, this.#play, this.#speed, this.#slider, this.#preset));
    this.stage.overlay = () => this.#drawOverlay();
    this.stage.hover = (point) => fill(this.#value, valueAt(this.stage, (this.#pointer = point)));
    this.stage.grab = (place) => this.#handleAt(place);
  }

  get place() {
    const key = `${this.name} ${this.series.id}`, place = places.get(key) ?? { position: 0, view: newView() };
    places.set(key, place);
    return place;
  }

  /** The capture at the present position, and the frame within it. */
  get shown() {
    let index = this.place.position;
    const instance = this.series.instances.find(({ frames = 1 }) => index < frames || void (index -= frames)) ?? this.series.instances[0];
    return { instance, index };
  }

  /** Every frame of the series by its position, with holes for those that have not arrived. */
  get frames() {
    return this.series.instances.flatMap(({ id, frames = 1 }) => Array.from({ length: frames }, (_, i) => this.source.loader.contents.get(id)?.frames[i]));
  }

  /** @param {API.Series} series @param {number} [position] */
  open(series, position) {
    this.stopCine();
    this.series = series;
    this.stage.view = this.place.view;
    this.stage.stretched = series.modality === "OPT";
    this.#slider.max = String(lengthOf(series.instances));
    this.#slider.disabled = this.#slider.max === "1";
    this.goTo(position ?? this.place.position);
  }

  /** @param {number} images */
  scroll(images) {
    const whole = Math.trunc((this.#travel += images));
    this.#travel -= whole;
    this.goTo(this.place.position + whole);
  }

  /** @param {number} position */
  goTo(position) {
    this.#moveTo(position);
    this.viewer.moved(this);
  }

  /** @param {number} position */
  #moveTo(position) {
    this.place.position = Math.min(Math.max(position, 0), lengthOf(this.series.instances) - 1);
    this.#slider.valueAsNumber = this.place.position + 1;
    this.update();
  }

  /**
   * Returns what keeps this pane level with another. Slices of one examination go by where they lie. Those of
   * two keep the distance that they have now, and anything else keeps its count of images.
   * @param {Viewport} leader
   */
  tieTo(leader) {
    const own = this.stage.frame, other = leader.stage.frame, images = this.place.position - leader.place.position;
    if (!own?.position || !other?.position) return () => this.#moveTo(leader.place.position + images);
    if (!areParallel(own, other, mostTilt)) return undefined;
    const gap = own.space && own.space === other.space ? 0 : Number(depthOf(own, other)) - Number(depthOf(other));
    return () => {
      const lead = leader.stage.frame, wanted = Number(lead && depthOf(lead, other)) + gap, here = this.place.position;
      // Where a series passes the same place several times, it stays in its present pass.
      const distances = this.frames.map((frame, i) => Math.abs(Number(frame && depthOf(frame, other)) - wanted) + 1e-6 * Math.abs(i - here));
      const nearest = distances.reduce((best, distance, i) => (distance < (distances[best] ?? Infinity) ? i : best), -1);
      if (nearest >= 0) this.#moveTo(nearest);
    };
  }

  /** Shows the present position with what has arrived by now. */
  update() {
    const { instance, index } = this.shown, { loader, layers } = this.source, content = loader.contents.get(instance.id), frame = content?.frames[index];
    const waiting = content?.failure ? trouble(content.failure) : loader.isFull || !content && loader.finished === loader.queue.length
      ? "This is in another part of the study, which is too large to hold at once." : "Loading. Images arrive in a fixed order.";
    this.element.classList.toggle("written", !instance.frames);
    this.element.classList.toggle("readings", isReadings(instance));
    this.#play.disabled = this.#clip.length === 1 || !instance.frames;
    if (isReadings(instance)) this.#showPlots();
    else if (!instance.frames) this.#showDocument(content?.document, waiting);
    const arrangement = (this.#arrangement = frame && layers.arrangementOf(this.series, instance, index));
    this.stage.show(frame && arrangement ? layers.arranged(frame, arrangement) : frame, waiting);
    if (frame) this.#offerWindows();
  }

  /** @param {API.Document | undefined} document @param {import("../lib/dom.js").Child} otherwise */
  #showDocument(document, otherwise) {
    const { instance } = this.shown, { source } = this;
    if (this.#written === (this.#written = document) && document) return;
    fill(this.#sheet, this.#when && h("p.when", {}, this.#when), !document ? otherwise : documentView(document, (uid) => {
      const found = source.find((other) => other.uid === uid);
      return found && (() => {
        if (document.presentation) source.layers.choose(found.series, instance.id);
        this.open(found.series, found.position);
      });
    })).scrollTop = 0;
  }

  #showPlots() {
    const { loader } = this.source, contents = this.series.instances.map(({ id }) => loader.contents.get(id)), arrived = contents.filter((content) => content?.plots || content?.failure);
    // Plotting at each doubling keeps a long series from being drawn once for every window.
    const stamp = `${this.series.id} ${arrived.length === contents.length || loader.isFull ? "all" : Math.floor(Math.log2(arrived.length))}`;
    if (this.#written === (this.#written = stamp)) return;
    const failure = arrived.find((content) => content?.failure)?.failure;
    fill(this.#sheet, this.#when && h("p.when", {}, this.#when), failure ? trouble(failure) : null, h("div.plots", {}, plots(arrived.flatMap((content) => content?.plots ?? []))));
  }

  /** Warns of a study other than the one in the heading. */
  get #when() {
    const { study } = this.source, { opened } = this.viewer, dateOf = (/** @type {API.Study} */ { date = "", time = "" }) => date + time;
    return study.id === opened.id ? "" : `${dateOf(study) < dateOf(opened) ? "Prior" : "Other"} study, ${day(study.date)}`;
  }

  /** The positions that the cine goes round: those of one clip, or of a series of single images. */
  get #clip() {
    const { instance: { frames = 1 }, index } = this.shown;
    return frames > 1 ? { first: this.place.position - index, length: frames } : { first: 0, length: lengthOf(this.series.instances) };
  }

  toggleCine() {
    if (this.#cineTimer || this.#play.disabled) return this.stopCine();
    const next = () => {
      this.#cineTimer = setTimeout(() => {
        const { first, length } = this.#clip;
        // Where frames have yet to arrive, it waits.
        if (this.stage.frame) this.goTo(first + (this.place.position + 1 - first) % length);
        next();
      }, (this.stage.frame?.milliseconds ?? usualFrameMillis) / Number(this.#speed.value));
    };
    next();
    this.#play.ariaPressed = "true";
  }

  stopCine() {
    clearTimeout(this.#cineTimer);
    [this.#cineTimer, this.#play.ariaPressed] = [0, "false"];
  }

  /** The file's further windows, and those for a CT. */
  get #windows() {
    const { windows = [], unit } = this.stage.frame ?? {};
    return new Map([...windows.map(({ name, window }) => /** @type {[string, number[]]} */ ([name, window])), ...Object.entries(unit === "HU" ? presets : {})]);
  }

  #offerWindows() {
    const names = [...this.#windows.keys()];
    this.#preset.hidden = !names.length;
    if (this.#offered === (this.#offered = names.join("\n"))) return;
    fill(this.#preset, options([["", "Own window"], ...names.map((name) => /** @type {[string, string]} */ ([name, name]))]), h("option", { value: "custom", hidden: true }, "Custom"));
  }

  /** @param {string} name */
  setWindow(name) {
    this.stage.view.window = this.#windows.get(name);
    this.stage.redraw();
  }

  reset() {
    this.stage.view = this.place.view = newView();
    this.place.posed = undefined;
  }

  get #marks() {
    const { instance, index } = this.shown;
    return this.stage.frame ? this.source.record.marks.filter(({ mark }) => mark.capture === instance.id && (mark.frame ?? 0) === index) : [];
  }

  /** @param {number[]} place */
  #handleAt([x, y]) {
    for (const { mark } of this.#marks.toReversed()) {
      const at = mark.points.findIndex((point) => (([left, top]) => Math.hypot(left - x, top - y))(this.stage.onScreen(point)) < handleReach), { frame } = this.stage;
      if (at < 0 || !frame) continue;
      return (/** @type {number[]} */ to) => {
        const moved = { ...mark, points: mark.points.with(at, to) };
        this.source.record.sketch(mark.unit ? measured(frame, moved) : moved);
      };
    }
    return undefined;
  }

  /** Turns and frames the picture as its presentation state says, whenever that says something new. */
  #pose() {
    const { stage, place } = this, { turns = 0, flipped = false, area } = this.#arrangement ?? {}, posed = this.#arrangement && String([turns, flipped, area]);
    if (!stage.frame || !stage.scale[0] || place.posed === posed) return;
    place.posed = posed;
    Object.assign(stage.view, { turns, flipped, zoom: 1, x: 0, y: 0 });
    if (area) stage.frameOn(area);
    stage.redraw();
  }

  #drawOverlay() {
    const { stage, source } = this, { instance, index } = this.shown, { window } = stage.view, aspect = stage.frame?.aspect ?? 1, { instances } = this.series;
    const stretch = stage.stretched && aspect < 1 ? ` · depth stretched ${number(1 / aspect, 1)} times` : "";
    const place = instances.length > 1 && (instance.frames ?? 1) > 1
      ? `Clip ${instances.indexOf(instance) + 1} of ${instances.length} · frame ${index + 1} of ${instance.frames}` : `Image ${this.place.position + 1} of ${this.#slider.max}`;
    this.#pose();
    fill(this.#corners, corners(stage, titleOf(this.series) + stretch, place, this.#when));
    stage.hover(this.#pointer);
    source.measures.draw(stage, instance.id, index);
    source.layers.draw(stage, instance, index, this.#arrangement);
    this.#preset.value = window ? [...this.#windows].find(([, one]) => String(one) === String(window))?.[0] ?? "custom" : "";
    for (const { mark, author } of this.#marks) drawMark(stage, mark.shape, mark.points, author ? colours.recorded : colours.sketched, amountOf(mark) || mark.text);
  }
}
