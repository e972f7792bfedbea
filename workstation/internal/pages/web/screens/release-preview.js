import { number, sentence } from "../lib/format.js";
import { banner, card, facts, note, shortID, table } from "../lib/widgets.js";

/** @param {number} share */
const percent = (share) => `${number(100 * share, 1)}%`;

/** @param {API.Preview} draft */
export const firstRows = ({ sample, header }) => card("The first rows", table(sample, "It has no rows.",
  ...header.map((name, i) => /** @type {import("../lib/widgets.js").Column<string[]>} */ ([name, (row) => row[i]]))));

/** What a release would publish, and what its approver should weigh. @param {API.Preview} draft */
export function previewCards(draft) {
  const { budget, columns = [] } = draft, isCohort = columns.some(({ role }) => role === "quasi");
  /** @type {import("../lib/widgets.js").Column<API.ReleasedColumn>} */
  const lost = ["Lost", (column) => column.role === "quasi" && percent(column.loss), "number"];
  return [
    card("Disclosure control", [
      facts(["People", number(draft.people)], ["Least allowed in a group", draft.k], ["Smallest group", draft.smallest], ["Groups", number(draft.classes)],
        ["Rows", number(draft.rows)], [isCohort ? "Information lost" : "Left out", percent(draft.loss)], ["Epsilon", budget?.epsilon],
        ["Budget left after it", budget && `${budget.left} of ${budget.total}`], ["Digest", shortID(draft.digest.replace(/^\w+:/, ""))]),
      // A note may start with a column's name, whose spelling must stay.
      draft.notes?.map((text) => banner("warn", "", text.endsWith(".") ? text : sentence(text))),
      draft.small_groups && note(`Left out as too small: ${draft.small_groups.join("; ")}.`),
    ]),
    columns.length > 0 && card("The columns", table(columns, "",
      ["Column", (column) => column.name], ["Role", (column) => column.role], ["Read as", (column) => column.type], ...(isCohort ? [lost] : []))),
    firstRows(draft),
  ];
}
