import { call, is } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { day, lastDay, number, sentence, words } from "../lib/format.js";
import { ask, checkboxes, confirmed, input } from "../lib/forms.js";
import { badge, banner, because, button, card, facts, heading, table, twoLines } from "../lib/widgets.js";

/** @param {API.Destination} destination */
const addAgreement = (destination) => ask({
  title: `Register a BAA: ${words(destination.name)}`, about: "It covers the destination for as long as the settings point to the same address.", verb: "Register",
  fields: [
    input("recipient", "Recipient", { required: true, maxlength: 200 }), input("address", "Postal address", { maxlength: 400 }),
    h("div.columns", {}, input("region", "Region", { required: true, value: destination.region }), input("reference", "Where it is filed"),
      input("from", "First day", { type: "date", required: true }), input("until", "Last day", { type: "date", required: true })),
    checkboxes("scopes", "It covers", ["ring1_archive", "ring2"], [destination.scope]),
  ],
  run: (answers) => call("POST /v1/destinations/{code}/agreements", {
    code: destination.name,
    body: {
      recipient: answers.text("recipient"), address: answers.text("address"), region: answers.text("region"), reference: answers.text("reference"),
      from: answers.day("from") ?? "", until: answers.day("until", 1) ?? "", scopes: answers.list("scopes"),
    },
  }).then(() => "The agreement is registered."),
});

/** @param {API.Agreement} agreement @param {API.Destination} destination */
function stateOf({ ended, from, until, location }, destination) {
  if (ended) return "ended";
  if (location !== destination.location) return "for_another_address";
  return Date.parse(until) <= Date.now() ? "expired" : Date.parse(from) > Date.now() ? "pending" : "in_force";
}

/** @param {API.Destination} destination */
const destinationCard = (destination) => card(words(destination.name), [
  facts(["State", badge(destination.lacks ? "blocked" : "ready")], ["Takes", words(destination.scope)], ["Region", destination.region], ["Address", h("code", {}, destination.location)]),
  destination.lacks && banner("warn", "Nothing can be sent there now.", sentence(destination.lacks.why)),
  table(destination.agreements, "No business associate agreement is registered.",
    ["Recipient", (a) => twoLines(a.recipient, a.reference)], ["Covers", (a) => twoLines(a.scopes.map(words).join(", "), a.region)],
    ["Term", (a) => `${day(a.from)} to ${lastDay(a.until)}`], ["State", (a) => badge(stateOf(a, destination))],
    ["Actions", ({ id, ended }) => is("admin") && !ended && confirmed("End", "End this agreement now?", "Nothing more is sent under it. It stays in the register.",
      () => call("DELETE /v1/agreements/{id}", { id })), "buttons"]),
], is("admin") && button("Register a BAA", () => addAgreement(destination)));

export async function destinations() {
  const [all, exports] = await Promise.all([call("GET /v1/destinations"), call("GET /v1/exports")]);
  return [
    heading("Destinations and BAAs", "Where data may go, and under which agreement. The workstation's settings add a destination."),
    all.map(destinationCard),
    card("Export gate", [
      facts(["Copies stored", number(exports.stored)], ["On their way", number(exports.pending)]),
      table(exports.waiting, "No copy is waiting for a BAA or consent.", ["Destination", (wait) => words(wait.destination)], ["Captures", (wait) => number(wait.captures), "number"], ["Why", (wait) => because(wait.reason)]),
    ]),
  ];
}
