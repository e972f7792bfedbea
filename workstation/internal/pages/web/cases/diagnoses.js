// A finding's diagnoses: a model's, a clinician's and histology's, side by side.
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { day, number } from "../lib/format.js";
import { ask, confirmed, input, textarea } from "../lib/forms.js";
import { badge, button, card } from "../lib/widgets.js";
import { authorOf, termFields, termOf } from "./fields.js";

export const sources = { ai: "Model", human_clinician: "Clinician", histopathology: "Histology" };

/** @param {API.Conclusion} conclusion */
export const wordsOf = ({ code_display, code_value, free_text }) => [code_value && `${code_display} (${code_value})`, free_text].filter(Boolean).join(". ");

/** @param {API.Conclusion} [known] */
export const conclusionFields = async (known) => [
  await termFields("diagnosis", "Diagnosis", "diagnosis", { system: known?.code_system, code: known?.code_value, display: known?.code_display }),
  input("free_text", "The diagnosis in words", { maxlength: 2000, value: known?.free_text }, "Only a code can become a label for research."),
];

/** @param {import("../lib/forms.js").Answers} answers @returns {API.Conclusion} */
export function conclusionOf(answers) {
  const [system, code] = termOf(answers, "diagnosis");
  return { code_system: system, code_value: code, free_text: answers.text("free_text") };
}

/** @param {API.Diagnosis} d @param {boolean} isOwn @param {string | undefined} summary */
const opinion = (d, isOwn, summary) => h("li", {},
  h(d.entered_in_error ? "s" : "strong", {}, wordsOf(d)), summary && h("p.prose", {}, summary), d.notes && h("p.prose", {}, d.notes),
  h("p.muted", {}, [d.confidence !== undefined && `${number(100 * d.confidence)}% sure`, d.original && `sent as “${d.original.code_value}”`, day(d.diagnosed_at), authorOf(d.created_by_actor)].filter(Boolean).join(" · ")),
  h("div.actions", {}, !isOwn && badge("", "Another visit"), d.entered_in_error ? badge("withdrawn", "Entered in error")
    : isOwn && !d.histology_report_id && confirmed("Retract", "Was this diagnosis entered in error?", "It stays in the record, struck out, and is no label for research.",
      () => call("PATCH /v1/diagnoses/{id}", { id: d.id, body: { revision: d.revision, entered_in_error: true } }))));

/** @param {API.Finding} finding @param {API.Finding[]} line @param {API.Case} inCase */
export function diagnosesCard(finding, line, inCase) {
  const all = line.flatMap((one) => one.diagnoses).toReversed(), reports = inCase.histology_reports.filter((report) => report.finding_id === finding.id);
  const uncoded = reports.filter((report) => !report.diagnosis && !report.entered_in_error)
    .map((report) => h("li", {}, h("strong", {}, "A report without a diagnosis"), h("p.prose", {}, report.result_summary ?? "Read its file on the case's page."), h("p.muted", {}, day(report.received_at))));
  return card("Diagnoses", h("div.opinions", {}, Object.entries(sources).map(([source, name]) => {
    const items = all.filter((d) => d.source === source).map((d) => opinion(d, d.finding_id === finding.id, reports.find(({ id }) => id === d.histology_report_id)?.result_summary));
    if (source === "histopathology") items.push(...uncoded);
    return h("section", {}, h("h3", {}, name), items.length ? h("ul", {}, items) : h("p.muted", {}, "None."));
  })), button("Add a diagnosis", async () => ask({
    title: "Add a diagnosis", about: "It stands beside the others, in your name.", verb: "Add", wide: true, fields: [await conclusionFields(), textarea("notes", "Notes", { rows: 2, maxlength: 10000 })],
    run: (answers) => call("POST /v1/findings/{id}/diagnoses", { id: finding.id, body: { source: "human_clinician", ...conclusionOf(answers), notes: answers.text("notes") } })
      .then(() => "The diagnosis is added."),
  }), "primary"));
}
