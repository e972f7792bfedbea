import { address, call, namesOfColleagues } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { moment, number, sentence, words } from "../lib/format.js";
import { ask, form, idInput, input, select, submit, tell } from "../lib/forms.js";
import { actions, badge, banner, button, card, facts, fileLink, heading, note, paged, rowAction, shortID, table, twoLines } from "../lib/widgets.js";
import { showJourney } from "./journey.js";
import { showDisclosures } from "./rights.js";

/** @typedef {Record<string, string | undefined>} Filter */

const commonTypes = ["Login", "Logout", "MFAChallenge", "RoleChanged", "View", "Share", "Revoke", "Delete", "Escalation", "ActionLaunched", "WorkflowCompleted",
  "FormSigned", "FormDeclined", "SupportSessionGranted", "SupportSessionExpired", "DelegatedActionPerformed"];

/** @param {API.Entry} entry */
const showEvent = ({ index, event }) => tell(`Event ${index}`, [
  h("pre", {}, JSON.stringify(event, null, 2)), event.patient && actions(button("The patient's disclosures", () => showDisclosures(event.patient ?? ""))),
], "wide");

/** @param {Filter} filter */
const exportEvents = (filter) => tell("Export the audit log", [
  note(Object.values(filter).some(Boolean) ? "The export has the events that the last search found. Only the whole log can be verified."
    : "JSON Lines has the signed checkpoints. Check it with: ringfence audit verify"),
  actions([["jsonl", "JSON Lines"], ["csv", "CSV"], ["fhir", "FHIR bundle"]].map(([format, label]) =>
    fileLink(label, address("GET /v1/audit/export", { query: { ...filter, format } }), `audit.${format.replace("fhir", "json")}`))),
]);

async function signCheckpoint() {
  const { size, checkpoint } = await call("POST /v1/audit/checkpoints");
  tell("Signed checkpoint", [note(`Keep it elsewhere. Any later export must begin with these ${number(size)} events.`), h("pre", {}, checkpoint)], "wide");
}

const findJourney = () => ask({
  title: "Follow a capture", fields: idInput("capture", "Capture", "Its id, as an event's target has it.", true), verb: "Show its timeline", stay: true,
  run: (answers) => showJourney(answers.text("capture")).then(() => undefined),
});

export async function audit() {
  const [status, colleagues, nameOf] = await Promise.all([call("GET /v1/audit/status"), call("GET /v1/colleagues"), namesOfColleagues()]);
  const found = h("div");
  /** @type {Filter} */
  let filter = {};
  const search = async () => fill(found, await paged(async (first) => {
    const page = await call("GET /v1/audit/events", { query: { ...filter, first, limit: 50 } });
    return [page.entries, page.next?.toString()];
  }, (entries) => table(entries, "No event matches.", ["Time", ({ event }) => moment(event.time), "tight"], ["Event", ({ event }) => twoLines(words(event.subtype), event.type)],
    ["Actor", ({ event: { actor } }) => nameOf(actor.id) || twoLines(words(actor.kind), shortID(actor.id))], ["Target", ({ event }) => shortID(event.target?.id)],
    ["Outcome", ({ event }) => twoLines(badge(event.outcome), words(event.reason))], ["Actions", (entry) => rowAction(button("Details", () => showEvent(entry))), "buttons"])));
  return [
    heading("Audit log", "The log shows who opened which study, and what each gate decided. It holds ids and codes, and never an image, a frame or a duration.",
      button("Follow a capture", findJourney), button("Sign a checkpoint", signCheckpoint), button("Export", () => exportEvents(filter), "primary")),
    status.trouble && banner("warn", sentence(status.trouble.why), sentence(status.trouble.next)),
    status.other_histories.length > 0 && banner("warn", "The archive has histories that this log does not continue.", status.other_histories.join(", ")),
    card("Integrity", facts(["Events", number(status.events)], ["Under a signed checkpoint", number(status.signed)], ["Archived", number(status.archived)],
      ["Archive", status.locked ? "Under object lock" : "A folder, without a lock"])),
    card("Events, the oldest first", [form("filters", (answers) => {
      filter = { from: answers.day("from"), until: answers.day("until", 1) };
      for (const name of ["type", "subtype", "outcome", "actor", "patient", "target"]) filter[name] = answers.text(name);
      return search();
    }, [
      input("type", "Type", { list: "event-types" }), h("datalist", { id: "event-types" }, commonTypes.map((value) => h("option", { value }))),
      input("subtype", "Subtype", { placeholder: "Such as case_access" }), select("outcome", "Outcome", [["", "Any"], "allowed", "held", "refused"]),
      select("actor", "Actor", [["", "Anyone"], ...colleagues.map(({ id, name }) => /** @type {[string, string]} */ ([id, name]))]),
      idInput("patient", "Patient's id"), idInput("target", "Target's id"), input("from", "First day (UTC)", { type: "date" }), input("until", "Last day (UTC)", { type: "date" }),
    ], submit("Search", "")), await search()]),
  ];
}
