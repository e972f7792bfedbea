// What a patient, or their guardian, sees of their record.
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { day, detailsOf, lastDay, nameOf, words } from "../lib/format.js";
import { open } from "../lib/screen.js";
import { banner, button, card, heading, note, rowAction, table, twoLines } from "../lib/widgets.js";
import { viewer } from "../viewer/viewer.js";
import { consentCard } from "./consent.js";
import { rightsCard } from "./rights.js";
import { trendsCard } from "./trends.js";

const examinations = new Map(Object.entries({
  CT: "CT scan", MR: "MRI scan", US: "Ultrasound", CR: "X-ray", DX: "X-ray", IO: "Dental X-ray", PX: "Dental X-ray", RF: "X-ray", XA: "X-ray of blood vessels", MG: "Mammogram",
  PT: "PET scan", NM: "Nuclear medicine scan", BMD: "Bone density scan", OPT: "Eye scan", OP: "Photo of the eye", ES: "Endoscopy", SM: "Microscope slide", XC: "Photo",
  DMS: "Photo of the skin", ECG: "Heart tracing (ECG)", SR: "Report", DOC: "Document", photo: "Photo", readings: "Sensor readings", events: "Sensor readings",
}));

/** @param {API.WorklistItem} study */
const examinationOf = ({ modalities }) => [...new Set(modalities.flatMap((code) => examinations.get(code) ?? []))].join(", ") || "Other examination";

/** The date in the study itself. That of its arrival could be years later, so it never stands in. @param {API.WorklistItem} study */
const dateOf = ({ date = "" }) => (/^\d{8}$/.test(date) ? date : "");

/** @param {API.WorklistItem[]} studies */
function whereKept(studies) {
  /** @param {string} state */
  const has = (state) => studies.some(({ states }) => states[state]);
  if (has("ring2")) return twoLines("Kept by the clinic", "There is also a record without your name");
  return twoLines("Kept by the clinic", (has("pending") || has("held")) && "A record without your name may follow");
}

/** @param {string} patient */
async function visitsOf(patient) {
  const studies = [];
  for (let cursor = /** @type {string | undefined} */ (""); cursor !== undefined;) {
    /** @type {API.Worklist} */
    const page = await call("POST /v1/studies/search", { body: { patient, cursor, limit: 1000 } });
    studies.push(...page.items);
    cursor = page.next_cursor;
  }
  // Studies without a date may be of any days, so each is a visit.
  return [...Map.groupBy(studies, (study) => dateOf(study) || study).values()].sort(([a], [b]) => dateOf(b).localeCompare(dateOf(a)));
}

/** @param {API.WorklistItem} study @param {number} _ @param {API.WorklistItem[]} visit */
function viewButton(study, _, visit) {
  const what = examinationOf(study), label = `View: ${what}${dateOf(study) && `, ${day(study.date)}`}`;
  return visit.length > 1 ? button(`View: ${what}`, () => open(viewer(study.id)), "", { "aria-label": label }) : rowAction(button("View", () => open(viewer(study.id)), "", { "aria-label": label }));
}

/** @param {API.Person} person */
export async function ownRecord(person) {
  const [visits, consent, trends] = await Promise.all([visitsOf(person.id), consentCard(person), trendsCard(person)]);
  const recordings = person.captures.filter(({ expires }) => expires), standIns = person.delegations.filter(({ in_force }) => in_force);
  return [
    heading(nameOf(person), detailsOf(person)),
    banner("info", "Who can see this.", "All that has your name is encrypted under the clinic's keys. Research uses records without it, and only groups of people are ever published."),
    card("Your visits", table(visits, "Nothing is on record yet.", ["Date", ([first]) => (dateOf(first) ? day(first.date) : "Not recorded"), "tight"],
      ["What was done", (visit) => visit.map((study) => h("div", {}, examinationOf(study), study.description && h("span.muted", {}, ` · ${study.description}`)))],
      ["Where it is", whereKept], ["Actions", (visit) => visit.map(viewButton), "buttons"])),
    recordings.length > 0 && card("Recordings", [note("These never leave the clinic."), table(recordings, "", ["What", ({ kind }) => words(kind)], ["Made", ({ taken }) => day(taken)], ["Destroyed on", ({ expires }) => day(expires)])]),
    trends, consent,
    standIns.length > 0 && card("Who may answer for you", table(standIns, "", ["Name", ({ name }) => name], ["As", ({ role }) => words(role)], ["Until", ({ until }) => lastDay(until)])),
    rightsCard(person),
  ];
}
