// Builds a release file from a form, shows what it would publish, and orders it.
import { call, Refusal } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { count, number, words } from "../lib/format.js";
import { checkbox, checkboxes, form, input, options, select, submit } from "../lib/forms.js";
import { back, backButton } from "../lib/screen.js";
import { actions, button, card, heading, note, notify, table, trouble } from "../lib/widgets.js";
import { previewCards } from "./release-preview.js";

/** @import { Answers, Choice } from "../lib/forms.js" */
/** @typedef {{ name: string, role: string } & Record<string, unknown>} Column */

/** @type {Record<string, [role: string, label: string, types?: string][]>} */
const roles = {
  cohort: [["quasi", "Generalised (quasi)"], ["sensitive", "Sensitive"], ["keep", "Kept as it is"]],
  aggregate: [["group", "Group"], ["measure", "Measure", "number age"], ["time", "Time of a trend", "number age date"]],
};

/** The one further key that a column takes in a role. @param {API.ReleaseColumn} column @param {string} role @returns {[key: string, label: string, example: string] | undefined} */
function settingOf({ type }, role) {
  const isNumber = ["number", "age"].includes(type);
  if (role === "quasi") return ["weight", "Weight", "1"];
  if (role === "sensitive") return isNumber ? ["t", "Distance t", "0.2"] : ["l", "Variety l", "2"];
  if (role === "group") return isNumber ? ["bins", "Bands start at", "such as 40, 60"] : ["values", "Only these groups", "all"];
  return role === "measure" ? ["bounds", "Low, high", "none"] : undefined;
}

/** @param {string} text */
const listOf = (text) => text.split(/[,;]/).map((part) => part.trim()).filter(Boolean);

/** @param {API.ReleaseColumn} column @param {Answers} answers @returns {Column} */
function columnOf(column, answers) {
  const { name } = column, role = answers.text(`role ${name}`), [key, label, example] = settingOf(column, role) ?? [];
  const parts = listOf(answers.text(`setting ${name}`) || (role === "sensitive" && example) || "");
  if (!key || !parts.length) return { name, role };
  if (key === "values") return { name, role, values: parts };
  const numbers = parts.map(Number), isList = ["bins", "bounds"].includes(key);
  if (!numbers.every(Number.isFinite) || (!isList && numbers.length > 1) || (key === "l" && !Number.isInteger(numbers[0]))) {
    throw new Refusal({ code: "bad_release_file", detail: `“${label}” of ${name} cannot be read`, next: `write ${isList ? "numbers, with commas between them" : "one number"}, and a point for decimals` });
  }
  return { name, role, [key]: isList ? numbers : numbers[0] };
}

/** @param {API.ReleaseColumn[]} offered @param {Answers} answers */
function releaseFile(offered, answers) {
  const columns = offered.map((column) => columnOf(column, answers)).filter(({ role }) => role), kind = answers.text("kind");
  const where = offered.map(({ name }) => /** @type {const} */ ([name, listOf(answers.text(`only ${name}`)).map((value) => value.replace(/^(\S+) to (\S+)$/, "[$1, $2]"))]));
  const by = columns.filter(({ role }) => role === "group").map(({ name }) => name), statistics = answers.list("statistics");
  return {
    title: answers.text("title"), description: answers.text("description"), licence: answers.text("licence"), kind, k: answers.number("k"), columns,
    cohort: { table: answers.text("table"), where: Object.fromEntries(where.filter(([, values]) => values.length)) },
    ...(kind === "cohort" ? { only_new: answers.has("only_new") } : { epsilon: answers.number("epsilon"), tables: [{ name: by.join(" and ") || "everyone", by, statistics }] }),
  };
}

/** The workstation repeats nothing that it was sent, so it refuses a column by its place. @param {{ columns: Column[] }} file @returns {(error: unknown) => never} */
const naming = ({ columns }) => (error) => {
  if (error instanceof Refusal) error.problem.detail = error.problem.detail.replace(/ \(column (\d+)\)/, (_, place) => `: ${columns[place - 1].name}`).replace(/ \(table 1\)/, "");
  throw error;
};

/** @param {API.ReleaseColumn} column @param {string} kind */
function controlsOf(column, kind) {
  const { name, type } = column, setting = h("div");
  /** @type {Choice[]} */
  const choices = [["", "Not used"], ...roles[kind].filter(([, , types]) => !types || types.split(" ").includes(type)).map(([role, label]) => /** @type {Choice} */ ([role, label]))];
  const role = h("select", { name: `role ${name}`, "aria-label": `Role of ${name}`, change }, options(choices));
  function change() {
    const [, label, placeholder] = settingOf(column, role.value) ?? [];
    fill(setting, label && h("label.field", {}, h("span", {}, label), h("input", { name: `setting ${name}`, "aria-label": `${label} for ${name}`, placeholder, size: 12, autocomplete: "off" })));
  }
  return { ...column, role, setting, only: h("input", { name: `only ${name}`, "aria-label": `Only rows whose ${name} is`, placeholder: "any", size: 12, autocomplete: "off" }) };
}

/** @type {import("../lib/screen.js").Screen} */
export async function releaseBuilder(signal) {
  const columnsPart = h("div"), kindPart = h("div.stack"), outcome = h("div.stack");
  let offered = /** @type {API.ReleaseColumn[]} */ ([]), changes = 0;

  /** @param {string} name @param {string} kind */
  async function draw(name, kind) {
    const listed = await call("GET /v1/release-columns/{name}", { name, signal });
    offered = listed.columns.filter(({ people }) => people > 0);
    fill(kindPart, kind === "cohort" ? checkbox("only_new", "Only the rows that earlier editions with these columns did not have") : [
      checkboxes("statistics", "For each measure", ["mean", "sum", "quantiles", "histogram", "trend"], ["mean"]),
      h("div.columns", {}, input("epsilon", "Epsilon", { type: "number", min: 0.001, step: "any" }, "Optional, for differential privacy. Every group then needs its values or bands, and every measure its low and high.")),
    ]);
    fill(columnsPart, card(`${words(name)}: ${count(listed.rows, "row")} from ${count(listed.people, "patient")}`, [
      table(offered.map((column) => controlsOf(column, kind)), "Ring 2 has nothing to release yet.",
        ["Column", (c) => c.name], ["Type", (c) => c.type, "spare"], ["Patients with it", (c) => number(c.people), "number"],
        ["Role", (c) => c.role], ["Setting", (c) => c.setting], ["Only rows with", (c) => c.only]),
      note("A filter is values with commas between them, or a range such as “40 to 65”. A generalised column is one that an outsider may know."),
    ]));
  }

  /** @param {Answers} answers */
  async function tryIt(answers) {
    const file = releaseFile(offered, answers), body = { file: new Blob([JSON.stringify(file)], { type: "application/json" }), signal }, asked = changes;
    fill(outcome);
    const { preview, reason } = await call("POST /v1/release-trials", body).catch(naming(file));
    if (reason) throw new Refusal({ code: reason.code, detail: reason.why, next: reason.next });
    async function order() {
      await call("POST /v1/releases", body);
      await back();
      notify("The release is being built. A second person must then approve it.");
    }
    if (preview && asked === changes) fill(outcome, previewCards(preview), actions(button("Order this release", order, "primary"))).scrollIntoView({ block: "nearest" });
  }

  const builder = form("stack", tryIt, [
    card("What it is", h("div.padded", {},
      h("div.columns", {},
        input("title", "Title", { required: true }), input("description", "Description"),
        select("table", "Table", [["studies", "Studies: a row for each modality of a study"], ["series", "Series: a row for each series or photo"], ["subjects", "Subjects: a row for each person"],
          ["findings", "Findings: a row for each finding in each photo"]]),
        select("kind", "Kind", [["cohort", "Cohort: rows that each look like those of k people"], ["aggregate", "Aggregate: figures by group, with noise"]]),
        input("k", "Fewest people in a group (k)", { type: "number", min: 2 }, "Left empty, it is the least that the clinic allows."),
        input("licence", "Licence", { required: true, value: "CC-BY-4.0" }, "Its SPDX name.")),
      kindPart)),
    columnsPart,
  ], submit("Preview"));

  // A preview stands only for the form as it was.
  for (const type of ["input", "change"]) builder.addEventListener(type, () => [changes++, fill(outcome)]);
  builder.addEventListener("change", async ({ target }) => {
    if (!(target instanceof HTMLSelectElement) || !["table", "kind"].includes(target.name)) return;
    const chosen = new FormData(builder);
    offered = [];
    fill(columnsPart).ariaBusy = "true";
    await draw(String(chosen.get("table")), String(chosen.get("kind"))).catch((error) => signal.aborted || fill(columnsPart, trouble(error)));
    columnsPart.ariaBusy = null;
  });
  await draw("studies", "cohort");
  return [backButton(), heading("Build a release", "Choose its columns, look at the preview, and order it. Nothing is published until a second person approves."), builder, outcome];
}
