// The held captures of several studies on one contact sheet, with one decision for those that the reviewer has been shown.
import { call } from "../lib/api.js";
import { fill, h, refill } from "../lib/dom.js";
import { count, detailsOf, nameOf, sentence, sum } from "../lib/format.js";
import { ask, checkbox } from "../lib/forms.js";
import { back, backButton, open, refresh } from "../lib/screen.js";
import { actions, badge, banner, button } from "../lib/widgets.js";
import { decideAll, questions } from "../screens/decisions.js";
import { heldForFace } from "./face.js";
import { Loader } from "./loader.js";
import { review } from "./review.js";
import { heldIn, mayApprove, reasonOf, Sheet, unshown } from "./sheet.js";

/** @param {string[]} ids @returns {import("../lib/screen.js").Screen} */
export function reviewTogether(ids) {
  // What was unticked, and what was shown, outlive a closer look at one picture.
  const leftOut = /** @type {Set<string>} */ (new Set()), shown = /** @type {Map<string, Set<number>>} */ (new Map());
  return async (signal) => new Together(await Promise.all(ids.map((id) => call("GET /v1/studies/{id}", { id }))), leftOut, shown, signal).element;
}

class Together {
  status = h("p", { role: "status" });
  buttons = h("div.actions");

  /** @param {API.Study[]} studies @param {Set<string>} leftOut @param {Map<string, Set<number>>} shown @param {AbortSignal} signal */
  constructor(studies, leftOut, shown, signal) {
    this.leftOut = leftOut;
    this.entries = studies.flatMap((study) => study.series.flatMap((series) => {
      const faces = new Set(heldForFace(series));
      return heldIn(series).map((held) => ({ study, held, verdict: h("span"), byItself: faces.has(held.instance) || !held.instance.frames || reasonOf(held)?.code === "awaiting_patient" }));
    }));
    for (const { held } of this.entries) shown.set(held.instance.id, (held.shown = shown.get(held.instance.id) ?? held.shown));
    this.onSheet = this.entries.filter(({ byItself }) => !byItself);
    const loader = new Loader([this.onSheet.map(({ held }) => held.instance)], signal, () => this.sheet.redraw());
    this.sheet = new Sheet(loader, signal, () => this.draw());
    const apart = Map.groupBy(this.entries.filter(({ byItself }) => byItself), ({ study }) => study);
    this.element = h("div.together.dark", {},
      h("header.study-heading", {}, backButton(), h("div", {}, h("h1", { tabindex: -1 }, `Review ${count(studies.length, "study", "studies")} together`),
        h("p.muted", {}, "Every frame, with the gate's masks. Untick what must not go, or open a picture to mask it and decide on it by itself."))),
      h("div.contacts", { tabindex: 0, role: "group", "aria-label": "Contact sheet" },
        [...apart].map(([study, { length }]) => banner("info", `${nameOf(study.patient)}: ${count(length, "capture")} cannot be judged from a sheet.`,
          button("Review by itself", () => open(review(study.id)), "link"))),
        this.onSheet.map((entry) => this.figureOf(entry)), !this.entries.length && banner("info", "Nothing in these studies is held now.")),
      h("footer", {}, this.status, this.buttons));
    loader.loadNextPart();
    this.previewAll(signal);
    this.draw();
  }

  /** @param {Together["entries"][number]} entry */
  figureOf({ study, held, verdict }) {
    const { id, frames = 1 } = held.instance;
    const change = () => (this.leftOut.delete(id) || this.leftOut.add(id), this.draw());
    return h(frames > 1 ? "section.cine" : "section", {},
      h("header", {}, checkbox("chosen", `${nameOf(study.patient)} · ${detailsOf(study.patient)}`, { checked: !this.leftOut.has(id), change }),
        h("p.muted", {}, sentence(reasonOf(held)?.why ?? "")), verdict),
      // A mask that is drawn there does not come back to this sheet, so the capture must not go with the others.
      h("div.tiles", {}, this.sheet.tilesOf(held, () => (this.leftOut.add(id), open(review(study.id, true, id))))));
  }

  /** In a fixed order, like the images. @param {AbortSignal} signal */
  async previewAll(signal) {
    for (const { held } of this.onSheet) {
      await call("POST /v1/captures/{id}/masks", { id: held.instance.id, body: { masks: [] }, signal, background: true })
        .then((preview) => (held.preview = preview), (failure) => (held.failure = failure));
      if (signal.aborted) return;
      this.sheet.redraw();
      this.draw();
    }
  }

  get ticked() { return this.onSheet.filter(({ held }) => !this.leftOut.has(held.instance.id)); }

  draw() {
    for (const { held, verdict } of this.onSheet) {
      const { preview, failure } = held;
      const [tone, text] = failure ? ["bad", "The gate could not check it"] : !preview ? ["info", "The gate is looking for text"]
        : preview.still_held ? ["bad", `Masks are not enough: ${preview.still_held.why}`] : unshown(held) ? ["warn", `${count(unshown(held), "frame")} not shown yet`] : ["good", "Ready"];
      if (verdict.textContent !== text) fill(verdict, badge("", text, tone));
    }
    const { ticked } = this, ready = ticked.filter(({ held }) => mayApprove(held)), unseen = sum(ticked, ({ held }) => (held.preview ? unshown(held) : 0));
    fill(this.status, `${ready.length} of ${count(ticked.length, "ticked capture")} can be approved.`, unseen > 0 && ` Scroll to see ${count(unseen, "more frame")}.`);
    refill(this.buttons, actions(button(`Reject ${ticked.length}`, () => this.decide("reject", ticked), "danger", { disabled: !ticked.length }),
      button(`Approve ${ready.length}`, () => this.decide("release", ready), "primary", { disabled: !ready.length })));
  }

  /** @param {"release" | "reject"} decision @param {Together["entries"]} chosen */
  decide(decision, chosen) {
    const rest = this.entries.length - chosen.length;
    ask({
      ...questions[decision], stay: true, title: `${questions[decision].verb} ${count(chosen.length, "capture")}?`,
      fields: [
        rest > 0 && h("p", {}, `The queue keeps ${count(rest, "other capture")} of these studies.`),
        decision === "release" && checkbox("looked", "I have looked at every frame, and nothing that is left identifies anyone", { required: true }),
      ],
      run: async () => {
        const { done, report } = await decideAll(decision, chosen.map(({ study, held }) => ({ id: held.instance.id, label: `${nameOf(study.patient)}: ${held.label}` })));
        await (done === this.entries.length ? back() : refresh());
        return report;
      },
    });
  }
}
