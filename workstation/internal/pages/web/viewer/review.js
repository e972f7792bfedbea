// A reviewer's desk: each held capture of a study before and after masking, and their decision on it.
import { call } from "../lib/api.js";
import { fill, h, refill } from "../lib/dom.js";
import { count, sentence, words } from "../lib/format.js";
import { ask, checkbox, input, options } from "../lib/forms.js";
import { back, open, refresh } from "../lib/screen.js";
import { actions, badge, banner, button, table, trouble } from "../lib/widgets.js";
import { identityFields, identityOf } from "../screens/identity.js";
import { showJourney, showTrace } from "../screens/journey.js";
import { faceDesk, heldForFace } from "./face.js";
import { isReadings, Loader } from "./loader.js";
import { drawMark } from "./marks.js";
import { Stage } from "./stage.js";
import { studyHeading, viewer } from "./viewer.js";

/** @typedef {{ instance: API.StudyInstance, label: string, drawn: number[][], preview?: API.MaskPreview, failure?: unknown, asked?: AbortController }} Held */

const colours = { drawn: "#ffd54a", found: "#5eead4" };
const mostAssigned = 250;
const rules = new Map([
  ["drawn", "You"], ["strokes", "Text detector"], ["still", "Static text in the cine"], ["tesseract", "Text reader"], ["outside_regions", "Outside the scan"],
]);

/** A series with a face comes first, and is decided as a whole. @param {string} id @returns {import("../lib/screen.js").Screen} */
export const review = (id, bySlice = false) => async (signal) => {
  const study = await call("GET /v1/studies/{id}", { id });
  const waiting = study.series.flatMap((series) => series.instances
    .map((instance, i) => ({ instance, label: `${series.description || series.modality}, capture ${i + 1}`, drawn: [] }))
    .filter(({ instance }) => instance.state === "held" || instance.image_held));
  const withFace = !bySlice && study.series.find((series) => heldForFace(series).length);
  if (withFace) {
    return faceDesk(study, withFace, signal, { onwards: (decided) => (decided === waiting.length ? back() : refresh()), bySlice: () => open(review(id, true)) });
  }
  return waiting.length ? new Desk(study, waiting, signal).element : h("div.desk.dark", {}, studyHeading(study), banner("info", "Nothing in this study is held now."));
};

/** @param {Held} held */
const masksOf = ({ drawn }) => drawn.map((box) => box.join(","));

/** @param {Held} held */
const reasonOf = ({ instance }) => instance.reason ?? instance.image_held;

class Desk {
  before = new Stage("Before masking. Drag to draw a mask, or move the crosshair with the arrows and press Enter at two corners.");
  after = new Stage("After masking. The arrows pan.");
  slider = h("input", { type: "range", min: 1, value: 1, "aria-label": "Frame", input: () => this.showFrame() });
  why = h("div");
  masks = h("div");
  verdicts = h("div.verdicts");

  /** @param {API.Study} study @param {Held[]} waiting @param {AbortSignal} signal */
  constructor(study, waiting, signal) {
    this.waiting = waiting;
    this.held = waiting[0];
    this.signal = signal;
    this.loader = new Loader([waiting.map(({ instance }) => instance)], signal, () => this.showFrame());
    this.loader.loadNextPart();
    this.after.view = this.before.view;
    this.before.overlay = () => {
      for (const { rule, box: [x, y, width, height] } of this.boxes) drawMark(this.before, "box", [[x, y], [x + width, y + height]], rule === "drawn" ? colours.drawn : colours.found);
      this.after.redraw();
    };
    this.after.overlay = () => this.paintMasks();
    this.after.drag = (dx, dy) => (this.after.pan(dx, dy), this.before.redraw());
    this.before.pen = { needs: 2, sketch: (points) => drawMark(this.before, "box", points, colours.drawn), finish: (points) => this.addMask(points) };
    /** @type {HTMLSelectElement} */
    const chooser = h("select", { "aria-label": "Capture", change: () => this.choose(waiting[chooser.selectedIndex]) }, options(waiting.map(({ instance, label }) => [instance.id, label])));
    const zoom = (/** @type {number} */ factor) => () => (this.before.zoom(factor), this.before.redraw());
    this.element = h("div.desk.dark", {}, studyHeading(study, waiting.length > 1 && chooser, button("Open in the viewer", () => open(viewer(study.id)))), this.why,
      h("div.pair", {}, h("section", {}, h("h2", {}, "Before", h("span.muted", {}, "Drag to draw a mask")), this.before.element),
        h("section", {}, h("h2", {}, "After", h("span.muted", {}, "The same masks cover every frame")), this.after.element)),
      h("div.transport", {}, button("Zoom in", zoom(1.5)), button("Zoom out", zoom(1 / 1.5)), this.slider), h("div.record", {}, h("h2", {}, "Masks"), this.masks, this.verdicts));
    this.choose(this.held);
    this.previewAll();
  }

  /** The reviewer's own boxes show at once, and the gate's once it has looked. */
  get boxes() {
    return [...this.held.drawn.map((box) => ({ rule: "drawn", box })), ...(this.held.preview?.masks ?? []).filter(({ rule }) => rule !== "drawn")];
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
    if (held === this.held) this.draw();
  }

  /** @param {Held} held */
  choose(held) {
    this.held = held;
    Object.assign(this.slider, { max: held.instance.frames ?? 1, value: 1, hidden: (held.instance.frames ?? 1) === 1 });
    this.showFrame();
    this.draw();
  }

  showFrame() {
    const { instance } = this.held, content = this.loader.contents.get(instance.id);
    for (const stage of [this.before, this.after]) {
      const absent = isReadings(instance) ? "These are a sensor's readings. The viewer plots them." : "This capture has no image.";
      stage.show(content?.frames[this.slider.valueAsNumber - 1], content?.failure ? trouble(content.failure)
        : !instance.frames ? absent : this.loader.isFull ? "Decide on the earlier captures first: no more fit in memory." : "Loading");
    }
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
    const needsPatient = reason?.code === "awaiting_patient";
    fill(this.why, banner("warn", instance.reason ? "Held." : "The image is held.", sentence(reason?.why ?? "")),
      preview?.still_held && banner("bad", "Masks are not enough to de-identify it.", sentence(preview.still_held.why)), failure ? trouble(failure) : null);
    refill(this.masks, table(this.boxes, isChecking ? "" : "The gate found no text.", ["Found by", ({ rule, box }) => [rules.get(rule) ?? words(rule), h("div.muted", {}, box.join(", "))]],
      ["Actions", ({ rule, box }) => rule === "drawn" && button("Remove", () => this.setMasks(held.drawn.filter((other) => other !== box))), "buttons"]),
    h("div", { role: "status" }, isChecking && badge("pending", "The gate is looking for text")));
    refill(this.verdicts,
      instance.frames && actions(button("Type a mask", () => this.typeMask()), button("Save as device profile", () => this.saveProfile(), "", { disabled: !preview?.scanner || !held.drawn.length })),
      actions(button("Trace", () => showTrace(instance.id)), button("Timeline", () => showJourney(instance.id)), !needsPatient && button("Try again", () => this.retry())),
      h("div.actions.decision", {}, needsPatient ? button("Name the patient", () => this.assign(), "primary") : [
        button("Reject", () => this.reject(), "danger"), button("Approve", () => this.release(), "primary", { disabled: isChecking || !preview || Boolean(preview.still_held) }),
      ]));
    this.before.redraw();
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
   * Asks for a decision on this capture, or on all that are held for the same reason.
   * @param {Omit<Parameters<typeof ask>[0], "run">} question @param {string} outcome
   * @param {(waiting: Held[], answers: import("../lib/forms.js").Answers) => Promise<unknown>} act
   */
  decide(question, outcome, act) {
    const alike = this.waiting.filter((other) => reasonOf(other)?.code === reasonOf(this.held)?.code);
    ask({
      ...question, stay: true, fields: [question.fields, alike.length > 1 && checkbox("all", `The same for all ${alike.length} captures that are held for this reason`)],
      run: async (answers) => {
        const chosen = answers.has("all") ? alike : [this.held];
        await act(chosen, answers);
        await (chosen.length === this.waiting.length ? back() : refresh());
        return `${count(chosen.length, "capture")} ${outcome}.`;
      },
    });
  }

  /** The masks of the capture on show go to all that are chosen, beside their own. @param {Held[]} waiting @param {boolean} release */
  async send(waiting, release) {
    for (const held of waiting) await call("POST /v1/captures/{id}/review", { id: held.instance.id, body: { release, masks: [...new Set([...masksOf(held), ...masksOf(this.held)])] } });
  }

  release() {
    this.decide({
      title: "Approve this image?", verb: "Approve", about: "These masks are applied, and the de-identified result may then go to Ring 2.",
      fields: checkbox("looked", "I have looked at every frame, and nothing that is left identifies anyone", { required: true }),
    }, "approved", (waiting) => this.send(waiting, true));
  }

  retry() {
    this.decide({ title: "Send it to the gate again?", verb: "Try again", about: "This is not an approval. The capture is held again unless the cause has been fixed." },
      "sent to the gate again", (waiting) => this.send(waiting, false));
  }

  reject() {
    this.decide({ title: "Reject permanently?", verb: "Reject", danger: true, about: "It stays in Ring 1, where clinicians can still view it, and leaves the queue." }, "rejected", async (waiting) => {
      for (const { instance } of waiting) await call("POST /v1/captures/{id}/reject", { id: instance.id });
    });
  }

  assign() {
    this.decide({ title: "Name the patient", verb: "Assign", about: "Give the id that the clinic's scanners use.", fields: identityFields().slice(0, 4) }, "assigned", async (waiting, answers) => {
      for (let i = 0; i < waiting.length; i += mostAssigned) {
        const captures = waiting.slice(i, i + mostAssigned).map(({ instance }) => instance.id);
        await call("POST /v1/assignments", { body: { patient: { ...identityOf(answers), id: answers.text("id") }, captures } });
      }
    });
  }
}
