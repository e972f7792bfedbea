import { call, is } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { searchBox, sortedList } from "../lib/finder.js";
import { day, nameOf, none, words } from "../lib/format.js";
import { ask, form, submit } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { badge, button, heading, paged, table } from "../lib/widgets.js";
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

/** It is kept, so that Back returns to what was found. @type {API.PatientQuery} */
const query = { text: "", sort: "name" };

export async function patients() {
  const { list, update } = sortedList(query, async (sortable) => {
    if (!query.text) return h("p.empty", {}, "Type part of a name, an ID or an accession number, or a date of birth or of a study.");
    const sought = { ...query };
    return paged(async (cursor) => {
      const page = await call("POST /v1/patients/directory/search", { body: { ...sought, cursor } });
      return [page.items, page.next_cursor];
    }, (rows) => table(rows, "No patient matches. Check the spelling, or type less.",
      [sortable("Name", "name"), (p) => button(nameOf(p), () => open(patient(p.id)), "link")], [sortable("Patient ID", "patient_id"), (p) => p.identity.id ?? none],
      [sortable("Born", "born"), (p) => day(p.identity.birth_date)], ["Postcode", (p) => p.identity.postcode ?? none, "spare"],
      ["Record", (p) => badge(p.provisional ? "provisional" : "confirmed")]));
  });
  await update();
  return [
    heading("Patients", "Accents and capitals do not matter. Every search is audited.", is("admin") && importButton("patients"), button("Register a patient", register, "primary")),
    h("section.card", { "aria-label": "Search" }, form("filters", (answers) => {
      query.text = answers.text("text");
      return update();
    }, searchBox(query.text), submit("Search")), list),
  ];
}
