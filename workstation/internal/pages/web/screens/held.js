import { call, is } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { capital, count, moment, nameOf } from "../lib/format.js";
import { ask, confirmed } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { nextStep } from "../lib/steps.js";
import { because, button, card, heading, paged, rowAction, shortID, table, twoLines } from "../lib/widgets.js";
import { review } from "../viewer/review.js";
import { reviewTogether } from "../viewer/together.js";
import { unclaimedCard } from "./corrections.js";
import { decideAll, questions } from "./decisions.js";
import { showJourney } from "./journey.js";
import { studyColumn } from "./studies.js";
import { patientColumn } from "./worklist.js";

const mostListed = 1000;

/** @param {API.Capture[]} captures @param {string} title @param {(id: string) => import("../lib/dom.js").Child} remedy */
const unopenedCard = (captures, title, remedy) => captures.length > 0 && card(title, table(captures, "",
  ["Capture", ({ id }) => shortID(id)], ["Taken", ({ taken }) => moment(taken), "tight"], ["Why", ({ reason }) => because(reason)],
  ["Actions", ({ id }) => [rowAction(button("Timeline", () => showJourney(id))), remedy(id)], "buttons"]));

/** @param {API.HeldStudy} study */
const capturesOf = (study) => study.held.flatMap(({ captures }) => captures.map((id) => ({ id, label: `${nameOf(study.patient)}: ${study.description || study.modalities.join(", ")}` })));

/** @param {API.HeldStudy} study */
const reasonsOf = ({ held }) => held.map(({ reason, captures, image_only }) => h("div.reason", {}, twoLines(capital(reason.why),
  `${count(captures.length, image_only ? "image" : "capture")}${image_only ? "; the record without a name has gone ahead" : ""}.${
    reason.next.includes("held queue") ? "" : ` Next: ${nextStep(reason.next)}`}`)));

/** An approval is not among the list's buttons: it takes a look at every frame. */
async function waitingCard() {
  const chosen = /** @type {Set<API.HeldStudy>} */ (new Set()), boxes = /** @type {Map<API.HeldStudy, HTMLInputElement>} */ (new Map()), buttons = h("div.actions");
  /** @param {"retry" | "reject"} decision */
  const decide = (decision) => () => {
    const captures = [...chosen].flatMap(capturesOf);
    ask({
      ...questions[decision], fields: h("p", {}, `This is for ${count(captures.length, "capture")} in ${count(chosen.size, "study", "studies")}.`),
      run: async () => (await decideAll(decision, captures)).report,
    });
  };
  /** @param {API.HeldStudy[]} studies @param {boolean} isChosen */
  function choose(studies, isChosen) {
    for (const study of studies) chosen[isChosen ? "add" : "delete"](study);
    for (const [study, box] of boxes) box.checked = chosen.has(study);
    Object.assign(all, { checked: chosen.size > 0 && chosen.size === boxes.size, indeterminate: chosen.size > 0 && chosen.size < boxes.size });
    const disabled = !chosen.size;
    fill(buttons, boxes.size > 0 && [
      h("span.muted", { role: "status" }, `${chosen.size} selected`), button("Try again", decide("retry"), "", { disabled }), button("Reject", decide("reject"), "danger", { disabled }),
      button("Review together", () => open(reviewTogether([...boxes.keys()].filter((study) => chosen.has(study)).map(({ id }) => id))), "primary", { disabled }),
    ]);
  }
  /** @type {HTMLInputElement} */
  const all = h("input", { type: "checkbox", "aria-label": "Select all", change: () => choose([...boxes.keys()], all.checked) });
  const list = await paged(async (cursor) => {
    const { items, next_cursor } = await call("GET /v1/studies/held", { query: { cursor } });
    for (const study of items) {
      boxes.set(study, h("input", { type: "checkbox", "aria-label": `Select ${study.modalities.join(", ")} of ${nameOf(study.patient)}`, change: () => choose([study], !chosen.has(study)) }));
    }
    choose([], false);
    return [items, next_cursor];
  }, (rows) => table(rows, "Nothing waits for review.", [h("label.pick", {}, all), (study) => h("label.pick", {}, boxes.get(study)), "tight"], patientColumn(), studyColumn(), ["Why", reasonsOf],
    ["Actions", (study) => rowAction(button("Review", () => open(review(study.id)), "primary")), "buttons"]));
  return card("Waiting for review", list, buttons);
}

export async function heldQueue() {
  /** @param {string} state @param {string} [reason] */
  const captures = (state, reason) => (is("admin") ? call("GET /v1/captures", { query: { state, reason, limit: mostListed } }) : []);
  const [held, quarantined, waiting] = await Promise.all([captures("held"), captures("refused", "quarantined"), waitingCard()]);
  return [
    heading("Held queue", "Captures that could not be de-identified automatically stay in the clinic until someone reviews them."), waiting,
    await unclaimedCard(),
    unopenedCard(held.filter(({ study }) => !study), "Held, and in no study", (id) => confirmed("Try again", "Send it to the gate again?",
      "Do this once the cause is fixed.", () => call("POST /v1/captures/{id}/review", { id, body: { release: false } }))),
    unopenedCard(quarantined, "In quarantine", (id) => confirmed("Lift", "Lift the quarantine?",
      "Do this only if the virus scanner was wrong. The capture then goes to the gate, and can be opened.", () => call("DELETE /v1/captures/{id}/quarantine", { id }))),
  ];
}
