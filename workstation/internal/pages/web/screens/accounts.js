import { call, is, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, moment, words } from "../lib/format.js";
import { ask, checkbox, checkboxes, confirmed, input, select } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { badge, button, card, facts, heading, rowAction, secret, shortID, table, twoLines } from "../lib/widgets.js";
import { patient } from "./patient.js";

/** @import { Answers } from "../lib/forms.js" */

const productScopes = /^((patients|consents|cases|images|histology|medications):|(vocabularies|events):read|cross_product_read|patient_merge_review)/;

/** @param {string} kind @param {Partial<API.Account>} [account] */
async function rightsFields(kind, account) {
  const isClient = kind === "client";
  const spec = isClient && await (await fetch("/v1/openapi.json")).json();
  return [
    select("role", "Role", ["clinician", "admin", "auditor", "researcher", ...(kind === "person" ? ["support"] : [])], account?.role),
    checkbox("all_patients", "As a clinician, see every patient", { checked: account?.all_patients }),
    isClient && [
      checkboxes("scopes", "Scopes", Object.keys(spec.components.securitySchemes.client.flows.clientCredentials.scopes)
        .filter((scope) => !account?.product_id || productScopes.test(scope)).map((scope) => [scope, scope]), account?.scopes),
      input("requests_per_minute", "Requests a minute", { type: "number", min: 1, placeholder: 600, value: account?.requests_per_minute }),
      input("ingestion", "Uploads and reports a minute", { type: "number", min: 1, value: account?.ingestion_requests_per_minute }, "They count apart. As many as its other requests, if empty."),
      input("addresses", "Networks that it may call from", { value: account?.allowed_ip_ranges?.join(", ") }, "Such as 10.1.0.0/16. Leave it empty for any."),
    ],
    !isClient && h("div.columns", {}, input("professional_id", "Professional ID", { maxlength: 100, value: account?.professional_id }),
      input("professional_id_type", "Its register", { maxlength: 100, value: account?.professional_id_type })),
  ];
}

/** @param {Answers} answers @returns {API.AccountRights} */
const rightsOf = (answers) => ({
  role: answers.text("role"), all_patients: answers.has("all_patients"), disabled: answers.has("disabled"),
  scopes: answers.has("scopes") ? answers.list("scopes") : undefined, requests_per_minute: answers.number("requests_per_minute"),
  ingestion_requests_per_minute: answers.number("ingestion"), allowed_ip_ranges: answers.text("addresses").split(/[\s,]+/).filter(Boolean),
  professional_id: answers.text("professional_id"), professional_id_type: answers.text("professional_id_type"),
});

/** @param {API.Credentials} made */
function credentials(made) {
  if (made.invitation) return [secret("Invitation, shown once", made.invitation), facts(["Expires", moment(made.expires)], ["They accept it at", location.origin])];
  return made.client_secret ? [secret("Client id", made.account), secret("Client secret, shown once", made.client_secret)] : "The account is ready.";
}

/** @param {"person" | "client"} kind @param {Partial<API.Account>} [usual] What the form starts with. */
export async function createAccount(kind, usual) {
  ask({
    title: kind === "person" ? "Invite a person" : "Register a client", verb: kind === "person" ? "Invite" : "Register",
    fields: [
      h("div.columns", {}, input("name", "Name", { required: true, maxlength: 100 }), input("login", "Login", { required: true, maxlength: 100 })), await rightsFields(kind, usual),
      kind === "person" ? input("subject", "Single sign-on subject or email", {}, "Leave it empty for a password and an authenticator.")
        : h("details", {}, h("summary", {}, "Outside tokens"), input("issuer", "Issuer of its JWT"), input("subject", "Its subject"), input("actor_issuer", "Issuer of its actor context")),
    ],
    run: async (answers) => credentials(await call("POST /v1/accounts", {
      body: {
        kind, name: answers.text("name"), login: answers.text("login"), ...rightsOf(answers), product_id: usual?.product_id,
        subject: answers.text("subject"), issuer: answers.text("issuer"), actor_issuer: answers.text("actor_issuer"),
      },
    })),
  });
}

/** @param {API.Account} account */
async function edit(account) {
  ask({
    title: `Rights of ${account.name}`, about: "A change takes effect at their next request.", verb: "Save",
    fields: [await rightsFields(account.kind, account), checkbox("disabled", "Disabled", { checked: account.disabled })],
    run: (answers) => call("PUT /v1/accounts/{id}/rights", { id: account.id, body: rightsOf(answers) }).then(() => "The rights are saved."),
  });
}

/** @param {API.Account} account */
const renew = ({ id, kind, name }) => ask({
  title: `New credentials for ${name}`, verb: "Renew", danger: true,
  about: kind === "client" ? "The client gets a new secret." : "They get a new invitation, with which to set a password and an authenticator.",
  fields: kind === "client" && checkbox("overlap", "Let the old secret work for one more day"),
  run: async (answers) => credentials(await call("POST /v1/accounts/{id}/credentials", { id, body: { overlap: answers.has("overlap") } })),
});

/** @param {API.Account[]} rows @param {string} empty */
export const accountTable = (rows, empty) => table(rows, empty,
  ["Name", (a) => twoLines(a.name, a.kind === "token" ? "Fixed token, no second factor" : a.login)],
  ["Role", (a) => twoLines(words(a.role), a.scopes?.join(", ") ?? (a.role === "clinician" && (a.all_patients ? "Every patient" : "Assigned patients")))],
  ["State", (a) => badge(a.disabled ? "disabled" : a.invited ? "invited" : "active")],
  ["Actions", (a) => is("admin") && a.id !== session.account && [
    rowAction(button("Rights", () => edit(a))), a.kind !== "token" && !a.subject && button("Renew", () => renew(a)),
    confirmed("End sessions", `Sign ${a.name} out everywhere?`, "Their pages, tokens and mounts stop at the next request.", () => call("DELETE /v1/accounts/{id}/sessions", { id: a.id })),
  ], "buttons"]);

/** @param {API.Account[]} asking */
const supportTable = (asking) => table(asking, "No one has asked.", ["Name", (a) => a.name], ["For", (a) => count(a.support?.minutes ?? 0, "minute")],
  ["State", ({ support }) => (support?.expires ? twoLines(badge("in_force"), `until ${moment(support.expires)}`) : badge("awaiting_approval"))],
  ["Actions", ({ id, support }) => is("admin") && [
    !support?.expires && button("Approve", () => ask({
      title: "Approve support access?", about: "They have an auditor's rights for the time that they asked for.", verb: "Approve",
      run: () => call("POST /v1/accounts/{id}/support", { id }).then(() => "Support access is approved."),
    }), "primary"),
    confirmed(support?.expires ? "End" : "Refuse", "End this support access?", "They can ask again.", () => call("DELETE /v1/accounts/{id}/support", { id })),
  ], "buttons"]);

export async function accounts() {
  const [all, broken] = await Promise.all([call("GET /v1/accounts"), is("admin") && call("GET /v1/break-glass")]);
  return [
    heading("Users and clients", "Every request is made by a named account. No one can change their own rights.",
      is("admin") && [button("Register a client", () => createAccount("client")), button("Invite a person", () => createAccount("person"), "primary")]),
    card("People", accountTable(all.filter(({ kind }) => kind === "person" || kind === "token"), "No one has an account.")),
    card("Clients", accountTable(all.filter(({ kind }) => kind === "client"), "No program is registered.")),
    card("Support access", supportTable(all.filter(({ support }) => support))),
    broken && card("Emergency access", table(broken, "No one has used emergency access.", ["When", (care) => moment(care.since), "tight"], ["Clinician", (care) => care.name],
      ["Patient", (care) => button(shortID(care.patient), () => open(patient(care.patient)), "link")], ["Reason", (care) => care.reason])),
  ];
}
