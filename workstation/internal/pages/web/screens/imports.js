import { call } from "../lib/api.js";
import { count, none, words } from "../lib/format.js";
import { ask, checkbox, input, select } from "../lib/forms.js";
import { banner, because, button, facts, note, table } from "../lib/widgets.js";

/** @param {API.ImportReport} report */
function outcome(report) {
  const ignored = report.ignored_columns.length > 0 && note(`Columns that were not read: ${report.ignored_columns.join(", ")}.`);
  if (report.errors.length) {
    return [banner("bad", "Nothing was stored.", "Correct these rows, and import the file again."), ignored,
      table(report.errors, "", ["Line", (row) => row.line], ["Column", (row) => row.column ?? none], ["Fault", because])];
  }
  return [banner("info", `${count(report.rows, "row")} ${report.dry_run ? "can be imported. Nothing was stored." : "imported."}`), ignored,
    facts(...Object.entries(report.outcomes).map(([code, rows]) => /** @type {[string, number]} */ ([words(code), rows])))];
}

/** @import { Answers } from "../lib/forms.js" */

/**
 * @param {string} what @param {() => import("../lib/dom.js").Child} fields
 * @param {(answers: Answers, file: Blob, query: { dry_run: boolean, encoding: string }) => Promise<API.ImportReport>} send
 */
const buttonOf = (what, fields, send) => button("Import CSV", () => ask({
  title: `Import ${what}`, about: "Every row is checked first. If one is wrong, nothing is stored.", verb: "Import",
  fields: [
    input("file", "CSV file or workbook", { type: "file", accept: ".csv,.tsv,.txt,.xlsx", required: true }), fields(),
    input("encoding", "Character set", {}, "Only if it is not UTF-8, UTF-16 or Windows-1252."), checkbox("dry_run", "Only check the file", { checked: true }),
  ],
  run: async (answers) => outcome(await send(answers, new Blob([answers.file("file")], { type: "text/csv" }), { dry_run: answers.has("dry_run"), encoding: answers.text("encoding") })),
}));

/** @param {"patients" | "consents"} what */
export const importButton = (what) => buttonOf(what, () => select("date_order", "A date such as 03/04/1970 is", [["", "An error"], ["dmy", "Day, month, year"], ["mdy", "Month, day, year"]]),
  (answers, file, query) => call(`POST /v1/imports/${what}`, { file, query: { ...query, date_order: answers.text("date_order") } }));

export const importVocabularyButton = () => buttonOf("a vocabulary", () => [
  select("kind", "Its terms are", [["diagnosis", "Diagnoses"], ["body_site", "Body sites"], ["medication", "Medications"]]),
  input("system", "Code system", {}, "Such as SNOMED CT or ICD-10. Only if the file has no column for it."),
], (answers, file, query) => call("POST /v1/imports/vocabularies/{kind}", { kind: answers.text("kind"), file, query: { ...query, system: answers.text("system") } }));
