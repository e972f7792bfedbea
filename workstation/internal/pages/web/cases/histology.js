// A case's histology reports.
import { address, call, request } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { day, none } from "../lib/format.js";
import { ask, checkbox, input, select, tell, textarea } from "../lib/forms.js";
import { badge, button, card, table, trouble, twoLines } from "../lib/widgets.js";
import { documentView } from "../viewer/document.js";
import { conclusionFields, conclusionOf, wordsOf } from "./diagnoses.js";
import { authorOf, clearing } from "./fields.js";
import { findingChoices } from "./finding.js";

/** @param {API.ReportFile} file @param {number} index */
function fileButton({ capture_id: id, mime_type: type, virus_scan_status: scan }, index) {
  if (!id) return badge(scan === "infected" ? "failed" : "waiting", `File ${index + 1} ${{ pending: "has not come", infected: "is in quarantine" }[scan] ?? "is gone"}`);
  return button(`File ${index + 1}`, async () => tell("The lab's file", type === "application/pdf" ? documentView(await call("GET /v1/captures/{id}/document", { id }))
    : h("div.boxed", {}, h("img", { src: address("GET /v1/captures/{id}/derivatives/{name}", { id, name: "web" }), alt: "The lab's picture" })), "wide"));
}

/** @param {API.Case} inCase */
export function histologyCard(inCase) {
  const names = new Map(findingChoices(inCase));
  return card("Histology", table(inCase.histology_reports, "No report has come.",
    ["Received", (r) => twoLines(day(r.received_at), r.reporting_lab_snapshot_json?.name ?? authorOf(r.created_by_actor))],
    ["Result", (r) => [r.entered_in_error && badge("withdrawn", "Entered in error"), r.diagnosis && h("div", {}, h("strong", {}, wordsOf(r.diagnosis))),
      h("div.prose", {}, [r.report_type, r.result_summary].filter(Boolean).join(": ") || none)]],
    ["Finding", (r) => names.get(r.finding_id ?? "") ?? badge("waiting", "Not bound")],
    ["Actions", (r) => [r.files.map(fileButton), names.size > 0 && button("Bind", () => bind(inCase, r)), button("Amend", () => edit(inCase, r))], "buttons"]),
  button("Add a report", () => edit(inCase)));
}

/** @param {API.Case} inCase @param {API.Histology} [known] */
const findingField = (inCase, known) => select("finding", "Finding", [["", "None yet"], ...findingChoices(inCase)], known?.finding_id);

/** @param {API.Case} inCase @param {API.Histology} report */
const bind = (inCase, report) => ask({
  title: "Bind the report to a finding", about: "Its result becomes that finding's diagnosis, and the label of its photos for research.", verb: "Bind", fields: findingField(inCase, report),
  run: (answers) => call("PATCH /v1/histology/{id}", { id: report.id, body: { ...clearing({ finding_id: answers.text("finding") }), revision: report.revision } }).then(() => "The report is saved."),
});

/** @param {API.Case} inCase @param {API.Histology} [known] */
async function edit(inCase, known) {
  ask({
    title: known ? "Amend the report" : "Add a report", about: known && "What it said before is kept.", verb: "Save", wide: true,
    fields: [
      h("div.columns", {}, input("type", "Specimen", { maxlength: 100, value: known?.report_type, placeholder: "Such as excision" }), findingField(inCase, known)),
      textarea("summary", "Result", { maxlength: 20000 }, known?.result_summary), await conclusionFields(known?.diagnosis),
      known ? checkbox("in_error", "It was entered in error", { checked: known.entered_in_error })
        : h("div.columns", {}, input("lab", "Lab", { maxlength: 200 }), input("file", "The lab's file", { type: "file", accept: "application/pdf,image/jpeg,image/png" })),
    ],
    run: async (answers) => {
      const said = conclusionOf(answers), was = known?.diagnosis, fields = { finding_id: answers.text("finding"), report_type: answers.text("type"), result_summary: answers.text("summary") };
      const diagnosis = { diagnosis: said.code_value || said.free_text ? said : undefined };
      if (known) {
        // A diagnosis that is sent again would lose the label that the lab gave.
        const isSame = said.code_value === was?.code_value && said.code_system === was?.code_system && said.free_text === (was?.free_text ?? "");
        await call("PATCH /v1/histology/{id}", { id: known.id, body: { ...clearing({ ...fields, ...(isSame ? {} : diagnosis) }), entered_in_error: answers.has("in_error"), revision: known.revision } });
        return "The report is saved.";
      }
      const file = answers.file("file"), lab = answers.text("lab");
      const made = await call("POST /v1/histology:initiate", {
        body: { case_id: inCase.id, ...fields, ...diagnosis, reporting_lab_snapshot_json: lab ? { name: lab } : undefined, files: file.size ? [{ mime_type: file.type, size_bytes: file.size }] : [] },
      });
      // The report is stored by now, so saving the form again would add a second.
      return Promise.all(made.upload_urls.map((path) => request("PUT /v1/histology/{id}/files/{file_id}", { id: made.histology_report_id, file_id: path.split("/").pop(), file })))
        .then(() => "The report is saved.", (error) => [h("p", {}, "The report is saved, without its file."), trouble(error)]);
    },
  });
}
