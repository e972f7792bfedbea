import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { moment, number, words } from "../lib/format.js";
import { ask, confirmed, input, select } from "../lib/forms.js";
import { backButton, open } from "../lib/screen.js";
import { badge, button, byLastID, card, heading, paged, rowAction, secret, shortID, table, twoLines } from "../lib/widgets.js";

/** @param {API.Webhook} hook */
const secretOf = (hook) => [secret("Signing secret, shown once", hook.secret ?? "")];

const add = async () => ask({
  title: "Add a webhook", about: "Events hold references and a fixed text, and never patient data.", verb: "Add",
  fields: [input("url", "Address", { type: "url", required: true, placeholder: "https://" }), input("types", "Types of event", {}, "Separate them with commas. Leave it empty for all."),
    select("product", "For", [["", "The whole clinic"], ...(await call("GET /v1/products")).map((p) => /** @type {[string, string]} */ ([p.id, p.display_name]))])],
  run: (answers) => call("POST /v1/webhooks", { body: { url: answers.text("url"), product_id: answers.text("product"), types: answers.text("types").split(/[\s,]+/).filter(Boolean) } }).then(secretOf),
});

/** @param {string} id */
const rotate = (id) => ask({
  title: "New signing secret", about: "The old one signs too for a day.", verb: "Make a secret", run: () => call("POST /v1/webhooks/{id}/secret", { id }).then(secretOf),
});

/** @param {API.Webhook} hook @returns {import("../lib/screen.js").Screen} */
const deadLetters = ({ id, url }) => async () => [
  backButton(), heading("Undelivered events", url, button("Send them again", () => ask({
    title: "Send the undelivered events again?", about: "The receiver can tell a repeat by its event id.", verb: "Send",
    run: () => call("POST /v1/webhooks/{id}/retry", { id }).then(() => "They are on their way."),
  }), "primary")),
  card("Events that were not delivered", await paged(async (after) => byLastID(await call("GET /v1/webhooks/{id}/dead-letters", { id, query: { after } })),
    (letters) => table(letters, "There is none.", ["Time", ({ event }) => moment(event.timestamp)], ["Event", ({ event }) => twoLines(event.text, event.type)],
      ["About", ({ event }) => twoLines(words(event.resource_type), shortID(event.resource_id))], ["Attempts", (letter) => letter.attempts, "number"],
      ["Failure", (letter) => twoLines(badge("failed", words(letter.failure)), letter.status && `HTTP ${letter.status}`)]))),
];

export async function webhooks() {
  return [
    heading("Webhooks", "Signed notices to other systems. Events that cannot be delivered are kept, and can be sent again.", button("Add a webhook", add, "primary")),
    card("Subscriptions", table(await call("GET /v1/webhooks"), "There is no webhook.",
      ["Address", (hook) => twoLines(h("code", {}, hook.url), hook.types?.join(", ") ?? "Every type")], ["Waiting", (hook) => number(hook.waiting), "number"],
      ["Undelivered", (hook) => (hook.dead_letters ? badge("failed", number(hook.dead_letters)) : 0), "number"],
      ["Actions", (hook) => [
        rowAction(button("Undelivered events", () => open(deadLetters(hook)))), button("New secret", () => rotate(hook.id)),
        confirmed("Remove", "Remove this webhook?", "What waits for it is dropped.", () => call("DELETE /v1/webhooks/{id}", { id: hook.id })),
      ], "buttons"])),
  ];
}
