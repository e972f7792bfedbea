// A case's medications, and what each has been before.
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, day, moment, words } from "../lib/format.js";
import { ask, checkbox, input, select, tell, textarea } from "../lib/forms.js";
import { badge, button, card, table, twoLines } from "../lib/widgets.js";
import { authorOf, clearing, termFields, termOf } from "./fields.js";
import { findingChoices } from "./finding.js";

/** @param {API.Medication} m */
const nameOf = (m) => [m.medication_code_display, m.medication_free_text].filter(Boolean).join(", ");

/** @param {API.Medication} m */
const doseOf = (m) => twoLines([m.dose_amount && `${m.dose_amount} ${m.dose_unit}`, m.route, m.frequency, m.as_needed && "as needed", m.dosage_text].filter(Boolean).join(", "),
  [m.start_date && `from ${day(m.start_date)}`, m.end_date && `until ${day(m.end_date)}`, m.duration_days && `for ${count(m.duration_days, "day")}`].filter(Boolean).join(" "));

/** @param {string} id */
const showHistory = async (id) => tell("History of the medication", table(await call("GET /v1/medications/{id}/history", { id }), "",
  ["When", (m) => twoLines(moment(m.updated_at), authorOf(m.actor_snapshot))], ["Medication", nameOf], ["Dose", doseOf], ["State", (m) => badge(m.status ?? "")]), "wide");

/** @param {API.Case} inCase */
export function medicationsCard(inCase) {
  const names = new Map(findingChoices(inCase));
  return card("Medications", table(inCase.medications, "None is recorded.",
    ["Medication", (m) => twoLines(nameOf(m), `${words(m.statement_type)} · ${authorOf(m.created_by_actor)}`)], ["Dose", doseOf],
    ["For", (m) => twoLines(names.get(m.finding_id ?? ""), [m.reason_free_text, m.notes].filter(Boolean).join(". "))], ["State", (m) => badge(m.status ?? "")],
    ["Actions", (m) => [m.revision > 1 && button("History", () => showHistory(m.id)), button("Change", () => edit(inCase, m))], "buttons"]),
  button("Add a medication", () => edit(inCase)));
}

/** @param {API.Case} inCase @param {API.Medication} [known] */
async function edit(inCase, known) {
  const texts = /** @type {const} */ ([["medication_free_text", "The medication in words"], ["dosage_text", "Directions"], ["route", "Route"], ["frequency", "How often"]]);
  ask({
    title: known ? "Change the medication" : "Add a medication", about: known && "Its earlier state and dose are kept.", verb: "Save", wide: true,
    fields: [
      await termFields("medication", "Medication", "medication", { system: known?.medication_code_system, code: known?.medication_code_value, display: known?.medication_code_display }),
      h("div.columns", {}, texts.map(([name, label]) => input(name, label, { value: known?.[name] })),
        input("amount", "Dose", { type: "number", min: 0, step: "any", value: known?.dose_amount }), input("unit", "Unit", { maxlength: 50, value: known?.dose_unit }),
        input("start", "First day", { type: "date", value: known?.start_date }), input("end", "Last day", { type: "date", value: known?.end_date }),
        select("type", "It was", ["prescribed", "reported", "administered"], known?.statement_type),
        select("status", "State", ["active", "completed", "on_hold", "stopped", "cancelled", "entered_in_error"], known?.status),
        select("finding", "For the finding", [["", "None"], ...findingChoices(inCase)], known?.finding_id), checkbox("as_needed", "As needed", { checked: known?.as_needed })),
      textarea("notes", "Notes", { rows: 2, maxlength: 10000 }, known?.notes),
    ],
    run: async (answers) => {
      const [system, code] = termOf(answers, "medication");
      const body = {
        ...Object.fromEntries(texts.map(([name]) => [name, answers.text(name)])), medication_code_system: system, medication_code_value: code,
        dose_amount: answers.number("amount"), dose_unit: answers.text("unit"), start_date: answers.text("start"), end_date: answers.text("end"), as_needed: answers.has("as_needed"),
        statement_type: answers.text("type"), status: answers.text("status"), finding_id: answers.text("finding"), notes: answers.text("notes"),
      };
      await (known ? call("PATCH /v1/medications/{id}", { id: known.id, body: { ...clearing(body), revision: known.revision } }) : call("POST /v1/cases/{id}/medications", { id: inCase.id, body }));
      return "The medication is saved.";
    },
  });
}
