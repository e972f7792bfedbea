import { address, call, is, newID, session } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { capital, count, day, detailsOf, nameOf, number, sum, words } from "../lib/format.js";
import { options, tell } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { opened, places } from "../lib/navigation.js";
import { backButton } from "../lib/screen.js";
import { actions, button, fileLink, notify, trouble } from "../lib/widgets.js";
import { whereabouts } from "../screens/journey.js";
import { corners } from "./corners.js";
import { isReadings, Loader } from "./loader.js";
import { amountOf, drawMark, measure, remarkOn } from "./marks.js";
import { Measures } from "./measures.js";
import { plots } from "./plots.js";
import { StudyRecord } from "./record.js";
import { shade } from "./shade.js";
import { newView, Stage } from "./stage.js";
import { presets, showShortcuts, tools } from "./tools.js";

const colours = { sketched: "#ffd54a", recorded: "#5eead4" };
const usualFrameMillis = 100, dragPerImage = 8, wheelPerImage = 40;

/** @param {string} id @returns {import("../lib/screen.js").Screen} */
export const viewer = (id) => async (signal) => {
  const study = await call("GET /v1/studies/{id}", { id });
  opened.add(id);
  return new Viewer(study, signal).element;
};

/** @param {API.Study} study @param {import("../lib/dom.js").Child[]} buttons */
export const studyHeading = (study, ...buttons) => h("header.study-heading", {}, backButton(),
  h("div", {}, h("h1", { tabindex: -1 }, nameOf(study.patient)), h("p.muted", {}, detailsOf(study.patient))),
  h("div", {}, h("p", {}, study.description || capital(study.modalities.join(", "))), h("p.muted", {}, [day(study.date), study.accession].filter(Boolean).join(" · "))), actions(buttons));

/** @param {API.StudyInstance[]} instances */
const lengthOf = (instances) => sum(instances, ({ frames }) => frames ?? 1);

/** @param {API.Series} series */
const titleOf = (series) => series.description || (series.uid ? `${series.modality} series ${series.number ?? ""}` : words(series.modality));

class Viewer {
  stage = new Stage("Image. Press ? for the keys.");
  tool = tools[0];
  /** What has been dragged or turned, short of a whole image. */
  travel = 0;
  cineTimer = 0;
  plotted = "";
  corners = h("div.corners");
  plots = h("div.plots", { tabindex: 0, role: "group", "aria-label": "Plots" });
  progress = h("span.progress");
  badge = h("div");
  /** @type {HTMLInputElement} */
  slider = h("input", { type: "range", min: 1, "aria-label": "Image", input: () => this.goTo(this.slider.valueAsNumber - 1) });
  play = button([icon("play"), "Cine"], () => this.toggleCine(), "", { "aria-pressed": false });
  speed = h("select", { "aria-label": "Speed of the cine" }, options(["0.25", "0.5", "1", "2"].map((speed) => [speed, `${speed}×`]), "1"));
  /** @type {HTMLSelectElement} */
  preset = h("select", { "aria-label": "Window", change: () => this.setWindow(this.preset.value) },
    options([["", "Own window"], ...Object.keys(presets).map((name) => /** @type {[string, string]} */ ([name, name]))]), h("option", { value: "custom", hidden: true }, "Custom"));

  /** @param {API.Study} study @param {AbortSignal} signal */
  constructor(study, signal) {
    this.study = study;
    this.series = study.series[0];
    this.loader = new Loader(study.series.map(({ instances }) => instances), signal, () => this.showProgress());
    this.measures = new Measures(study, signal, () => this.stage.redraw());
    this.loader.loadNextPart().then(() => this.measures.load());
    this.record = new StudyRecord(study, { goTo: (mark) => this.goToMark(mark), redraw: () => this.stage.redraw() }, this.measures.element);
    this.record.load().catch((error) => notify(trouble(error)));
    this.tools = tools.filter((tool) => !is("patient") || !tool.shape || tool.measures).map((tool) => ({
      tool, element: button([icon(tool.icon), h("span", {}, tool.name)], () => this.choose(tool), "tool", { title: `${tool.name} (${tool.key.toUpperCase()})` }),
    }));
    this.thumbnails = study.series.map((series) => {
      const canvas = h("canvas", { width: 0, height: 0 }), length = count(lengthOf(series.instances), series.instances[0].frames ? "image" : "capture");
      return { series, canvas, element: button([h("span.thumbnail", {}, canvas), h("strong", {}, titleOf(series)), h("span.muted", {}, length)], () => this.open(series)) };
    });
    this.element = this.layOut();
    this.listen(signal);
    this.choose(tools[0]);
    this.open(this.series);
    this.showProgress();
  }

  layOut() {
    /** @param {import("../lib/icons.js").Icon} name @param {string} label @param {() => void} act */
    const command = (name, label, act) => button([icon(name), h("span", {}, label)], act, "tool");
    this.stage.element.append(this.corners);
    this.stage.canvas.dataset.first = "";
    return h("div.viewer.dark", {}, studyHeading(this.study, this.badge, session.may_download && button("Files", () => this.showFiles())),
      h("div.series", { role: "group", "aria-label": "Series" }, this.thumbnails.map(({ element }) => element)),
      h("div.toolbar", { role: "group", "aria-label": "Tools" }, this.tools.map(({ element }) => element),
        command("invert", "Invert", () => this.invert()), command("reset", "Reset", () => this.reset()), command("keyboard", "Keys", showShortcuts)),
      this.stage.element, this.plots, h("div.transport", {}, this.play, this.speed, this.slider, this.progress, this.preset), this.record.element);
  }

  /** @param {AbortSignal} signal */
  listen(signal) {
    const { stage } = this;
    signal.addEventListener("abort", () => clearTimeout(this.cineTimer));
    stage.overlay = () => this.drawOverlay();
    stage.drag = (dx, dy, byKey) => {
      if (this.tool.name === "Window") stage.adjustWindow(dx, dy);
      else if (this.tool.name === "Pan") stage.pan(dx, dy);
      else if (this.tool.name === "Zoom") stage.zoom(Math.exp((dx - dy) / 150));
      else this.scroll(byKey ? (dx + dy) / 10 : dy / dragPerImage);
    };
    stage.canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      if (event.ctrlKey) stage.zoom(Math.exp(-event.deltaY / 400));
      else this.scroll(event.deltaMode ? Math.sign(event.deltaY) : Math.min(Math.max(event.deltaY / wheelPerImage, -1), 1));
      stage.redraw();
    }, { passive: false });
    stage.canvas.addEventListener("keydown", (event) => {
      const act = !event.ctrlKey && !event.metaKey && !event.altKey && this.actionOf(event.key.length > 1 ? event.key : event.key.toLowerCase());
      if (!act) return;
      event.preventDefault();
      act();
      stage.redraw();
    });
  }

  /** @param {string} key */
  actionOf(key) {
    const { series } = this.study, turn = (/** @type {number} */ by) => this.open(series[series.indexOf(this.series) + by] ?? this.series);
    /** @type {Record<string, (() => void) | undefined>} */
    const keys = {
      PageUp: () => this.scroll(-1), PageDown: () => this.scroll(1), Home: () => this.goTo(0), End: () => this.goTo(Infinity), "[": () => turn(-1), "]": () => turn(1),
      " ": () => this.toggleCine(), "+": () => this.stage.zoom(1.25), "=": () => this.stage.zoom(1.25), "-": () => this.stage.zoom(0.8),
      i: () => this.invert(), r: () => this.reset(), "?": showShortcuts,
    };
    for (const { tool } of this.tools) keys[tool.key] = () => this.choose(tool);
    if (this.stage.frame?.unit === "HU") Object.keys(presets).forEach((name, i) => (keys[i + 1] = () => this.setWindow(name)));
    return keys[key];
  }

  get place() {
    const place = places.get(this.series.id) ?? { position: 0, view: newView() };
    places.set(this.series.id, place);
    return place;
  }

  /** The capture at the present position, and the frame within it. */
  get shown() {
    let index = this.place.position;
    const instance = this.series.instances.find(({ frames = 1 }) => index < frames || void (index -= frames)) ?? this.series.instances[0];
    return { instance, index };
  }

  /** @param {API.Series} series */
  open(series) {
    if (this.cineTimer) this.toggleCine();
    this.series = series;
    this.stage.view = this.place.view;
    this.stage.stretched = series.modality === "OPT";
    for (const thumbnail of this.thumbnails) thumbnail.element.ariaPressed = String(thumbnail.series === series);
    this.element.classList.toggle("readings", isReadings(series.instances[0]));
    this.slider.max = String(lengthOf(series.instances));
    this.slider.disabled = this.play.disabled = this.slider.max === "1";
    this.goTo(this.place.position);
  }

  /** @param {number} images */
  scroll(images) {
    const whole = Math.trunc((this.travel += images));
    this.travel -= whole;
    this.goTo(this.place.position + whole);
  }

  /** @param {number} position */
  goTo(position) {
    this.place.position = Math.min(Math.max(position, 0), lengthOf(this.series.instances) - 1);
    this.slider.valueAsNumber = this.place.position + 1;
    const { instance, index } = this.shown, content = this.loader.contents.get(instance.id);
    fill(this.badge, whereabouts(instance));
    if (isReadings(instance)) return this.showPlots();
    const waiting = this.loader.isFull || !content && this.loader.finished === this.loader.queue.length
      ? "This image is in another part of the study, which is too large to hold at once." : "Loading. Images arrive in a fixed order.";
    this.stage.show(content?.frames[index], content?.failure ? trouble(content.failure) : instance.frames ? waiting : "This capture has no image. A desktop program can read it through the mount.");
  }

  /** @param {API.Mark} mark */
  goToMark({ capture, frame = 0 }) {
    const series = this.study.series.find(({ instances }) => instances.some(({ id }) => id === capture));
    if (!series) return;
    this.open(series);
    this.goTo(lengthOf(series.instances.slice(0, series.instances.findIndex(({ id }) => id === capture))) + frame);
  }

  showPlots() {
    const contents = this.series.instances.map(({ id }) => this.loader.contents.get(id)), arrived = contents.filter((content) => content?.plots || content?.failure);
    // Plotting at each doubling keeps a long series from being drawn once for every window.
    const stamp = `${this.series.id} ${arrived.length === contents.length || this.loader.isFull ? "all" : Math.floor(Math.log2(arrived.length))}`;
    if (this.plotted === (this.plotted = stamp)) return;
    const failure = arrived.find((content) => content?.failure)?.failure;
    fill(this.plots, failure ? trouble(failure) : null, plots(arrived.flatMap((content) => content?.plots ?? [])));
  }

  showProgress() {
    const { finished, queue, isFull, contents } = this.loader;
    fill(this.progress, isFull ? button("Load the next part", () => this.loader.loadNextPart()) : finished < queue.length && `Loaded ${finished} of ${queue.length}`);
    for (const { series, canvas } of this.thumbnails) {
      const frame = !canvas.width && contents.get(series.instances[0].id)?.frames[0];
      if (frame) shade(canvas, frame);
    }
    if (!this.stage.frame || isReadings(this.shown.instance)) this.goTo(this.place.position);
  }

  toggleCine() {
    const next = () => {
      this.cineTimer = setTimeout(() => {
        // Where frames have yet to arrive, it waits.
        if (this.stage.frame) this.goTo((this.place.position + 1) % lengthOf(this.series.instances));
        next();
      }, (this.stage.frame?.milliseconds ?? usualFrameMillis) / Number(this.speed.value));
    };
    clearTimeout(this.cineTimer);
    if (this.cineTimer) this.cineTimer = 0;
    else next();
    this.play.ariaPressed = String(this.cineTimer > 0);
  }

  /** @param {string} name */
  setWindow(name) {
    this.stage.view.window = presets[name];
    this.stage.redraw();
  }

  invert() {
    this.stage.view.invert = !this.stage.view.invert;
    this.stage.redraw();
  }

  reset() {
    this.stage.view = this.place.view = newView();
    this.stage.redraw();
  }

  /** @param {import("./tools.js").Tool} tool */
  choose(tool) {
    const { stage } = this, { shape, points: needs = 0, measures } = (this.tool = tool);
    for (const each of this.tools) each.element.ariaPressed = String(each.tool === tool);
    if (shape && this.cineTimer) this.toggleCine();
    stage.canvas.focus();
    stage.pen = shape ? {
      needs,
      sketch: (points) => drawMark(stage, shape, points, colours.sketched, measures && stage.frame && points.length === needs ? amountOf(measure(stage.frame, shape, points)) : ""),
      finish: (points) => {
        const mark = { id: newID(), capture: this.shown.instance.id, frame: this.shown.index, shape, points };
        if (measures && stage.frame) this.record.sketch({ ...mark, ...measure(stage.frame, shape, points) }, remarkOn(stage.frame, shape, points));
        else this.record.annotate(mark);
      },
    } : undefined;
  }

  drawOverlay() {
    const { stage } = this, { instance, index } = this.shown, { window } = stage.view, aspect = stage.frame?.aspect ?? 1;
    const stretch = stage.stretched && aspect < 1 ? ` · depth stretched ${number(1 / aspect, 1)} times` : "";
    fill(this.corners, corners(stage, titleOf(this.series) + stretch, `Image ${this.place.position + 1} of ${this.slider.max}`));
    this.measures.show(stage, this.series, instance.id, index);
    this.preset.hidden = stage.frame?.unit !== "HU";
    this.preset.value = window ? Object.keys(presets).find((name) => presets[name] === window) ?? "custom" : "";
    for (const { mark, author } of stage.frame ? this.record.marks.values() : []) {
      if (mark.capture !== instance.id || (mark.frame ?? 0) !== index) continue;
      drawMark(stage, mark.shape, mark.points, author ? colours.recorded : colours.sketched, amountOf(mark) || mark.text);
    }
  }

  showFiles() {
    tell("Files of this study", this.study.series.map((series) => [h("h3", {}, titleOf(series)),
      actions(series.instances.map(({ id, filetype }, i) => fileLink(String(i + 1), address("GET /v1/captures/{id}/content", { id }), `${id}.${filetype}`)))]), "wide");
  }
}
