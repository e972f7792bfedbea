import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { day, nameOf } from "../lib/format.js";
import { opened } from "../lib/navigation.js";
import { open } from "../lib/screen.js";
import { actions, badge, button, paged, rowAction, table, twoLines } from "../lib/widgets.js";
import { ohifButton } from "../ohif/handover.js";
import { viewer } from "../viewer/viewer.js";
import { correctionButtons } from "./corrections.js";
import { placeBadge } from "./journey.js";
import { copyButton } from "./traces.js";

/** @typedef {import("../lib/widgets.js").Column<API.WorklistItem>} Column */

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

/** @param {boolean} [correctable] An admin may move or withdraw each study. @returns {Column[]} */
export function studyColumns(correctable) {
  /** @type {Column} */
  const review = ["Review", (study) => actions(badge(study.review), opened.has(study.id) && badge("pending", "Opened"))];
  return [
    studyColumn(), ["Where", (study) => actions(Object.entries(study.states).map(([state, amount]) => placeBadge(state, amount)))], review,
    ["Actions", (study) => [
      rowAction(button("View", () => open(viewer(study.id)), "", { "aria-label": `View ${study.modalities.join(", ")} of ${nameOf(study.patient)}` })),
      ohifButton(study, `${study.modalities.join(", ")} of ${nameOf(study.patient)}`),
      correctable && copyButton(study.id),
      correctable && correctionButtons("study", study.id, `of ${nameOf(study.patient)} (${[...study.modalities, day(study.date)].join(", ")})`),
    ], "buttons"],
  ];
}
