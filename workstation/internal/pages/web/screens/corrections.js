// Moving and withdrawing what is under the wrong patient, or under none.
import { call, is } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { count, detailsOf, moment, nameOf } from "../lib/format.js";
import { Answers, ask, confirmed, select } from "../lib/forms.js";
import { because, button, card, note, rowAction, shortID, table, twoLines } from "../lib/widgets.js";
import { identityFields, identityOf } from "./identity.js";
import { showJourney } from "./journey.js";

/** @typedef {"study" | "capture"} Kind */

/** @type {[API.Withdrawal["reason"], string][]} */
const reasons = [
  ["wrong_patient", "It is another patient's"], ["test_capture", "It was a test"], ["duplicate", "It is a duplicate"], ["unusable", "It is unusable"], ["not_ours", "It is not this clinic's"],
];

/** @param {Answers} answers */
const reasonOf = (answers) => /** @type {API.Withdrawal["reason"]} */ (answers.text("reason"));

/** @param {API.Corrected} done @param {string} what */
const outcome = (done, what) => `${count(done.captures, "capture")} ${what}.${done.swept ? "" : " A store could not be reached. Its old copies are deleted when it is back."}`;

/** Has the person find the right patient, and choose them. */
function patientChooser() {
  const found = h("fieldset.rows", { "aria-live": "polite" }, h("legend", {}, "Move to"), h("input.unseen", { name: "patient", type: "radio", required: true, tabindex: -1, "aria-label": "No patient" }), "Find the patient first.");
  const find = button("Find the patient", async () => {
    const people = await call("POST /v1/patients/search", { body: identityOf(new Answers(find.form ?? undefined)) });
    if (!people.length) return found.lastChild?.replaceWith("No patient matches. Register them under Patients, and come back.");
    fill(found, h("legend", {}, "Move to"), people.map((person) =>
      h("label.check", {}, h("input", { type: "radio", name: "patient", value: person.id, required: true }), `${nameOf(person)} · ${detailsOf(person)}`)), "");
  });
  return [identityFields().slice(0, 3), h("div.actions", {}, find), found];
}

/** @param {Kind} kind @param {string} id @param {string} which What tells it from the rows beside it. */
export const correctionButtons = (kind, id, which = id.slice(0, 8)) => is("admin") && [
  button("Move", () => ask({
    title: `Move this ${kind} to another patient`, verb: "Move",
    about: `The ${kind} ${which} gets that patient's name, id and birth date. Ring 2 and the archives lose it under the former patient, and it goes through the gates again.`,
    fields: [patientChooser(), select("reason", "Reason", reasons)],
    run: async (answers) => outcome(await call(kind === "study" ? "POST /v1/studies/{id}/move" : "POST /v1/captures/{id}/move",
      { id, body: { patient: answers.text("patient"), reason: reasonOf(answers) } }), "moved"),
  }), "", { "aria-label": `Move ${kind}` }),
  button("Withdraw", () => ask({
    title: `Destroy this ${kind}?`, verb: "Destroy", danger: true, about: `The ${kind} ${which} is deleted at the clinic, in Ring 2 and in every archive, and cannot be brought back.`,
    fields: select("reason", "Reason", reasons),
    run: async (answers) => outcome(await call(kind === "study" ? "POST /v1/studies/{id}/withdraw" : "POST /v1/captures/{id}/withdraw",
      { id, body: { reason: reasonOf(answers) } }), "destroyed"),
  }), "", { "aria-label": `Withdraw ${kind}` }),
];

/** @param {import("./studies.js").Column[]} columns */
export async function conflictCards(...columns) {
  return (await call("GET /v1/studies/conflicts")).map(({ studies }) => card("One study under two patients", [
    note("Neither patient counts in a release until you merge them, move or withdraw a study, or say that both are right."),
    table(studies, "", ["Patient", ({ patient }) => twoLines(nameOf(patient), detailsOf(patient))], ...columns),
  ], studies.length === 2 && confirmed("Merge the patients", "Are they one person?", "The records are merged, and the stricter consent applies. This can be undone from the patient's page.",
    () => call("POST /v1/patients/{id}/merge", { id: studies[1].patient.id, body: { into: studies[0].patient.id } })),
  confirmed("Both are right", "Is each study under the right patient?", "Do this if a scanner has used one study UID twice.", () => call("POST /v1/studies/{id}/accept", { id: studies[0].id }))));
}

export async function unclaimedCard() {
  const captures = await call("GET /v1/captures/unclaimed", { query: { limit: 1000 } });
  // A study that came again is one row. Files that name no one only share a day.
  const groups = /** @type {Map<string, typeof captures>} */ (new Map());
  for (const capture of captures) {
    const key = (capture.state === "held" && capture.study) || capture.id;
    groups.set(key, [...(groups.get(key) ?? []), capture]);
  }
  return groups.size > 0 && card("Belongs to no patient", table([...groups], "",
    ["What", ([id, all]) => twoLines(count(all.length, "capture"), shortID(id))], ["Taken", ([, [first]]) => moment(first.taken), "tight"],
    ["Why", ([, [first]]) => because(first.reason)], ["Kept until", ([, [first]]) => moment(first.ends), "tight"],
    ["Actions", ([id, [first]]) => [rowAction(button("Timeline", () => showJourney(first.id))), correctionButtons(id === first.id ? "capture" : "study", id)], "buttons"]));
}
