// A reviewer's desk: each held capture of a study before and after masking, and their decision on it.
import { call } from "../lib/api.js";
import { fill, h, refill } from "../lib/dom.js";
import { count, sentence, words } from "../lib/format.js";
import { ask, checkbox, input, options } from "../lib/forms.js";
import { back, open, refresh } from "../lib/screen.js";
import { actions, badge, banner, button, table, trouble } from "../lib/widgets.js";
import { decideAll, questions } from "../screens/decisions.js";
import { identityFields, identityOf } from "../screens/identity.js";
import { showJourney, showTrace } from "../screens/journey.js";
import { documentView } from "./document.js";
import { faceDesk, heldForFace } from "./face.js";
import { isReadings, Loader } from "./loader.js";
import { drawMark } from "./marks.js";
import { boxesOf, heldIn, mayApprove, reasonOf, Sheet, unshown } from "./sheet.js";
import { Stage } from "./stage.js";
import { studyHeading, viewer } from "./viewer.js";

/** @import { Held } from "./sheet.js" */

const colours = { drawn: "#ffd54a", found: "#5eead4" };
const mostAssigned = 250, wheelPerImage = 40, cineMillis = 100;
const rules = new Map([
  ["drawn", "You"], ["strokes", "Text detector"], ["still", "Static text in the cine"], ["tesseract", "Text reader"], ["outside_regions", "Outside the scan"],
]);

/** A series with a face comes first, and is decided as a whole. @param {string} id @param {string} [first] The capture to start at. @returns {import("../lib/screen.js").Screen} */
export const review = (id, bySlice = false, first = undefined) => async (signal) => {
  const study = await call("GET /v1/studies/{id}", { id }), waiting = study.series.flatMap(heldIn);
  const withFace = !bySlice && study.series.find((series) => heldForFace(series).length);
  if (withFace) {
    return faceDesk(study, withFace, signal, { onwards: (decided) => (decided === waiting.length ? back() : refresh()), bySlice: () => open(review(id, true)) });
  }
  return waiting.length ? new Desk(study, waiting, waiting.find(({ instance }) => instance.id === first) ?? waiting[0], signal).element : h("div.desk.dark", {}, studyHeading(study), banner("info", "Nothing in this study is held now."));
};

/** @param {Held} held */
const masksOf = ({ drawn }) => drawn.map((box) => box.join(","));

class Desk {
  before = new Stage("Before masking. Drag to draw a mask, or move the crosshair with the arrows and press Enter at two corners.");
  after = new Stage("After masking. The arrows pan.");
  /** @type {HTMLInputElement} */
  slider = h("input", { type: "range", min: 1, value: 1, "aria-label": "Frame", input: () => this.goTo(this.slider.valueAsNumber - 1) });
  place = h("span.progress");
  play = button("Play", () => this.toggleCine());
  sheetButton = button("Contact sheet", () => this.toggleSheet(), "", { "aria-pressed": false });
  position = 0;
  /** What has been turned, short of a whole image. */
  travel = 0;
  /** @type {number | undefined} */
  cine;
  /** What a capture without pixels holds. */
  paper = h("div.paper", { hidden: true, tabindex: 0, role: "group", "aria-label": "Document" });
  /** @type {API.Document | undefined} */
  onPaper;
  why = h("div");
  masks = h("div");
  verdicts = h("div.verdicts");

  /** @param {API.Study} study @param {Held[]} waiting @param {Held} first @param {AbortSignal} signal */
  constructor(study, waiting, first, signal) {
    this.waiting = waiting;
    this.held = first;
    this.frames = waiting.flatMap((held) => Array.from({ length: held.instance.frames || 1 }, (_, index) => ({ held, index })));
    this.signal = signal;
    this.loader = new Loader([waiting.map(({ instance }) => instance)], signal, () => (this.showFrame(), this.sheet.redraw()));
    this.sheet = new Sheet(this.loader, signal, () => this.drawVerdicts());
    this.loader.loadNextPart();
    this.after.view = this.before.view;
    this.before.overlay = () => {
      for (const { rule, box: [x, y, width, height] } of this.boxes) drawMark(this.before, "box", [[x, y], [x + width, y + height]], rule === "drawn" ? colours.drawn : colours.found);
      this.after.redraw();
      this.noteShown();
    };
    this.after.overlay = () => this.paintMasks();
    this.after.drag = (dx, dy) => (this.after.pan(dx, dy), this.before.redraw());
    this.before.pen = { needs: 2, sketch: (points) => drawMark(this.before, "box", points, colours.drawn), finish: (points) => this.addMask(points) };
    /** @type {HTMLSelectElement} */
    this.chooser = h("select", { "aria-label": "Capture", change: () => this.choose(waiting[this.chooser.selectedIndex]) }, options(waiting.map(({ instance, label }) => [instance.id, label])));
    this.pair = h("div.pair", {}, h("section", {}, h("h2", {}, "Before", h("span.muted", {}, "Drag to draw a mask")), this.before.element),
      h("section", {}, h("h2", {}, "After", h("span.muted", {}, "The same masks cover every frame")), this.after.element));
    /** @type {HTMLElement} */
    this.sheetElement = h("div.contacts", { hidden: true, role: "group", "aria-label": "Contact sheet" },
      waiting.map((held) => this.sheet.tilesOf(held, (index) => (this.toggleSheet(false), this.choose(held, index), this.before.canvas.focus()))));
    Object.assign(this.slider, { max: this.frames.length, hidden: this.frames.length === 1 });
    this.element = h("div.desk.dark", {}, studyHeading(study, waiting.length > 1 && this.chooser, button("Open in the viewer", () => open(viewer(study.id)))), this.why, this.pair, this.paper, this.sheetElement,
      h("div.transport", {}, button("Zoom in", () => this.zoom(1.5)), button("Zoom out", () => this.zoom(1 / 1.5)), this.frames.length > 1 && waiting.some(({ instance }) => instance.frames) && [this.sheetButton, this.play], this.slider, this.place),
      h("div.record", {}, h("h2", {}, "Masks"), this.masks, this.verdicts));
    for (const stage of [this.before, this.after]) this.listenTo(stage);
    signal.addEventListener("abort", () => this.toggleCine(false));
    this.choose(this.held);
    this.draw();
    this.previewAll();
  }

  get boxes() { return boxesOf(this.held); }

  /** The wheel and the keys go through every frame of every held capture, as the viewer's do through a series. @param {Stage} stage */
  listenTo({ canvas }) {
    canvas.addEventListener("wheel", (event) => {
      event.preventDefault();
      if (event.ctrlKey) return this.zoom(Math.exp(-event.deltaY / 400));
      this.travel += event.deltaMode ? Math.sign(event.deltaY) : Math.min(Math.max(event.deltaY / wheelPerImage, -1), 1);
      const whole = Math.trunc(this.travel);
      this.travel -= whole;
      if (whole) this.goTo(this.position + whole);
    }, { passive: false });
    canvas.addEventListener("keydown", (event) => {
      /** @type {Record<string, () => void>} */
      const keys = {
        PageUp: () => this.goTo(this.position - 1), PageDown: () => this.goTo(this.position + 1), Home: () => this.goTo(0), End: () => this.goTo(Infinity),
        " ": () => this.toggleCine(), "+": () => this.zoom(1.25), "=": () => this.zoom(1.25), "-": () => this.zoom(0.8),
      };
      if (event.ctrlKey || event.metaKey || event.altKey || !keys[event.key]) return;
      event.preventDefault();
      keys[event.key]();
    });
  }

  /** @param {number} factor */
  zoom(factor) {
    this.before.zoom(factor);
    this.before.redraw();
  }

  toggleCine(play = !this.cine) {
    clearInterval(this.cine);
    this.cine = play ? setInterval(() => this.goTo((this.position + 1) % this.frames.length), cineMillis) : undefined;
    fill(this.play, play ? "Pause" : "Play");
  }

  toggleSheet(show = Boolean(this.sheetElement.hidden)) {
    [this.sheetElement.hidden, this.sheetButton.ariaPressed] = [!show, String(show)];
    this.toggleCine(false);
    this.showFrame();
  }

  // In a fixed order, like the images.
  async previewAll() {
    /** A header may be approved without the private content that it described. @param {Held} held */
    const mayLeave = (held) => held.instance.frames || reasonOf(held)?.code === "content_is_private";
    for (const held of this.waiting) if (mayLeave(held) && !held.drawn.length && !this.signal.aborted) await this.preview(held, true);
  }

  /** @param {Held} held */
  async preview(held, background = false) {
    held.asked?.abort();
    const signal = AbortSignal.any([this.signal, (held.asked = new AbortController()).signal]);
    if (held === this.held) this.draw();
    const outcome = await call("POST /v1/captures/{id}/masks", { id: held.instance.id, body: { masks: masksOf(held) }, signal, background })
      .then((preview) => ({ preview, failure: undefined }), (failure) => ({ preview: undefined, failure }));
    if (signal.aborted) return;
    Object.assign(held, outcome, { asked: undefined });
    this.sheet.redraw();
    if (held === this.held) this.draw();
  }

  /** @param {number} position */
  goTo(position) {
    this.position = Math.min(Math.max(position, 0), this.frames.length - 1);
    const { held } = this.frames[this.position], isAnother = held !== this.held;
    [this.held, this.slider.valueAsNumber, this.chooser.value] = [held, this.position + 1, held.instance.id];
    fill(this.place, this.frames.length > 1 && `Image ${this.position + 1} of ${this.frames.length}`);
    this.showFrame();
    if (isAnother) this.draw();
  }

  /** @param {Held} held */
  choose(held, index = 0) { this.goTo(this.frames.findIndex((frame) => frame.held === held) + index); }

  showFrame() {
    const { instance } = this.held, content = this.loader.contents.get(instance.id), written = content?.document;
    [this.pair.hidden, this.paper.hidden] = [!this.sheetElement.hidden || Boolean(written), !this.sheetElement.hidden || !written];
    if (this.onPaper !== (this.onPaper = written)) fill(this.paper, written && documentView(written));
    for (const stage of [this.before, this.after]) {
      stage.show(content?.frames[this.frames[this.position].index], content?.failure ? trouble(content.failure)
        : isReadings(instance) ? "These are a sensor's readings. The viewer plots them." : this.loader.isFull ? "Decide on the earlier captures first: no more fit in memory." : "Loading");
    }
  }

  /** A frame counts as shown once it has been drawn with its masks, and not when the slider passes over it. */
  noteShown() {
    const { held, index } = this.frames[this.position];
    if (held.preview && (this.before.frame || !held.instance.frames) && this.sheetElement.hidden && held.shown.size < held.shown.add(index).size) this.drawVerdicts();
  }

  paintMasks() {
    const { after } = this, [across, down] = after.scale;
    after.brush.fillStyle = "#000";
    for (const { box: [x, y, width, height] } of after.frame ? this.boxes : []) after.brush.fillRect(...after.onScreen([x, y]), width * across, height * down);
  }

  /** @param {number[][]} corners */
  addMask([[x0, y0], [x1, y1]]) {
    const left = Math.floor(Math.min(x0, x1)), top = Math.floor(Math.min(y0, y1));
    const box = [left, top, Math.ceil(Math.max(x0, x1)) - left, Math.ceil(Math.max(y0, y1)) - top];
    if (box[2] && box[3]) this.setMasks([...this.held.drawn, box]);
  }

  /** @param {number[][]} drawn */
  setMasks(drawn) {
    this.held.drawn = drawn;
    this.preview(this.held);
  }

  draw() {
    const { held } = this, { instance, preview, failure } = held, reason = reasonOf(held), isChecking = Boolean(instance.frames && (held.asked || !preview && !failure));
    fill(this.why, banner("warn", instance.reason ? "Held." : "The image is held.", sentence(reason?.why ?? "")),
      preview?.still_held && banner("bad", "Masks are not enough to de-identify it.", sentence(preview.still_held.why)), failure ? trouble(failure) : null);
    refill(this.masks, table(this.boxes, isChecking ? "" : instance.frames ? "The gate found no text." : "It has no image to mask.", ["Found by", ({ rule, box }) => [rules.get(rule) ?? words(rule), h("div.muted", {}, box.join(", "))]],
      ["Actions", ({ rule, box }) => rule === "drawn" && button("Remove", () => this.setMasks(held.drawn.filter((other) => other !== box))), "buttons"]),
    h("div", { role: "status" }, isChecking && badge("pending", "The gate is looking for text")));
    this.drawVerdicts();
    this.before.redraw();
  }

  drawVerdicts() {
    const { held } = this, { instance, preview } = held, needsPatient = reasonOf(held)?.code === "awaiting_patient";
    refill(this.verdicts,
      !needsPatient && preview && unshown(held) > 0 && h("p.muted", {}, `${count(unshown(held), "frame")} not shown yet. Scroll through, or open the contact sheet, before you approve.`),
      instance.frames && actions(button("Type a mask", () => this.typeMask()), button("Save as device profile", () => this.saveProfile(), "", { disabled: !preview?.scanner || !held.drawn.length })),
      actions(button("Trace", () => showTrace(instance.id)), button("Timeline", () => showJourney(instance.id)), !needsPatient && button("Try again", () => this.retry())),
      h("div.actions.decision", {}, needsPatient ? button("Name the patient", () => this.assign(), "primary") : [
        button("Reject", () => this.reject(), "danger"), button("Approve", () => this.release(), "primary", { disabled: !mayApprove(held) }),
      ]));
  }

  typeMask() {
    const { columns, rows } = this.before.frame ?? {};
    /** @param {string} name @param {string} label @param {number} min @param {number | undefined} max @param {number | undefined} value */
    const side = (name, label, min, max, value) => input(name, label, { type: "number", required: true, min, max, value });
    ask({
      title: "Type a mask", about: "In pixels, from the top left corner.", verb: "Add", stay: true,
      fields: h("div.columns", {}, side("x", "Left", 0, columns, 0), side("y", "Top", 0, rows, 0), side("width", "Width", 1, columns, columns), side("height", "Height", 1, rows, 40)),
      run: async (answers) => void this.setMasks([...this.held.drawn, ["x", "y", "width", "height"].map((name) => Number(answers.text(name)))]),
    });
  }

  saveProfile() {
    const { held } = this, { maker, model, columns, rows } = held.preview?.scanner ?? {};
    ask({
      title: "Save as a device profile", verb: "Save the profile", stay: true,
      about: `From now on, each ${columns} × ${rows} image from the ${maker} ${model} gets your ${count(held.drawn.length, "box", "boxes")}, and passes the gate without a review.`,
      fields: checkbox("whole", "They cover every place where it prints an identifier, however long the name", { required: true }),
      run: async () => {
        await call("POST /v1/captures/{id}/device-profile", { id: held.instance.id, body: { masks: masksOf(held) } });
        this.preview(held);
        return "The profile is saved.";
      },
    });
  }

  /**
   * Asks for a decision on this capture, or on all that are held for the same reason and are fit for it.
   * @param {Omit<Parameters<typeof ask>[0], "run">} question
   * @param {(chosen: Held[], answers: import("../lib/forms.js").Answers) => ReturnType<typeof decideAll>} act @param {(held: Held) => boolean} isFit
   */
  decide(question, act, isFit = () => true) {
    this.toggleCine(false);
    const { held } = this, same = this.waiting.filter((other) => reasonOf(other)?.code === reasonOf(held)?.code), alike = same.filter(isFit), unfit = same.length - alike.length;
    ask({
      ...question, stay: true,
      fields: [
        question.fields, alike.length > 1 && checkbox("all", `The same for ${unfit ? "the" : "all"} ${alike.length} captures that are held for this reason${unfit ? " and were shown" : ""}`),
        unfit > 0 && h("p.muted", {}, `Held for the same reason, but not shown in full or not cleared by the gate: ${count(unfit, "capture")}. The contact sheet shows them all.`),
      ],
      run: async (answers) => {
        const { done, report } = await act(answers.has("all") ? alike : [held], answers);
        await (done === this.waiting.length ? back() : refresh());
        return report;
      },
    });
  }

  /** The masks of the capture on show go to all that are chosen, beside their own. @param {keyof typeof questions} decision */
  sender(decision) {
    const shared = masksOf(this.held);
    return (/** @type {Held[]} */ chosen) => decideAll(decision, chosen.map((held) => ({ id: held.instance.id, label: held.label, masks: [...new Set([...masksOf(held), ...shared])] })));
  }

  release() {
    const fields = checkbox("looked", "I have looked at every frame, and nothing that is left identifies anyone", { required: true });
    this.decide({ ...questions.release, fields }, this.sender("release"), mayApprove);
  }

  retry() { this.decide(questions.retry, this.sender("retry")); }

  reject() { this.decide(questions.reject, this.sender("reject")); }

  assign() {
    this.decide({ title: "Name the patient", verb: "Assign", about: "Give the id that the clinic's scanners use.", fields: identityFields().slice(0, 4) }, async (waiting, answers) => {
      for (let i = 0; i < waiting.length; i += mostAssigned) {
        const captures = waiting.slice(i, i + mostAssigned).map(({ instance }) => instance.id);
        await call("POST /v1/assignments", { body: { patient: { ...identityOf(answers), id: answers.text("id") }, captures } });
      }
      return { done: waiting.length, report: `${count(waiting.length, "capture")} assigned.` };
    });
  }
}
