import { address, call, is } from "../lib/api.js";
import { fill, h, refill } from "../lib/dom.js";
import { capital, moment, nameOf, number, sentence, words } from "../lib/format.js";
import { ask, form, idInput, input, options, select, submit, tell } from "../lib/forms.js";
import { nextStep } from "../lib/steps.js";
import { actions, badge, banner, button, card, facts, fileLink, heading, note, paged, rowAction, table } from "../lib/widgets.js";
import { Directory } from "./audit-names.js";
import { labelOf, sentenceOf, subtypes, types } from "./audit-words.js";
import { showJourney } from "./journey.js";
import { patientPicker } from "./patient-picker.js";
import { showDisclosures } from "./rights.js";

/** @typedef {Record<string, string | undefined>} Filter */

const eventsAPage = 50;

/** The filters that take an id which no list could offer, and what each is called once it is set. */
const pinnable = { patient: "Patient", represented_patient: "Acting for", target: "Item", actor: "Done by", device: "On" };

/** @param {Filter} filter */
const exportEvents = (filter) => tell("Export the audit log", [
  note(Object.values(filter).some(Boolean) ? "The export has the events that the last search found. Only the whole log can be verified."
    : "JSON Lines has the signed checkpoints, so anyone who has the public audit key can verify it."),
  actions([["jsonl", "JSON Lines"], ["csv", "CSV"], ["fhir", "FHIR bundle"]].map(([format, label]) =>
    fileLink(label, address("GET /v1/audit/export", { query: { ...filter, format } }), `audit.${format.replace("fhir", "json")}`))),
]);

async function signCheckpoint() {
  const { size, checkpoint } = await call("POST /v1/audit/checkpoints");
  tell("Signed checkpoint", [note(`Keep it elsewhere. Any later export must begin with these ${number(size)} events.`), h("pre", {}, checkpoint)], "wide");
}

const findJourney = () => ask({
  title: "Follow a capture", fields: idInput("capture", "Capture", "Its id, as an event's details have it.", true), verb: "Show its timeline", stay: true,
  run: (answers) => showJourney(answers.text("capture")).then(() => undefined),
});

/** @param {import("./audit-words.js").Deeds} deeds @returns {[string, string][]} */
const choicesOf = (deeds) => Object.entries(deeds).map(([code, [deed]]) => [code, labelOf(deed)]);

class Search {
  found = h("div");
  chips = h("div.actions.chips");
  /** @type {Filter} */
  filter = {};
  /** What was picked by name, or from an event. @type {Map<keyof typeof pinnable, { id: string, label: string }>} */
  pinned = new Map();

  /** @param {Directory} directory */
  constructor(directory) {
    this.directory = directory;
    this.devices = h("select", { name: "device" });
    /** @param {"patient" | "represented_patient"} name @param {string} label */
    const patientField = (name, label) => (is("admin") ? patientPicker(name, label, (person) => this.pin(name, person.id, nameOf(person))) : idInput(name, `${label}, by id`));
    const people = [...directory.people].sort(([, a], [, b]) => a.localeCompare(b));
    this.form = form("filters", (answers) => {
      this.filter = { from: answers.day("from"), until: answers.day("until", 1) };
      for (const name of ["type", "subtype", "outcome", "delegation_role", ...Object.keys(pinnable)]) this.filter[name] = answers.text(name);
      for (const [name, { id }] of this.pinned) this.filter[name] = id;
      return this.run(answers.text("order"));
    }, [
      patientField("patient", "Patient"), select("actor", "Person", [["", "Anyone"], ...people]),
      h("label.field", {}, h("span", {}, "What was done"), h("select", { name: "subtype" }, options([["", "Anything"]]),
        Object.entries(subtypes).map(([label, deeds]) => h("optgroup", { label }, options(choicesOf(deeds)))))),
      select("outcome", "Outcome", [["", "Any"], "allowed", "held", "refused"]), input("from", "First day (UTC)", { type: "date" }), input("until", "Last day (UTC)", { type: "date" }),
      h("details.more", {}, h("summary", {}, "More filters"), h("div", {},
        select("type", "Kind of event", [["", "Any"], ...Object.keys(types).map((type) => /** @type {[string, string]} */ ([type, words(type.replace(/([a-z]|MFA)(?=[A-Z])/g, "$1_")).replace("Mfa", "MFA")]))]),
        h("label.field", {}, h("span", {}, "Machine"), this.devices), patientField("represented_patient", "Acting for the patient"),
        select("delegation_role", "Acting as", [["", "Anyone"], "guardian", "authorised_carer", "parent", "attorney"]), idInput("target", "Study or capture, by id"),
        select("order", "Order", [["newest", "The newest first"], ["oldest", "The oldest first"]]))),
      this.chips,
    ], submit("Search", ""));
    // What is chosen in a list replaces what was pinned.
    this.form.addEventListener("change", ({ target }) => {
      const { name } = /** @type {{ name: keyof typeof pinnable }} */ (/** @type {unknown} */ (target));
      if (this.pinned.delete(name)) this.drawChips();
    });
  }

  /** @param {keyof typeof pinnable} name @param {string} id @param {string} label */
  pin(name, id, label) {
    this.pinned.set(name, { id, label });
    const field = this.form.elements.namedItem(name);
    if (field) Object.assign(field, { value: "" });
    this.drawChips();
    this.form.requestSubmit();
  }

  drawChips() {
    refill(this.chips, [...this.pinned].map(([name, { label }]) => button(`${pinnable[name]}: ${label} ×`, () => {
      this.pinned.delete(name);
      this.drawChips();
      this.form.requestSubmit();
    }, "", { "aria-label": `Remove the filter ${pinnable[name]}: ${label}` })));
  }

  /** @param {string} order */
  async run(order) {
    const { directory, filter, devices } = this;
    fill(this.found, await paged(async (cursor) => {
      const page = await call("GET /v1/audit/events", { query: { ...filter, order, [order === "newest" ? "before" : "first"]: cursor, limit: eventsAPage } });
      await directory.learn(page.entries.map(({ event }) => event));
      return [page.entries, page.next?.toString()];
    }, (entries) => table(entries, "No event matches.", ["Time", ({ event }) => moment(event.time), "tight"], ["What happened", ({ event }) => sentenceOf(event, directory.namesIn(event))],
      ["Outcome", ({ event }) => badge(event.outcome)], ["Actions", (entry) => rowAction(button("Details", () => this.showEvent(entry))), "buttons"])));
    fill(devices, options([["", "Any"], ...[...directory.devices].map(([id, name]) => /** @type {[string, string]} */ ([id, capital(name)]))], devices.value));
    return this.found;
  }

  /** @param {API.Entry} entry */
  showEvent({ index, event }) {
    const { directory } = this, names = directory.namesIn(event), { patient } = event;
    /** @param {string} label @param {keyof typeof pinnable} name @param {string | undefined} id @param {string | undefined} called */
    const only = (label, name, id, called) => id && /[^0]/.test(id) && button(label, () => {
      document.querySelector("dialog")?.close();
      this.pin(name, id, capital(called ?? id.slice(0, 8)));
    });
    tell(`Event ${index}`, [
      h("p", {}, sentenceOf(event, names)),
      actions(h("span.muted", {}, "Show only"), only("This patient", "patient", patient, names.patient), only("This actor", "actor", event.actor.id, names.actor),
        only("This item", "target", event.target?.id, undefined), only("This machine", "device", event.device, directory.device(event.device)),
        only("This user's device", "device", event.payload?.user_device, directory.device(event.payload?.user_device ?? ""))),
      h("h3", {}, "As the log has it"), h("pre", {}, JSON.stringify(event, null, 2)), patient && actions(button("The patient's disclosures", () => showDisclosures(patient))),
    ], "wide");
  }
}

export async function audit() {
  const [status, directory] = await Promise.all([call("GET /v1/audit/status"), Directory.load()]), search = new Search(directory);
  return [
    heading("Audit log", `The log shows who opened which study, and what each gate decided. It holds ids and codes alone. ${
      is("admin") ? "The names are looked up for this page." : "Only an admin is shown the names of patients."}`,
    button("Follow a capture", findJourney), button("Sign a checkpoint", signCheckpoint), button("Export", () => exportEvents(search.filter), "primary")),
    status.trouble && banner("warn", sentence(status.trouble.why), sentence(nextStep(status.trouble.next))),
    status.other_histories.length > 0 && banner("warn", "The archive has histories that this log does not continue.", status.other_histories.join(", ")),
    card("Integrity", facts(["Events", number(status.events)], ["Under a signed checkpoint", number(status.signed)], ["Archived", number(status.archived)],
      ["Archive", status.locked ? "Under object lock" : "A folder, without a lock"])),
    card("Events", [search.form, await search.run("newest")]),
  ];
}
