import { call, is, session } from "../lib/api.js";
import { h, refill } from "../lib/dom.js";
import { count, moment, words } from "../lib/format.js";
import { ask, form, input, select, submit, tell } from "../lib/forms.js";
import { addPasskey, canUsePasskeys } from "../lib/passkeys.js";
import { actions, button, card, facts, heading, note, notify, secret, table, twoLines } from "../lib/widgets.js";
import { noticeText } from "./first-use.js";
import { passwordInput } from "./sign-in.js";

export function ownAccount() {
  const hasPassword = ["password", "passkey"].includes(session.method), locks = hasPassword && session.device?.kind !== "shared";
  tell("Your account", [
    facts(["Name", session.name], ["Role", words(session.role)], ["Signed in by", words(session.method)], ["Session ends", moment(session.expires)],
      [`${locks ? "Locks" : "Signs out"} when idle for`, count(Math.ceil((session.idle_seconds ?? 0) / 60), "minute")],
      ["This device", session.device?.kind && `${session.device.name} (${session.device.kind})`]),
    actions(hasPassword && button("Passkeys", showPasskeys), button("Privacy notice", async () => tell("Privacy notice", noticeText(await call("GET /v1/privacy-notice"))))),
    !is("patient", "support") && actions(button("Get a token", makeToken), is("admin", "clinician") && button("Get a desk code", makeDeskCode), h("a.button", { href: "/v1/docs", target: "_blank" }, "API reference")),
  ]);
}

async function showPasskeys() {
  const list = h("div");
  async function draw() {
    refill(list, table(await call("GET /v1/session/passkeys"), "You have no passkey.", ["Passkey", (key) => twoLines(key.name, key.site)], ["Added", (key) => moment(key.added)],
      ["Actions", ({ id }) => button("Remove", () => call("DELETE /v1/session/passkeys/{id}", { id }).then(draw)), "buttons"]));
  }
  const add = () => ask({
    title: "Add a passkey", about: "Your device will ask for its PIN, your fingerprint or your face.", verb: "Add", stay: true,
    fields: [input("name", "Name of the passkey", { required: true, maxlength: 100 }, "Such as: my phone."), passwordInput("Your password")],
    run: (answers) => addPasskey(answers.text("name"), String(answers.get("password"))).then(draw).then(() => "The passkey is added."),
  });
  await draw();
  tell("Your passkeys", [note("A passkey signs you in, and unlocks, without a password or a code."), list,
    canUsePasskeys() ? actions(button("Add a passkey", add, "primary")) : note("This browser cannot make one.")]);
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
