import { call, is } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { day, detailsOf, moment, nameOf } from "../lib/format.js";
import { checkbox, form, input, select, submit } from "../lib/forms.js";
import { opened } from "../lib/navigation.js";
import { open } from "../lib/screen.js";
import { actions, badge, button, heading, paged, table, twoLines } from "../lib/widgets.js";
import { reviewStates } from "../viewer/record.js";
import { viewer } from "../viewer/viewer.js";
import { placeBadge } from "./journey.js";
import { patient } from "./patient.js";

/** @typedef {import("../lib/widgets.js").Column<API.WorklistItem>} Column */

/** @type {API.WorklistQuery} */
let filter = {};

/** @returns {Column} */
export const patientColumn = () => ["Patient", (study) => twoLines(button(nameOf(study.patient), () => open(patient(study.patient.id)), "link"), detailsOf(study.patient))];

/** @returns {Column} */
export const studyColumn = () => ["Study", (study) => twoLines(
  [study.modalities.map((modality) => h("span.modality", {}, modality)), study.description], [day(study.date), study.accession].filter(Boolean).join(" · "))];

/** @param {API.WorklistQuery} query @param {string} empty @param {Column[]} columns */
export function pagedStudies(query, empty, ...columns) {
  return paged(async (cursor) => {
    const page = await call("POST /v1/studies/search", { body: { ...query, cursor } });
    return [page.items, page.next_cursor];
  }, (rows) => table(rows, empty, ...columns));
}

/** @returns {Column[]} */
export function studyColumns() {
  /** @type {Column} */
  const review = ["Review", (study) => actions(badge(study.review), opened.has(study.id) && badge("pending", "Opened"))];
  return [
    studyColumn(), ["Where", (study) => actions(Object.entries(study.states).map(([state, amount]) => placeBadge(state, amount)))], ...(is("patient") ? [] : [review]),
    ["Actions", (study) => button("View", () => open(viewer(study.id)), "", { "aria-label": `View ${study.modalities.join(", ")} of ${nameOf(study.patient)}` }), "buttons"],
  ];
}

export async function worklist() {
  const list = h("div");
  const search = async () => fill(list, await pagedStudies(filter, "No study fits. A clinician sees the patients who are assigned to them.",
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
