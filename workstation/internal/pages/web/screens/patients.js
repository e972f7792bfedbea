import { call, is } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { day, nameOf, none, words } from "../lib/format.js";
import { ask, form, submit } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { badge, button, heading, table } from "../lib/widgets.js";
import { identityFields, identityOf } from "./identity.js";
import { importButton } from "./imports.js";
import { patient } from "./patient.js";

function register() {
  ask({
    title: "Register a patient", about: "If they are known already, their record is opened.", fields: identityFields(), verb: "Register", stay: true,
    run: async (answers) => {
      const { patient: id, outcome } = await call("POST /v1/patients", { body: identityOf(answers) });
      await open(patient(id));
      return `${words(outcome)}.`;
    },
  });
}

export function patients() {
  const found = h("div", { "aria-live": "polite" }, h("p.empty", {}, "Give a complete family name, full name, id or birth date."));
  return [
    heading("Patients", "Identifiers are encrypted, so a search needs complete values. Every search is audited.", is("admin") && importButton("patients"), button("Register a patient", register, "primary")),
    h("section.card", { "aria-label": "Search" }, form("filters", async (answers) => {
      fill(found, table(await call("POST /v1/patients/search", { body: identityOf(answers) }), "No patient matches. Check the spelling, or fill in fewer fields.",
        ["Name", (p) => button(nameOf(p), () => open(patient(p.id)), "link")], ["Patient ID", (p) => p.identity.id ?? none], ["Born", (p) => day(p.identity.birth_date)],
        ["Postcode", (p) => p.identity.postcode ?? none], ["Record", (p) => badge(p.merged_into ? "merged" : p.provisional ? "provisional" : "confirmed")]));
    }, identityFields().slice(0, 3), submit("Search")), found),
  ];
}
