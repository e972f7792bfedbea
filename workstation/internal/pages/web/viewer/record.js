// What a clinician chooses to put on a study's record. Nothing here is sent without a press of its button.
import { call, is, namesOfColleagues, newID, session } from "../lib/api.js";
import { fill, h, refill } from "../lib/dom.js";
import { moment, words } from "../lib/format.js";
import { ask, select, tell, textarea } from "../lib/forms.js";
import { unrecorded } from "../lib/navigation.js";
import { actions, badge, button, facts, notify, secret, table, twoLines } from "../lib/widgets.js";
import { amountOf, remarkOn } from "./marks.js";

export const reviewStates = ["unreviewed", "reviewed", "flagged", "needs_attending"];

/** @typedef {{ mark: API.Mark, author?: string }} Entry A mark without an author is not on record as it stands. */

export class StudyRecord {
  /** @type {Map<string, Entry>} */
  #recorded = new Map();
  /** @type {API.Declared[]} */
  #declared = [];
  /** The id of each declaration that has had no answer, so that sending it again is harmless. @type {Map<string, string>} */
  #unanswered = new Map();
  #nameOf = (/** @type {string | undefined} */ _) => "";
  #states = h("div.states", { role: "group", "aria-label": "Review state" });
  #list = h("ul.marks", { "aria-live": "polite" });
  #optOut = h("div");

  /** @param {API.Study} study @param {{ goTo: (mark: API.Mark) => void, drawAgain: (mark: API.Mark) => void, redraw: () => void }} viewer @param {HTMLElement[]} measures */
  constructor(study, viewer, measures) {
    this.study = study;
    this.viewer = viewer;
    this.sketches = unrecorded.get(study.id) ?? new Map();
    unrecorded.set(study.id, this.sketches);
    this.element = h("div.record", {},
      !is("patient") && [h("h2", {}, "Review"), this.#states, this.#optOut], h("h2.marks", {}, "Measurements and notes"), this.#list, measures,
      !is("patient") && actions(button("Share", () => this.#share()), button("History", () => this.#history()), button("Not for diagnosis", () => this.#askOptOut())));
    fill(this.#states, reviewStates.map((review) => button(words(review), () => this.#declare({ type: "review_state_change", review }), "", { value: review })));
    this.#draw();
  }

  async load() {
    if (is("patient")) return;
    const [declared, nameOf] = await Promise.all([call("GET /v1/studies/{id}/declarations", { id: this.study.id }), namesOfColleagues()]);
    this.#nameOf = nameOf;
    for (const one of declared) this.#apply(one);
    this.#draw();
  }

  /** A change that is not yet recorded stands in for its mark. @returns {Entry[]} */
  get marks() {
    return [...new Map([...this.#recorded, ...[...this.sketches].map(([id, mark]) => /** @type {[string, Entry]} */ ([id, { mark }]))]).values()];
  }

  /** Shows a new or a changed mark, which stays in this page unless it is recorded. @param {API.Mark} mark */
  sketch(mark) {
    this.sketches.set(mark.id, mark);
    this.#draw();
  }

  /** @param {API.Mark} mark */
  annotate(mark) {
    ask({
      title: "Annotation", about: "It is stored apart from the image, which never changes.", verb: "Save", stay: true,
      fields: textarea("text", "Text", { maxlength: 2000, required: mark.shape === "text" }, mark.text),
      run: (answers) => this.#declareMark({ ...mark, text: answers.text("text") }).then(() => "The annotation is saved."),
    });
  }

  /** @param {API.Mark} mark */
  #declareMark(mark) { return this.#declare({ type: mark.unit ? "measurement_recorded" : "annotation_persisted", mark }); }

  /** @param {Omit<API.Declaration, "event_id">} declaration */
  async #declare(declaration) {
    const key = JSON.stringify(declaration), event_id = this.#unanswered.get(key) ?? newID();
    this.#unanswered.set(key, event_id);
    const declared = await call("POST /v1/studies/{id}/declarations", { id: this.study.id, body: { event_id, ...declaration } });
    this.#unanswered.delete(key);
    // It may have been moved again while this was under way.
    const { mark } = declaration, sketch = mark && this.sketches.get(mark.id);
    if (mark && (mark.deleted || String(sketch?.points) === String(mark.points))) this.sketches.delete(mark.id);
    this.#apply(declared);
    this.#draw();
    return declared;
  }

  /** @param {API.Declared} declared */
  #apply(declared) {
    const { mark, author, review } = declared;
    this.#declared.push(declared);
    this.study.review = review ?? this.study.review;
    if (mark?.deleted) this.#recorded.delete(mark.id);
    else if (mark) this.#recorded.set(mark.id, { mark, author });
  }

  #draw() {
    for (const state of this.#states.querySelectorAll("button")) state.ariaPressed = String(state.value === this.study.review);
    const optOut = this.#declared.findLast(({ opt_out, author }) => opt_out && author === session.account)?.opt_out;
    fill(this.#optOut, optOut && badge("held", `Not for diagnosis: ${words(optOut).toLowerCase()}`));
    refill(this.#list, this.marks.map((entry) => this.#item(entry)), !this.marks.length && h("li.muted", {}, "None yet. Choose a tool, and draw on the image."),
      this.sketches.size > 0 && h("li.muted", {}, "What is not recorded is gone once you sign out or the page locks."));
    this.viewer.redraw();
  }

  /** @param {Entry} entry */
  #item({ mark, author }) {
    const discard = () => this.sketches.delete(mark.id) && this.#draw(), isChanged = this.#recorded.has(mark.id);
    return h("li", {}, twoLines(button(amountOf(mark) || mark.text || words(mark.shape), () => this.viewer.goTo(mark), "link"),
      [remarkOn(mark), author ? this.#nameOf(author) : isChanged ? "changed, not recorded" : "not recorded"].filter(Boolean).join(" · ")),
    actions(!author && !is("patient") && button("Record", () => this.#declareMark(mark), "primary"),
      mark.unit ? button("Draw again", () => this.viewer.drawAgain(mark)) : button("Edit", () => this.annotate(mark)),
      author ? button("Remove", () => this.#declareMark({ ...mark, deleted: true })) : button(isChanged ? "Undo" : "Discard", discard)));
  }

  #askOptOut() {
    ask({
      title: "Not for diagnosis", about: "Record that you are not viewing this study to make a diagnosis.", verb: "Record", stay: true,
      fields: select("why", "Because of", ["teaching", "consultation", "quality_review", ["display_not_diagnostic", "A display that is not diagnostic"]]),
      run: (answers) => this.#declare({ type: "dx_mode_opt_out", opt_out: answers.text("why") }).then(() => "It is recorded."),
    });
  }

  async #share() {
    const [colleagues, shares] = await Promise.all([call("GET /v1/colleagues"), call("GET /v1/studies/{id}/shares", { id: this.study.id })]);
    const others = colleagues.filter(({ id, role, disabled }) => role === "clinician" && !disabled && id !== session.account), links = h("div");
    /** @param {API.Share[]} live */
    const draw = (live) => fill(links, table(live, "No link is in force.", ["For", (share) => this.#nameOf(share.recipient) || "Not opened yet"], ["Until", (share) => moment(share.expires)],
      ["Actions", (share) => button("Revoke", async () => {
        await call("DELETE /v1/shares/{id}", { id: share.id });
        draw(live.filter((other) => other !== share));
        notify("The link is revoked.");
      }), "buttons"]));
    ask({
      title: "Share this study", about: "The link gives one clinician this study. They must sign in.", verb: "Make a link", stay: true,
      fields: [
        select("recipient", "With", [["", "The first clinician to open it"], ...others.map(({ id, name }) => /** @type {[string, string]} */ ([id, name]))]),
        select("hours", "For", [["1", "1 hour"], ["24", "1 day"], ["168", "7 days"], ["720", "30 days"]], "24"), draw(shares.filter((share) => share.in_force)),
      ],
      run: async (answers) => {
        const { link } = await this.#declare({ type: "share_requested", share: { hours: Number(answers.text("hours")), recipient: answers.text("recipient") } });
        return [secret("Link", location.origin + link), facts(["Works for", `${answers.text("hours")} h`])];
      },
    });
  }

  #history() {
    tell("Everything recorded about this study", table(this.#declared, "Nothing has been recorded.", ["When", ({ time }) => moment(time), "tight"], ["Who", ({ author }) => this.#nameOf(author)],
      ["What", ({ type, review, opt_out, mark }) => twoLines(words(type), mark ? [mark.deleted && "Removed: ", amountOf(mark) || mark.text, remarkOn(mark) && `, ${remarkOn(mark)}`] : words(review ?? opt_out))]), "wide");
  }
}
