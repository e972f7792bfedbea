import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { day, nameOf, none } from "../lib/format.js";
import { confirmed } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { badge, button, byLastID, card, heading, note, paged, rowAction, table } from "../lib/widgets.js";
import { conflictCards } from "./corrections.js";
import { patient } from "./patient.js";
import { studyColumns } from "./studies.js";

const doubts = new Map([
  ["id_conflict", "Another patient has this id, with another name or birth date."], ["similar_patient", "Another patient has this name and birth date."],
  ["no_identifier", "The capture had no patient id."],
]);

/** @param {API.MergeReview} review */
function reviewCard(review) {
  /** @type {(API.PatientRecord & { agrees?: string[] })[]} */
  const records = [review, ...review.candidates];
  /** @param {string} name @param {string} part @param {(record: API.PatientRecord) => import("../lib/dom.js").Child} cell @returns {import("../lib/widgets.js").Column<typeof records[0]>} */
  const compared = (name, part, cell) => [name, (record) => [cell(record), " ", record.agrees?.includes(part) && badge("", "Same", "good")]];
  return card(nameOf(review), [
    note(doubts.get(review.doubt ?? "")),
    table(records, "", ["Record", (record) => badge(record === review ? "provisional" : "candidate")],
      compared("Name", "name", (record) => rowAction(button(nameOf(record), () => open(patient(record.id)), "link"))), compared("Patient ID", "id", (record) => record.identity.id ?? none),
      compared("Born", "birth_date", (record) => day(record.identity.birth_date)), compared("Postcode", "postcode", (record) => record.identity.postcode ?? none),
      ["Actions", (record) => record !== review && confirmed("Merge", "Are they one person?", "The records are merged, and the stricter consent applies. This can be undone from the patient's page.",
        () => call("POST /v1/patients/{id}/merge", { id: review.id, body: { into: record.id } })), "buttons"]),
  ], confirmed("Keep separate", "Is this a different person?", "The record stops being provisional, and can be included in releases.", () => call("POST /v1/patients/{id}/confirm", { id: review.id })));
}

export async function merges() {
  return [
    heading("Merge review", "Records that may be the same person as another, and studies that are under two patients. They are left out of releases until you decide."),
    await conflictCards(...studyColumns(true)),
    await paged(async (after) => byLastID(await call("GET /v1/merge-reviews", { query: { after } })),
      (reviews) => h("div.stack", {}, reviews.length ? reviews.map(reviewCard) : h("div.card", {}, h("p.empty", {}, "No record waits for review.")))),
  ];
}
