import { clearing } from "../cases/fields.js";
import { casesCard } from "../cases/list.js";
import { call, is, Refusal } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, detailsOf, moment, nameOf, words } from "../lib/format.js";
import { ask, confirmed, form, submit, textarea } from "../lib/forms.js";
import { backButton, open, refresh } from "../lib/screen.js";
import { banner, because, button, card, heading, note, paged, rowAction, shortID, table, twoLines } from "../lib/widgets.js";
import { careCard, guardiansCard } from "./care.js";
import { consentCard } from "./consent.js";
import { correctionButtons } from "./corrections.js";
import { detailsButton } from "./details.js";
import { identityFields, identityOf } from "./identity.js";
import { showJourney, whereabouts } from "./journey.js";
import { ownRecord } from "./own-record.js";
import { destroyButton, recording } from "./recordings.js";
import { rightsCard } from "./rights.js";
import { pagedStudies, studyColumns } from "./studies.js";
import { trendsCard } from "./trends.js";
import { uploadCard } from "./upload.js";

const capturesAPage = 10;

/** @param {string} id @returns {import("../lib/screen.js").Screen} */
export const patient = (id) => async (signal) => {
  let person;
  try {
    person = await call("GET /v1/patients/{id}", { id });
  } catch (error) {
    if (error instanceof Refusal && error.problem.code === "not_your_patient" && is("clinician")) return breakGlass(id);
    throw error;
  }
  if (is("patient")) return ownRecord(person);
  const [studies, consent, captures, care, trends, cases] = await Promise.all([
    pagedStudies({ patient: person.id }, "There is no study yet.", ...studyColumns(true)), consentCard(person), capturesCard(person), careCard(person), trendsCard(person), casesCard(person),
  ]);
  return [
    backButton(), heading(nameOf(person), [detailsOf(person), is("admin") && [" · record ", h("code", {}, person.id)]], detailsButton(person), is("admin") && correctButton(person)),
    person.provisional && banner("warn", "This record is provisional.", "It may be the same person as another, and is left out of releases until an admin has reviewed it."),
    person.holds.length > 0 && banner("warn", "A legal hold is in force.", "None of this patient's data can be deleted or erased."),
    cases, card("Studies", studies), uploadCard(person, signal), trends, consent, captures, h("div.columns", {}, care, guardiansCard(person)), person.merged.length > 0 && mergedCard(person),
    is("admin") && rightsCard(person),
  ];
};

/** @param {string} id */
const breakGlass = (id) => [
  backButton(), heading("This patient is not assigned to you", "Ask an admin to assign them. If you cannot wait, use emergency access."),
  card("Use emergency access", [
    note("This opens the patient's record for one hour. The privacy officer reads your reason."),
    form("padded", async (answers) => {
      await call("POST /v1/patients/{id}/break-glass", { id, body: { reason: answers.text("reason") } });
      await refresh();
    }, textarea("reason", "Reason", { required: true, minlength: 10, maxlength: 500 }), submit("Use emergency access", "danger")),
  ]),
];

/** @param {API.Person} person */
const correctButton = ({ id, identity, revision }) => button("Correct identity", () => ask({
  title: "Correct identity", fields: identityFields(identity), verb: "Save",
  run: (answers) => call("PATCH /v1/patients/{id}", { id, body: { ...clearing(identityOf(answers)), revision } }).then(() => "The identity is corrected."),
}));

/** @param {API.Person} person */
async function capturesCard(person) {
  const all = person.captures.toSorted((a, b) => b.taken.localeCompare(a.taken));
  const list = await paged(async (cursor) => {
    const end = Number(cursor) + Math.max(capturesAPage, Number(cursor));
    return [all.slice(Number(cursor), end), end < all.length ? String(end) : undefined];
  }, (rows) => table(rows, "Nothing has been captured.",
    ["Capture", (capture) => twoLines(words(capture.kind ?? "image"), shortID(capture.id))],
    ["Captured", (capture) => twoLines(moment(capture.taken), capture.expires && `destroyed ${moment(capture.expires)}`), "tight"], ["Where", whereabouts],
    ["Why", (capture) => because(capture.reason)],
    ["Actions", ({ id, expires, kind = "" }) => [
      ["recording", "clip"].includes(kind) && button("Listen", () => open(recording(id))), expires && destroyButton(id, words(kind).toLowerCase()),
      rowAction(button("Timeline", () => showJourney(id))), !expires && correctionButtons("capture", id),
    ], "buttons"]));
  return card("Captures", list, h("span.muted", {}, count(all.length, "capture")));
}

/** @param {API.Person} person */
const mergedCard = (person) => card("Merged records", table(person.merged, "", ["Record", (record) => twoLines(nameOf(record), detailsOf(record))],
  ["Actions", ({ id }) => is("admin") && confirmed("Unmerge", "Make this record a patient of its own again?", "It takes its own captures and consents with it.",
    () => call("POST /v1/patients/{id}/unmerge", { id })), "buttons"]));
