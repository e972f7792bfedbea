// What de-identification did across captures, and copies of a study that keep the patient's name.
import { address, call, is, request } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { moment } from "../lib/format.js";
import { ask, form, idInput, input, select, submit, tell, textarea } from "../lib/forms.js";
import { actions, badge, banner, button, card, fileLink, heading, note, paged, rowAction, shortID, table, twoLines } from "../lib/widgets.js";
import { showJourney } from "./journey.js";

const commonReasons = [
  ..."NAME GEOGRAPHIC DATE PHONE FAX EMAIL SSN MRN HEALTH_PLAN ACCOUNT LICENSE VEHICLE DEVICE URL IP BIOMETRIC PHOTO UNIQUE_ID".split(" ").map((kind) => `HIPAA_18_${kind}`),
  "BURNED_IN_TEXT_DETECTED", "FOI_STAFF_REDACTION", "USER_CLINICAL_CORRECTION", "USER_MASK_REGION_SELECTED", "USER_OVERRIDE_RETAINED",
];

/** @param {string} id */
const reportLink = (id, label = "Save the PDF") => fileLink(label, address("GET /v1/studies/{id}/trace", { id }), "trace.pdf");

/** @param {Record<string, string>} query */
const found = (query) => paged(async (cursor) => {
  let page = await call("GET /v1/traces", { query: { ...query, cursor, limit: 20 } });
  while (!page.items.length && page.next_cursor) page = await call("GET /v1/traces", { query: { ...query, cursor: page.next_cursor, limit: 20 } });
  return [page.items.flatMap((trace) => trace.decisions.map((decision) => ({ trace, decision }))), page.next_cursor];
}, (rows) => table(rows, "No decision matches.",
  ["Capture", ({ trace }) => twoLines(shortID(trace.capture), trace.profile)], ["When", ({ trace }) => moment(trace.time), "tight"],
  ["Target", ({ decision }) => decision.target_name], ["Action", ({ decision }) => badge(decision.action_type)],
  ["Reason and source", ({ decision }) => twoLines(h("code", {}, decision.reason_code), h("code", {}, decision.rule_source))], ["Times", ({ decision }) => decision.count, "number"],
  ["Actions", ({ trace }) => [rowAction(button("Timeline", () => showJourney(trace.capture))), trace.study && reportLink(trace.study, "Study's PDF")], "buttons"]));

export function traces() {
  const list = h("div", {}, note("Choose what to look for."));
  return [
    heading("Decision traces", "What de-identification did to each capture, and why. A trace holds no value from the capture."),
    card("Search across captures", [form("filters", async (answers) => {
      fill(list, await found(Object.fromEntries(["reason", "action", "target", "study"].map((name) => [name, answers.text(name)]))));
    }, [
      input("reason", "Reason code", { list: "reason-codes" }), h("datalist", { id: "reason-codes" }, commonReasons.map((value) => h("option", { value }))),
      select("action", "Action", [["", "Any"], "removed", "replaced", "retained", "shifted", "hashed", "masked"]),
      input("target", "Attribute", { placeholder: "Such as PatientName" }), idInput("study", "Study's id"),
    ], submit("Search", "")), list]),
  ];
}

/** @param {string} id */
const makeCopy = (id) => ask({
  title: "Copy of this study", verb: "Make the copy", stay: true, wide: true,
  about: "The copy names the patient. It is entered in their accounting of disclosures, and the stored study does not change.",
  fields: [
    select("profile", "For", [
      ["foi-legal", "A legal or freedom-of-information request: without staff"], ["foi-patient", "The patient: without staff, and with new UIDs"], ["internal-repair", "A repair: everything, with corrections"],
    ]),
    h("div.columns", {}, input("recipient", "Recipient", { required: true, maxlength: 200 }), input("address", "Their address", { maxlength: 300 })),
    input("grounds", "Request, order or ticket", { maxlength: 300 }),
    select("pixels", "Text in the images, unless it is a repair", [["auto", "Mask it, and leave out what cannot be checked"], ["mask", "Mask it, and trust the masks"], ["keep", "Keep it, with any names of staff"]]),
    textarea("set", "Corrections for a repair, one a line", { rows: 2, placeholder: "PatientID=4711" }),
  ],
  run: async (answers) => {
    const body = Object.fromEntries(["profile", "recipient", "address", "grounds", "pixels"].map((name) => [name, answers.text(name)]));
    const file = await (await request("POST /v1/studies/{id}/export", { id, body: { ...body, set: answers.text("set").split("\n").filter((line) => line.trim()) } })).blob();
    // The file's comment, which is its last bytes, counts what it has.
    const [, copied, all] = /(\d+) of (\d+) captures$/.exec(await file.slice(-64).text()) ?? [], link = URL.createObjectURL(file);
    addEventListener("hashchange", () => URL.revokeObjectURL(link), { once: true });
    return [
      copied === all ? note(`All captures are in the copy: ${all}.`) : banner("bad", `Only ${copied} of ${all} captures are in the copy.`, "Its manifest.json says why each of the others was left out."),
      banner("warn", "The file is not encrypted.", "Save it only where no one else can read it."), actions(fileLink("Save the ZIP file", link, "study.zip")),
    ];
  },
});

/** @param {string} id */
export const copyButton = (id) => is("admin", "clinician") && button(is("admin") ? "Copy or trace" : "Trace", () => tell("This study", h("ul.offers", {},
  h("li", {}, h("div", {}, twoLines("What de-identification did", "A summary of the gate's decisions, without any value.")), actions(reportLink(id))),
  is("admin") && h("li", {}, h("div", {}, twoLines("A copy that names the patient", "For a legal request, for the patient, or to repair its header.")),
    actions(button("Make a copy", () => {
      document.querySelector("dialog")?.close();
      makeCopy(id);
    }))))));
