// One case: its findings on a body map, its histology and its medications.
import { call, is } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, day, detailsOf, moment, nameOf } from "../lib/format.js";
import { ask, select } from "../lib/forms.js";
import { backButton, open } from "../lib/screen.js";
import { badge, banner, button, card, facts, heading, rowAction, table, twoLines } from "../lib/widgets.js";
import { patient } from "../screens/patient.js";
import { bodyMap } from "./body-map.js";
import { sources, wordsOf } from "./diagnoses.js";
import { authorOf, callExactly, contextFacts, contextFields, contextOf } from "./fields.js";
import { editFinding, findingScreen, siteOf, titleOf } from "./finding.js";
import { histologyCard } from "./histology.js";
import { stateOf } from "./list.js";
import { medicationsCard } from "./medications.js";

/** @param {string} id @returns {import("../lib/screen.js").Screen} */
export const caseScreen = (id) => async () => {
  const one = await callExactly("GET /v1/cases/{id}", { id });
  const [person, products] = await Promise.all([call("GET /v1/patients/{id}", { id: one.patient_id }), callExactly("GET /v1/products")]);
  const product = /** @type {API.Product} */ (products.find(({ id }) => id === one.product_id)), { sign_out: signed } = one;
  const parts = [...one.findings, ...one.findings.flatMap((f) => [...f.diagnoses, ...f.images]), ...one.histology_reports, ...one.medications];
  const isChanged = signed && parts.some(({ updated_at }) => Date.parse(updated_at) > Date.parse(signed.signed_out_at));
  const show = (/** @type {API.Finding} */ finding) => open(findingScreen(finding.id));
  return [
    backButton(), heading(`Case ${one.external_reference}`, [button(nameOf(person), () => open(patient(person.id)), "link"), " · ", detailsOf(person)],
      button("Edit the case", () => edit(one, product)), is("clinician") && (!signed || isChanged || one.new_histology) && button("Sign the case out", () => signOut(one), "primary")),
    one.new_histology && banner("warn", "Histology has come.", "Read it below. It is listed as new until the case is next completed."),
    isChanged && !one.new_histology && banner("info", "The case has changed since it was signed out."),
    h("section.card", { "aria-label": "About the case" }, facts(["State", stateOf(one)], ["Product", product.display_name], ["Opened", twoLines(day(one.opened_at), authorOf(one.created_by_actor))],
      ["Signed out", signed && twoLines(moment(signed.signed_out_at), authorOf(signed.actor_snapshot))], ...contextFacts(product, one.clinical_context_json))),
    card("Findings", h("div.mapped", {}, bodyMap(one.findings, show), table(one.findings, "There is no finding yet.",
      ["Finding", (f) => twoLines(rowAction(button(titleOf(f, one), () => show(f), "link")), f.entered_in_error ? badge("withdrawn", "Entered in error") : siteOf(f))],
      ["Photos", (f) => f.images.filter(({ unavailable }) => !unavailable).length, "number"],
      ["Diagnoses", (f) => Object.entries(sources).map(([source, name]) => f.diagnoses.filter((d) => d.source === source && !d.entered_in_error)
        .map((d) => h("div", {}, h("span.muted", {}, `${name}: `), wordsOf(d))))])), button("Add a finding", () => editFinding(one))),
    histologyCard(one), medicationsCard(one),
  ];
};

/** @param {API.Case} one @param {API.Product} product */
const edit = (one, product) => ask({
  title: "Edit the case", verb: "Save",
  fields: [select("status", "State", ["open", "awaiting_histology", "completed"], one.status), contextFields(product, one.clinical_context_json)],
  run: async (answers) => {
    const context = contextOf(product, answers, one.clinical_context_json), isSame = JSON.stringify(context ?? {}) === JSON.stringify(one.clinical_context_json ?? {});
    await callExactly("PATCH /v1/cases/{id}", { id: one.id, body: { revision: one.revision, status: answers.text("status"), clinical_context_json: isSame ? undefined : context ?? null } });
    return "The case is saved.";
  },
});

/** @param {API.Case} one */
function signOut(one) {
  const undiagnosed = one.findings.filter((f) => !f.entered_in_error && !f.diagnoses.some((d) => d.source !== "ai" && !d.entered_in_error)).length;
  const unbound = one.histology_reports.filter((report) => !report.finding_id && !report.entered_in_error).length;
  ask({
    title: "Sign the case out?", about: "It is completed in your name, as you see it now. Histology can still arrive.", verb: "Sign it out",
    fields: [
      undiagnosed > 0 && banner("warn", `Without a clinician's diagnosis: ${count(undiagnosed, "finding")}.`),
      unbound > 0 && banner("warn", `Bound to no finding: ${count(unbound, "report")}.`),
      one.status === "awaiting_histology" && !one.histology_reports.length && banner("warn", "No histology has come.", "The case will leave the list of those that await it."),
    ],
    run: () => call("POST /v1/cases/{id}/sign-out", { id: one.id, body: { changes: one.changes } }).then(() => "The case is signed out."),
  });
}
