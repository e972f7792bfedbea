// What a patient may ask for, and what the privacy officer does with one patient's data.
import { address, call, is, request } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, day, moment, nameOf } from "../lib/format.js";
import { ask, checkbox, confirmed, input, select, tell } from "../lib/forms.js";
import { back } from "../lib/screen.js";
import { actions, banner, button, card, facts, fileLink, secret, table, twoLines } from "../lib/widgets.js";
import { certificate, placeHold } from "./holds.js";

/** An account without a name goes by its role and the start of its id, which tells a patient nothing. The saved files keep it. @param {string} name */
const recipientOf = (name) => (is("patient") ? name.replace(/^(\w+) [0-9a-f]{8}$/, "The clinic's $1 account") : name);

/** @param {string} id */
export async function showDisclosures(id) {
  const route = "GET /v1/patients/{id}/disclosures";
  /** @type {{ disclosures: Record<"date" | "recipient" | "address" | "what" | "count" | "purpose" | "grounds", string>[] | null }} */
  const { disclosures } = await (await request(route, { id })).json();
  tell("Accounting of disclosures", [
    table(disclosures ?? [], "Nothing was disclosed in the last six years.", ["Date", (d) => day(d.date), "tight"], ["Recipient", (d) => twoLines(recipientOf(d.recipient), d.address)],
      ["What", (d) => d.what], ["Count", (d) => d.count, "number"], ["Purpose and legal basis", (d) => twoLines(d.purpose, d.grounds)]),
    actions(["pdf", "csv"].map((format) => fileLink(`Save as ${format.toUpperCase()}`, address(route, { id, query: { format } }), `disclosures.${format}`))),
  ], "wide");
}

/** @param {string} id */
const exportAll = (id) => tell("Export the whole record", [
  banner("warn", "The file is not encrypted.", "It has the name, the consents and every image. Save it only where no one else can read it."),
  actions(fileLink("Save the ZIP file", address("GET /v1/patients/{id}/export", { id }), "record.zip"),
    fileLink("Save the clinical record as FHIR", address("GET /v1/patients/{id}/fhir", { id }), "record.json")),
]);

/** @param {API.Person} person */
const issueCode = ({ id, delegations }) => ask({
  title: "One-time code", about: "It signs someone in to this record once, within a day. Hand it over in person.", verb: "Make a code",
  fields: select("delegation", "For", [["", "The patient"], ...delegations.filter((d) => d.in_force).map((d) => /** @type {[string, string]} */ ([d.id, d.name]))]),
  run: async (answers) => {
    const made = await call("POST /v1/patients/{id}/access-codes", { id, body: { delegation: answers.text("delegation") } });
    return [secret("Code, shown once", made.code), facts(["Expires", moment(made.expires)])];
  },
});

/** @param {string} patient */
async function sendCopies(patient) {
  const archives = (await call("GET /v1/destinations")).filter(({ scope }) => scope === "ring1_archive");
  if (!archives.length) return tell("Send encrypted copies", banner("info", "There is no archive.", "Add one under [[destinations]] in the workstation's settings."));
  ask({
    title: "Send encrypted copies", about: "They wait at the export gate until there is an agreement and the patient's consent.", verb: "Send",
    fields: select("destination", "Destination", archives.map(({ name }) => name)),
    run: (answers) => call("POST /v1/exports", { body: { patient, destination: answers.text("destination") } }).then(({ captures }) => `${count(captures, "copy", "copies")} ordered.`),
  });
}

/** @param {string} patient */
const restore = (patient) => ask({
  title: "Restore from the archive", about: "The patient's archived captures come back to the workstation.", verb: "Restore",
  run: () => call("POST /v1/restores", { body: { patient } }).then(({ captures }) => `${count(captures, "capture")} restored.`),
});

/** @param {API.Person} person */
const erase = (person) => ask({
  title: "Erase this patient?", verb: "Erase permanently", danger: true, stay: true,
  about: `This destroys the keys and all ${count(person.captures.length, "capture")} of ${nameOf(person)}, here and at every destination. It cannot be undone.`,
  fields: [checkbox("keep_ring2", "Leave the de-identified records in Ring 2"), input("word", "Type ERASE to go on", { required: true, pattern: "ERASE" })],
  run: async (answers) => {
    const erasure = await call("POST /v1/patients/{id}/erasure", { id: person.id, body: { keep_ring2: answers.has("keep_ring2") } });
    await back();
    return certificate(erasure);
  },
});

/** @param {string} title @param {string} about @param {import("../lib/dom.js").Child[]} buttons */
const offer = (title, about, ...buttons) => h("li", {}, h("div", {}, twoLines(title, about)), actions(buttons));

/** @param {API.Person} person */
export function rightsCard(person) {
  const { id } = person;
  return card(is("patient") ? "Your rights" : "Patient rights and storage", h("ul.offers", {},
    offer("Who received the data", "Each recipient, with the date and the legal basis.", button("Disclosures", () => showDisclosures(id))),
    offer("A copy of everything", "The name and details, the consents, the images, and the log of who used them.", button("Export", () => exportAll(id))),
    is("admin") && [
      offer("The patient's own access", "They sign in with a one-time code.", button("One-time code", () => issueCode(person)),
        confirmed("End their sessions", "Sign the patient and their guardians out?", "Their unused codes are void too.", () => call("DELETE /v1/patients/{id}/sessions", { id }))),
      offer("Archive", "Encrypted copies, to which the destination has no key.", button("Send copies", () => sendCopies(id)), button("Restore", () => restore(id))),
      offer("Hold or erase", "A legal hold blocks every deletion.", button("Place a hold", () => placeHold(id)), button("Erase", () => erase(person), "danger")),
    ]));
}
