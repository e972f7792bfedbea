import { h } from "../lib/dom.js";
import { searchBox, sortedList } from "../lib/finder.js";
import { detailsOf, moment, nameOf } from "../lib/format.js";
import { checkbox, form, input, select, submit } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { button, heading, twoLines } from "../lib/widgets.js";
import { reviewStates } from "../viewer/record.js";
import { patient } from "./patient.js";
import { pagedStudies, studyColumns } from "./studies.js";

/** It is kept, so that Back returns to what was found. @type {API.WorklistQuery} */
const query = { sort: "arrived" };

/** @returns {import("./studies.js").Column} */
export const patientColumn = () => ["Patient", (study) => twoLines(button(nameOf(study.patient), () => open(patient(study.patient.id)), "link"), detailsOf(study.patient))];

export async function worklist() {
  const { list, update } = sortedList(query, (sortable) => {
    const [[, study], ...rest] = studyColumns();
    return pagedStudies({ ...query }, "No study matches. A clinician sees the patients who are assigned to them.",
      [sortable("Patient", "name"), patientColumn()[1]], [sortable("Arrived", "arrived", "descending"), ({ arrived }) => moment(arrived), "spare"],
      [sortable("Study", "date", "descending"), study], ...rest);
  });
  await update();
  return [
    heading("Worklist", "A study is reviewed only when you say so."),
    h("section.card", { "aria-label": "Studies" }, form("filters", (answers) => {
      Object.assign(query, { text: answers.text("text"), review: answers.text("review"), modality: answers.text("modality"), held: answers.has("held") });
      return update();
    }, [
      searchBox(query.text), select("review", "Review", [["", "Any"], ...reviewStates], query.review),
      input("modality", "Modality", { value: query.modality, placeholder: "Such as CT", maxlength: 16 }), checkbox("held", "Has something held", { checked: query.held }),
    ], submit("Search")), list),
  ];
}
