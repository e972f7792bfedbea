import { fill, h } from "../lib/dom.js";
import { detailsOf, moment, nameOf } from "../lib/format.js";
import { checkbox, form, input, select, submit } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { button, heading, twoLines } from "../lib/widgets.js";
import { reviewStates } from "../viewer/record.js";
import { patient } from "./patient.js";
import { pagedStudies, studyColumns } from "./studies.js";

/** @type {API.WorklistQuery} */
let filter = {};

/** @returns {import("./studies.js").Column} */
export const patientColumn = () => ["Patient", (study) => twoLines(button(nameOf(study.patient), () => open(patient(study.patient.id)), "link"), detailsOf(study.patient))];

export async function worklist() {
  const list = h("div");
  const search = async () => fill(list, await pagedStudies(filter, "No study matches. A clinician sees the patients who are assigned to them.",
    patientColumn(), ["Arrived", (study) => moment(study.arrived), "spare"], ...studyColumns()));
  return [
    heading("Worklist", "The newest studies first. A study is reviewed only when you say so."),
    h("section.card", { "aria-label": "Studies" }, form("filters", (answers) => {
      filter = { review: answers.text("review"), modality: answers.text("modality"), held: answers.has("held") };
      return search();
    }, [
      select("review", "Review", [["", "Any"], ...reviewStates], filter.review), input("modality", "Modality", { value: filter.modality, placeholder: "Such as CT", maxlength: 16 }),
      checkbox("held", "Has something held", { checked: filter.held }),
    ], submit("Filter", "")), await search()),
  ];
}
