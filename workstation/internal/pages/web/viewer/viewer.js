import { address, call, is, newID, session } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { capital, count, day, detailsOf, nameOf } from "../lib/format.js";
import { ask, select, tell } from "../lib/forms.js";
import { icon } from "../lib/icons.js";
import { backButton } from "../lib/screen.js";
import { actions, button, fileLink, notify } from "../lib/widgets.js";
import { whereabouts } from "../screens/journey.js";
import { amountOf, drawMark, measure, measured } from "./marks.js";
import { lengthOf, OpenStudy, titleOf } from "./open-study.js";
import { shade } from "./shade.js";
import { presets, showShortcuts, tools } from "./tools.js";
import { colours, Viewport } from "./viewport.js";

const dragPerImage = 8, wheelPerImage = 40, mostPriors = 200;

/** @param {string} id @returns {import("../lib/screen.js").Screen} */
export const viewer = (id) => async (signal) => new Viewer(await call("GET /v1/studies/{id}", { id }), signal).element;

/** @param {API.WorklistItem | API.Study} study */
const aboutStudy = (study) => study.description || capital(study.modalities.join(", "));

/** @param {API.Study} study @param {import("../lib/dom.js").Child[]} buttons */
export const studyHeading = (study, ...buttons) => h("header.study-heading", {}, backButton(),
  h("div", {}, h("h1", { tabindex: -1 }, nameOf(study.patient)), h("p.muted", {}, detailsOf(study.patient))),
  h("div", {}, h("p", {}, aboutStudy(study)), h("p.muted", {}, [day(study.date), study.accession].filter(Boolean).join(" · "))), actions(buttons));

class Viewer {
  /** @type {Viewport[]} */
  viewports = [];
  tool = tools[0];
  /** What brings the other pane along, by the pane that was moved. @type {Map<Viewport, (() => void) | undefined>} */
  ties = new Map();
  /** What the ties were made for. */
  tied = "";
  /** @type {{ series: API.Series, canvas: HTMLCanvasElement, element: HTMLElement }[]} */
  thumbnails = [];
  /** The study whose series and record are beside the panes. @type {OpenStudy | undefined} */
  listed;
  panes = h("div.panes");
  seriesList = h("div.series", { role: "group", "aria-label": "Series" });
  side = h("div.side");
  progress = h("span.progress");
  badge = h("div");
  compare = button("Compare", () => (this.viewports.length > 1 ? this.closeSecond() : this.askForSecond()));
  link = button("Linked", () => this.setLinked(this.link.ariaPressed !== "true"), "", { "aria-pressed": true, hidden: true, title: "Scroll both panes together" });

  /** @param {API.Study} study @param {AbortSignal} signal */
  constructor(study, signal) {
    this.opened = study;
    this.signal = signal;
    this.tools = tools.filter((tool) => !is("patient") || !tool.shape || tool.measures).map((tool) => ({
      tool, element: button([icon(tool.icon), h("span", {}, tool.name)], () => this.choose(tool), "tool", { title: `${tool.name} (${tool.key.toUpperCase()})` }),
    }));
    /** @type {[key: string, icon: import("../lib/icons.js").Icon, label: string, act: (viewport: Viewport) => unknown][]} */
    this.commands = [
      ["t", "turn", "Turn", ({ stage }) => stage.turn()], ["f", "flip", "Flip", ({ stage }) => stage.flip()], ["0", "actual", "100%", ({ stage }) => stage.actualSize()],
      ["i", "invert", "Invert", ({ stage }) => (stage.view.invert = !stage.view.invert)], ["o", "overlay", "Overlays", ({ stage }) => (stage.trimmed = !stage.trimmed)],
      ["r", "reset", "Reset", (viewport) => viewport.reset()], ["?", "keyboard", "Keys", showShortcuts],
    ];
    this.active = this.addViewport(this.load(study), "First pane");
    this.active.stage.canvas.dataset.first = "";
    this.element = h("div.viewer.dark", {},
      studyHeading(study, this.badge, this.link, this.compare, button("Attributes", () => this.active.source.headers.show(this.active.shown.instance)),
        session.may_download && button("Files", () => this.showFiles())),
      this.seriesList, h("div.toolbar", { role: "group", "aria-label": "Tools" }, this.tools.map(({ element }) => element),
        this.commands.map(([, name, label, act]) => button([icon(name), h("span", {}, label)], () => (act(this.active), this.active.stage.redraw()), "tool"))),
      this.panes, this.progress, this.side);
    signal.addEventListener("abort", () => this.leave());
    this.choose(tools[0]);
    this.active.open(this.active.series);
    this.showProgress();
  }

  /** @param {API.Study} study @returns {OpenStudy} */
  load(study) {
    return new OpenStudy(study, this.signal, {
      update: () => this.update(), progress: () => this.showProgress(), goTo: (mark) => this.goToMark(mark), drawAgain: (mark) => this.drawAgain(mark),
    });
  }

  leave() {
    for (const viewport of this.viewports) viewport.stopCine();
    this.warnOfUnrecorded(this.viewports);
  }

  /** @param {Viewport[]} closed */
  warnOfUnrecorded(closed) {
    const marks = new Set(closed.flatMap(({ source }) => [...source.record.sketches.keys()])).size;
    if (marks) notify(`${count(marks, "measurement is", "measurements are")} not recorded. Open the study again to record or discard, before you sign out or the page locks.`);
  }

  /** @param {OpenStudy} source @param {string} name @returns {Viewport} */
  addViewport(source, name) {
    const viewport = new Viewport(source, name, this), { stage } = viewport;
    stage.drag = (dx, dy, byKey) => {
      if (this.tool.name === "Window") stage.adjustWindow(dx, dy);
      else if (this.tool.name === "Pan") stage.pan(dx, dy);
      else if (this.tool.name === "Zoom") stage.zoom(Math.exp((dx - dy) / 150));
      else viewport.scroll(byKey ? (dx + dy) / 10 : dy / dragPerImage);
    };
    stage.canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      if (event.ctrlKey) stage.zoom(Math.exp(-event.deltaY / 400), stage.placeOf(event));
      else viewport.scroll(event.deltaMode ? Math.sign(event.deltaY) : Math.min(Math.max(event.deltaY / wheelPerImage, -1), 1));
      stage.redraw();
    }, { passive: false });
    stage.canvas.addEventListener("keydown", (event) => {
      const act = !event.ctrlKey && !event.metaKey && !event.altKey && this.actionOf(viewport, event.key.length > 1 ? event.key : event.key.toLowerCase());
      if (!act) return;
      event.preventDefault();
      act();
      stage.redraw();
    });
    for (const type of ["pointerdown", "focusin"]) viewport.element.addEventListener(type, () => this.activate(viewport), { capture: true });
    this.viewports.push(viewport);
    this.panes.append(viewport.element);
    return viewport;
  }

  /** @param {Viewport} viewport @param {string} key */
  actionOf(viewport, key) {
    const { stage } = viewport, { series } = viewport.source.study, turn = (/** @type {number} */ by) => viewport.open(series[series.indexOf(viewport.series) + by] ?? viewport.series);
    /** @type {Record<string, (() => void) | undefined>} */
    const keys = {
      PageUp: () => viewport.scroll(-1), PageDown: () => viewport.scroll(1), Home: () => viewport.goTo(0), End: () => viewport.goTo(Infinity), "[": () => turn(-1), "]": () => turn(1),
      " ": () => viewport.toggleCine(), "+": () => stage.zoom(1.25), "=": () => stage.zoom(1.25), "-": () => stage.zoom(0.8),
    };
    for (const [key, , , act] of this.commands) keys[key] = () => act(viewport);
    for (const { tool } of this.tools) keys[tool.key] = () => this.choose(tool);
    if (stage.frame?.unit === "HU") Object.keys(presets).forEach((name, i) => (keys[i + 1] = () => viewport.setWindow(name)));
    return keys[key];
  }

  /** @param {Viewport} viewport */
  activate(viewport) {
    if (this.active !== (this.active = viewport)) this.showSides();
  }

  async askForSecond() {
    const { opened } = this, { items } = await call("POST /v1/studies/search", { body: { patient: opened.patient.id, limit: mostPriors } });
    const others = items.filter(({ id }) => id !== opened.id).sort((a, b) => (b.date ?? "").localeCompare(a.date ?? ""));
    const alike = others.filter(({ modalities }) => modalities.includes(this.active.series.modality)), likeliest = alike.find(({ date = "" }) => date <= (opened.date ?? "")) ?? alike[0];
    ask({
      title: "Compare", about: "A second pane opens. Click a pane to choose its series.", verb: "Open", stay: true,
      fields: select("study", "With", [[opened.id, "This study"], ...others.map((other) => /** @type {[string, string]} */ ([other.id, `${day(other.date)} · ${aboutStudy(other)}`]))], likeliest?.id),
      run: async (answers) => {
        const id = answers.text("study");
        return void this.openSecond(id === opened.id ? this.active.source : this.load(await call("GET /v1/studies/{id}", { id })));
      },
    });
  }

  /** @param {OpenStudy} source */
  openSecond(source) {
    const first = this.active, second = this.addViewport(source, "Second pane"), { modality, description } = first.series;
    const alike = source.study.series.filter((series) => series.modality === modality && series !== first.series);
    second.open(alike.find((series) => series.description === description) ?? alike[0] ?? second.series);
    [this.compare.textContent, this.link.hidden] = ["One pane", false];
    this.choose(this.tool);
    this.showProgress();
  }

  closeSecond() {
    const [first, second] = this.viewports;
    second.stopCine();
    second.element.remove();
    if (second.source !== first.source) (second.source.close(), this.warnOfUnrecorded([second]));
    [this.viewports, this.active, this.compare.textContent, this.link.hidden] = [[first], first, "Compare", true];
    this.showProgress();
  }

  /** Linking again takes the panes as they stand, which is how two examinations are lined up. @param {boolean} linked */
  setLinked(linked) {
    this.link.ariaPressed = String(linked);
    this.tie();
  }

  /** Ties the panes once both show an image, and again when either has another series. */
  tie() {
    const [first, second] = this.viewports;
    const stamp = second && this.link.ariaPressed === "true" ? `${first.series.id} ${second.series.id}` : "";
    if (stamp && this.tied === stamp) return;
    this.ties.clear();
    this.tied = "";
    if (!stamp || !first.stage.frame || !second.stage.frame) return;
    this.tied = stamp;
    this.ties.set(first, second.tieTo(first)).set(second, first.tieTo(second));
    this.link.textContent = this.ties.get(first) ? "Linked" : "Other planes: not linked";
  }

  /** @param {Viewport} viewport */
  moved(viewport) {
    this.tie();
    this.ties.get(viewport)?.();
    this.showSides();
  }

  update() {
    // A study that is being opened reports before it has a pane.
    for (const viewport of this.viewports) viewport.update();
    if (this.viewports.length) this.showSides();
  }

  /** Shows the series and the record of the active pane's study. */
  showSides() {
    const { source, series: shown } = this.active, { instance } = this.active.shown;
    if (this.listed !== (this.listed = source)) {
      this.thumbnails = source.study.series.map((series) => {
        const canvas = h("canvas", { width: 0, height: 0 }), length = count(lengthOf(series.instances), series.instances[0].frames ? "image" : "capture");
        return { series, canvas, element: button([h("span.thumbnail", {}, canvas), h("strong", {}, titleOf(series)), h("span.muted", {}, length)], () => this.active.open(series)) };
      });
      fill(this.seriesList, this.thumbnails.map(({ element }) => element));
      fill(this.side, source.study !== this.opened && h("p.when", {}, `Record of ${day(source.study.date)}, ${aboutStudy(source.study)}`), source.record.element);
    }
    for (const { series, canvas, element } of this.thumbnails) {
      const frame = !canvas.width && source.loader.contents.get(series.instances[0].id)?.frames[0];
      if (frame) shade(canvas, frame);
      element.ariaPressed = String(series === shown);
    }
    for (const viewport of this.viewports) viewport.element.classList.toggle("active", viewport === this.active);
    this.element.classList.toggle("written", this.viewports.every((viewport) => !viewport.shown.instance.frames));
    fill(this.badge, !is("patient") && whereabouts(instance));
    source.measures.list(shown, instance.id);
    source.layers.list(shown);
  }

  showProgress() {
    fill(this.progress, [...new Set(this.viewports.map(({ source }) => source))].map(({ loader, measures }) => {
      const { finished, queue, isFull } = loader;
      return isFull ? button("Load the next part", () => loader.loadNextPart()) : finished < queue.length ? `Loaded ${finished} of ${queue.length} ` : measures.isLoading && "Loading measures ";
    }));
    // An image that is on show needs drawing again only for what may lie over it.
    for (const viewport of this.viewports) if (!viewport.stage.frame || viewport.source.layers.segmentations.length + viewport.source.layers.states.length) viewport.update();
    this.tie();
    this.showSides();
  }

  /** @param {API.Mark} mark */
  goToMark({ capture, frame = 0 }) {
    const found = this.active.source.find(({ id }) => id === capture);
    if (found) this.active.open(found.series, found.position + frame);
  }

  /** The next measurement that is drawn takes this one's place. @param {API.Mark} mark */
  drawAgain(mark) {
    this.goToMark(mark);
    this.choose(tools.find(({ shape, measures }) => measures && shape === mark.shape) ?? this.tool, mark);
  }

  /** @param {import("./tools.js").Tool} tool @param {API.Mark} [replaced] */
  choose(tool, replaced) {
    const { shape, points: needs = 0, measures } = (this.tool = tool), { active } = this;
    for (const each of this.tools) each.element.ariaPressed = String(each.tool === tool);
    active.stage.canvas.focus();
    for (const viewport of this.viewports) {
      const { stage, source: { record } } = viewport;
      if (shape) viewport.stopCine();
      stage.pen = shape ? {
        needs,
        sketch: (points) => drawMark(stage, shape, points, colours.sketched, measures && stage.frame && points.length === needs ? amountOf(measure(stage.frame, shape, points)) : ""),
        finish: (points) => {
          const mark = { id: viewport === active && replaced?.id || newID(), capture: viewport.shown.instance.id, frame: viewport.shown.index, shape, points };
          replaced = undefined;
          if (measures && stage.frame) record.sketch(measured(stage.frame, mark));
          else record.annotate(mark);
        },
      } : undefined;
    }
  }

  showFiles() {
    tell("Files of this study", this.active.source.study.series.map((series) => [h("h3", {}, titleOf(series)),
      actions(series.instances.map(({ id, filetype }, i) => fileLink(String(i + 1), address("GET /v1/captures/{id}/content", { id }), `${id}.${filetype}`)))]), "wide");
  }
}
