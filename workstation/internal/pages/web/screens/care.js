// Who may see a patient, and who may answer for them.
import { call, is, Refusal } from "../lib/api.js";
import { lastDay, moment, words } from "../lib/format.js";
import { ask, confirmed, input, select } from "../lib/forms.js";
import { badge, button, card, table, twoLines } from "../lib/widgets.js";

/** @param {string} id */
async function assign(id) {
  const clinicians = (await call("GET /v1/colleagues")).filter(({ role, disabled }) => role === "clinician" && !disabled);
  if (!clinicians.length) throw new Refusal({ code: "no_clinician", detail: "no clinician has an account", next: "invite one under Users and clients" });
  ask({
    title: "Assign a clinician", verb: "Assign", fields: select("account", "Clinician", clinicians.map((clinician) => [clinician.id, clinician.name])),
    run: (answers) => call("PUT /v1/patients/{id}/care/{account}", { id, account: answers.text("account") }).then(() => "The clinician is assigned."),
  });
}

/** @param {API.Person} person */
export async function careCard({ id }) {
  return card("Care team", table(await call("GET /v1/patients/{id}/care", { id }), "No clinician is assigned by name.",
    ["Clinician", (care) => twoLines(care.name, care.until ? `emergency access, until ${moment(care.until)}` : `since ${moment(care.since)}`)],
    ["Actions", ({ account }) => is("admin") && confirmed("Remove", "End this clinician's access?", "It ends with their next request, in an open mount too.",
      () => call("DELETE /v1/patients/{id}/care/{account}", { id, account })), "buttons"]),
  is("admin") && button("Assign", () => assign(id)));
}

/** @param {string} id */
const addGuardian = (id) => ask({
  title: "Add a guardian or carer", about: "They may answer on consent for the patient, and see the record with a one-time code.", verb: "Add",
  fields: [input("name", "Name", { required: true }), select("role", "Role", ["guardian", "authorised_carer"]),
    input("until", "Last day", { type: "date" }, "Such as the day before the patient comes of age. Any consent that they grant ends then.")],
  run: (answers) => call("POST /v1/patients/{id}/delegations", { id, body: { name: answers.text("name"), role: answers.text("role"), until: answers.day("until", 1) } })
    .then(() => "They are added."),
});

/** @param {API.Person} person */
export const guardiansCard = (person) => card("Guardians and carers", table(person.delegations, "No one answers for this patient.",
  ["Name", (d) => twoLines(d.name, words(d.role) + (d.until ? `, until ${lastDay(d.until)}` : ""))], ["State", (d) => badge(d.in_force ? "in_force" : "ended")],
  ["Actions", ({ id, in_force }) => is("admin") && in_force && confirmed("End", "End this delegation?", "They can no longer answer for the patient.",
    () => call("DELETE /v1/delegations/{id}", { id })), "buttons"]),
is("admin") && button("Add", () => addGuardian(person.id)));
