import { call, is, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, moment, words } from "../lib/format.js";
import { ask, form, select, submit, tell } from "../lib/forms.js";
import { actions, button, card, facts, heading, note, notify, secret } from "../lib/widgets.js";

export function ownAccount() {
  tell("Your account", [
    facts(["Name", session.name], ["Role", words(session.role)], ["Signed in by", words(session.method)], ["Session ends", moment(session.expires)],
      ["Locks when idle for", count(Math.ceil((session.idle_seconds ?? 0) / 60), "minute")]),
    !is("patient", "support") && actions(button("Get a token", makeToken), is("admin", "clinician") && button("Get a desk code", makeDeskCode), h("a.button", { href: "/v1/docs", target: "_blank" }, "API reference")),
  ]);
}

function makeToken() {
  ask({
    title: "Token for the mount or a desktop viewer", about: "It has your rights, and ends no later than this session.", verb: "Make a token", stay: true,
    run: async () => [secret("Token, shown once", (await call("POST /v1/session/tokens")).token ?? ""), note("Set RINGFENCE_TOKEN to it, and run: ringfence mount FOLDER")],
  });
}

function makeDeskCode() {
  ask({
    title: "Code for the capture desk", about: "It signs you in at the desk of an edge, in place of a password.", verb: "Make a code", stay: true,
    run: async () => {
      const { code, expires } = await call("POST /v1/session/desk-codes");
      return [secret("Desk code", code), note(`It works once, until ${moment(expires)}.`)];
    },
  });
}

export function support() {
  return [
    heading("Support access", "You see nothing of this clinic until an admin approves a request."),
    card("Ask for access", [
      note("You will have an auditor's rights: states, reasons and the audit log, but never a name or an image. This page changes by itself once you have them."),
      form("filters", async (answers) => {
        await call("POST /v1/support-requests", { body: { minutes: Number(answers.text("minutes")) } });
        notify("Your request waits for an admin.");
      }, select("minutes", "For", [["30", "30 minutes"], ["60", "1 hour"], ["240", "4 hours"], ["480", "8 hours"]]), submit("Request access")),
    ]),
  ];
}
