// One finding, and the form that describes one.
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { day, detailsOf, moment, nameOf, none, words } from "../lib/format.js";
import { ask, checkbox, input, select, tell, textarea } from "../lib/forms.js";
import { backButton } from "../lib/screen.js";
import { banner, button, facts, heading, table, twoLines } from "../lib/widgets.js";
import { placeFields, placeOf } from "./body-map.js";
import { diagnosesCard } from "./diagnoses.js";
import { authorOf, clearing, termFields, termOf } from "./fields.js";
import { photosCard } from "./photos.js";

const usualTypes = ["lesion", "rash", "patch", "blemish", "other"];
/** So many of a patient's latest cases offer their findings as earlier ones. */
const casesOffered = 20;

/** Its number is that of its pin. @param {API.Finding} finding @param {API.Case} inCase */
export const titleOf = (finding, inCase) => `${words(finding.finding_type)} ${inCase.findings.findIndex(({ id }) => id === finding.id) + 1}`;

/** @param {Pick<API.Finding, "body_site_display" | "body_site_free_text">} finding */
export const siteOf = (finding) => [finding.body_site_display, finding.body_site_free_text].filter(Boolean).join(", ");

/** @param {API.Case} inCase @returns {[string, string][]} */
export const findingChoices = (inCase) => inCase.findings.map((f) => [f.id, [titleOf(f, inCase), siteOf(f)].filter(Boolean).join(": ")]);

/** @param {Pick<API.Finding, "lesion_extension">} finding */
export function sizeOf({ lesion_extension: lesion }) {
  const axes = [lesion?.diameter_mm_long_axis, lesion?.diameter_mm_short_axis].filter(Boolean);
  return axes.length > 0 && `${axes.join(" × ")} mm`;
}

/** @param {string} id @returns {import("../lib/screen.js").Screen} */
export const findingScreen = (id) => async () => {
  const line = await call("GET /v1/findings/{id}/lineage", { id }), finding = /** @type {API.Finding} */ (line.find((one) => one.id === id));
  const [inCase, person] = await Promise.all([call("GET /v1/cases/{id}", { id: finding.case_id }), call("GET /v1/patients/{id}", { id: finding.patient_id })]);
  return [
    backButton(), heading(`${titleOf(finding, inCase)} of case ${inCase.external_reference}`, `${nameOf(person)} · ${detailsOf(person)}`,
      finding.revision > 1 && button("Earlier revisions", () => showHistory(id)), button("Edit the finding", () => editFinding(inCase, finding))),
    finding.entered_in_error && banner("warn", "This finding was entered in error.", "It is kept, and is left out of research."),
    h("section.card", { "aria-label": "About the finding" }, facts(["Site", siteOf(finding) || none], ["Size", sizeOf(finding)], ["Elevation", finding.lesion_extension?.elevation],
      ["Pigmentation", finding.lesion_extension?.pigmentation], ["Recorded", twoLines(day(finding.created_at), authorOf(finding.created_by_actor))],
      ["Notes", finding.clinical_notes && h("span.prose", {}, finding.clinical_notes)])),
    await photosCard(finding, line, person), diagnosesCard(finding, line, inCase),
  ];
};

/** @param {string} id */
const showHistory = async (id) => tell("Revisions of the finding", table(await call("GET /v1/findings/{id}/history", { id }), "",
  ["When", (f) => twoLines(moment(f.updated_at), authorOf(f.actor_snapshot))], ["Finding", (f) => twoLines(f.entered_in_error ? "Entered in error" : words(f.finding_type), siteOf(f))],
  ["Size", sizeOf], ["Notes", (f) => f.clinical_notes]), "wide");

/** @param {API.Case} inCase @param {API.Finding} [known] */
async function earlierChoices(inCase, known) {
  const listed = await call("GET /v1/patients/{id}/cases", { id: inCase.patient_id, query: { limit: casesOffered } });
  const others = await Promise.all(listed.filter(({ id }) => id !== inCase.id).map(({ id }) => call("GET /v1/cases/{id}", { id })));
  const choices = others.flatMap((other) => findingChoices(other).map(([id, title]) => /** @type {[string, string]} */ ([id, `${day(other.opened_at)}, ${title}`])));
  const parent = known?.parent_finding_id;
  return parent && !choices.some(([id]) => id === parent) ? [/** @type {[string, string]} */ ([parent, "The one that it follows now"]), ...choices] : choices;
}

/** @param {API.Case} inCase @param {API.Finding} [known] */
export async function editFinding(inCase, known) {
  const lesion = known?.lesion_extension, millimetres = { type: "number", min: 0.1, max: 1000, step: "any" };
  const [site, earlier] = await Promise.all([
    termFields("site", "Body site", "body_site", { system: known?.body_site_system, code: known?.body_site_code, display: known?.body_site_display }), earlierChoices(inCase, known),
  ]);
  ask({
    title: known ? "Edit the finding" : "Add a finding", verb: known ? "Save" : "Add", wide: true,
    fields: [
      h("div.columns", {}, select("type", "Type", [...new Set([...usualTypes, known?.finding_type ?? "lesion"])], known?.finding_type),
        select("parent", "Follows an earlier finding", [["", "None"], ...earlier], known?.parent_finding_id)),
      site, input("site_text", "The site in words", { maxlength: 500, value: known?.body_site_free_text }), placeFields(known),
      h("div.columns", {}, input("long", "A lesion's long axis, mm", { ...millimetres, value: lesion?.diameter_mm_long_axis }),
        input("short", "Short axis, mm", { ...millimetres, value: lesion?.diameter_mm_short_axis }),
        input("elevation", "Elevation", { maxlength: 100, value: lesion?.elevation }), input("pigmentation", "Pigmentation", { maxlength: 100, value: lesion?.pigmentation })),
      textarea("notes", "Notes", { rows: 2, maxlength: 10000 }, known?.clinical_notes), known && checkbox("in_error", "It was entered in error", { checked: known.entered_in_error }),
    ],
    run: async (answers) => {
      const measured = { diameter_mm_long_axis: answers.number("long"), diameter_mm_short_axis: answers.number("short"), elevation: answers.text("elevation"), pigmentation: answers.text("pigmentation") };
      const [system, code] = termOf(answers, "site");
      const body = {
        finding_type: answers.text("type"), body_site_system: system, body_site_code: code, body_site_free_text: answers.text("site_text"), ...placeOf(answers),
        parent_finding_id: answers.text("parent"), clinical_notes: answers.text("notes"), entered_in_error: answers.has("in_error"),
        lesion_extension: Object.values(measured).some(Boolean) ? measured : undefined,
      };
      await (known ? call("PATCH /v1/findings/{id}", { id: known.id, body: { ...clearing(body), revision: known.revision } }) : call("POST /v1/cases/{id}/findings", { id: inCase.id, body }));
      return "The finding is saved.";
    },
  });
}
