// Who is signed in on which device, and the rules of signing in.
import { call, is, namesOfColleagues, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, moment, words } from "../lib/format.js";
import { ask, checkbox, confirmed, input, select, textarea } from "../lib/forms.js";
import { badge, button, card, facts, heading, table, twoLines } from "../lib/widgets.js";
import { deviceKinds, noticeText } from "./first-use.js";

/** @param {number} seconds */
const span = (seconds) => (seconds % 3600 === 0 ? count(seconds / 3600, "hour") : seconds % 60 === 0 ? count(seconds / 60, "minute") : count(seconds, "second"));

/** @param {string} name @param {string} label @param {number | undefined} seconds @param {string} [hint] With one, it may be left empty. */
const minutesInput = (name, label, seconds, hint) => input(name, label, { type: "number", min: 0.01, max: 1440, step: "any", required: !hint, value: seconds && seconds / 60 }, hint);

/** @param {import("../lib/forms.js").Answers} answers @param {string} name */
const secondsOf = (answers, name, unit = 60) => Math.round(unit * (answers.number(name) ?? 0));

/** @param {API.SignInRules} rules */
const changeRules = (rules) => ask({
  title: "Change the timeouts", about: "They apply to the sessions that are open too.", verb: "Save",
  fields: [
    minutesInput("idle", "Minutes until a personal device locks", rules.idle_lock_seconds), minutesInput("shared", "Minutes until a shared device signs out", rules.shared_idle_seconds),
    input("life", "Hours that a session lasts", { type: "number", min: 0.1, max: 168, step: "any", required: true, value: rules.session_life_seconds / 3600 }),
    input("shifts", "Shifts end at", { value: rules.shift_ends?.join(", ") }, "Such as: 13:00, 18:30. Every shared device signs out then."),
    input("zone", "Time zone", { value: rules.time_zone ?? Intl.DateTimeFormat().resolvedOptions().timeZone, required: true }),
    checkbox("passkeys", "Allow passkeys", { checked: !rules.no_passkeys }),
  ],
  run: (answers) => call("PUT /v1/sign-in-rules", {
    body: {
      idle_lock_seconds: secondsOf(answers, "idle"), shared_idle_seconds: secondsOf(answers, "shared"), session_life_seconds: secondsOf(answers, "life", 3600),
      shift_ends: answers.text("shifts").match(/[^\s,;]+/g) ?? undefined, time_zone: answers.text("zone"), no_passkeys: !answers.has("passkeys"),
    },
  }).then(() => "The timeouts are changed."),
});

/** @param {API.Browser} browser */
const changeDevice = ({ id, name, kind, idle_seconds }) => ask({
  title: "Change this device", verb: "Save",
  fields: [input("name", "Name", { required: true, maxlength: 100, value: name }), select("kind", "Kind of device", deviceKinds, kind),
    minutesInput("idle", "Idle minutes", idle_seconds, "Leave it empty for the timeout of its kind.")],
  run: (answers) => call("PUT /v1/browsers/{id}", {
    id, body: { name: answers.text("name"), kind: answers.text("kind") === "personal" ? "personal" : "shared", idle_seconds: secondsOf(answers, "idle") },
  }).then(() => "The device is changed."),
});

/** @param {API.PrivacyNotice} notice */
const rewriteNotice = (notice) => ask({
  title: "Rewrite the privacy notice", about: "Everyone is asked to accept it at their next use.", verb: "Publish", wide: true,
  fields: textarea("text", "Text", { required: true, rows: 14, maxlength: 20000 }, notice.text),
  run: (answers) => call("PUT /v1/privacy-notice", { body: { text: answers.text("text") } }).then(({ version }) => `Version ${version} is in force.`),
});

/** @param {API.Browser} browser */
const sessionsOn = ({ id, sessions = [] }) => (!sessions.length ? h("span.muted", {}, "No one") : sessions.map((open) => h("div.signed-in", {},
  h("div", {}, twoLines(open.name, `${open.token ? "Token" : words(open.method)}, from ${moment(open.started)} to ${moment(open.expires)}`)),
  is("admin") && confirmed("End", "End this session?", "It ends at once.", () => call("DELETE /v1/browsers/{id}/sessions/{session}", { id, session: open.id })))));

export async function sessions() {
  const [browsers, rules, notice, nameOf] = await Promise.all([call("GET /v1/browsers"), call("GET /v1/sign-in-rules"), call("GET /v1/privacy-notice"), namesOfColleagues()]);
  return [
    heading("Sessions and sign-in", "Who is signed in on which device, and for how long they may be."),
    card("Users' devices", table(browsers, "No browser has been registered.",
      ["Device", ({ id, name }) => twoLines(name ?? "Not registered", id === session.device?.id && "This one")],
      ["Kind", ({ kind, owner, idle_seconds }) => kind && twoLines(badge(kind), [kind === "personal" && nameOf(owner), idle_seconds && `idle for ${span(idle_seconds)}`].filter(Boolean).join(", "))],
      ["Signed in", sessionsOn],
      ["Actions", (browser) => is("admin") && [
        (browser.sessions?.length ?? 0) > 1 && confirmed("End all", "Sign everyone out of this device?", "Tokens that were made there end too.", () => call("DELETE /v1/browsers/{id}/sessions", { id: browser.id })),
        browser.kind && [button("Change", () => changeDevice(browser)),
          confirmed("Forget", "Forget this device?", "Its sessions end, and the next person to sign in there registers it again.", () => call("DELETE /v1/browsers/{id}", { id: browser.id }))],
      ], "buttons"])),
    card("Timeouts", facts(["A personal device locks after", span(rules.idle_lock_seconds)], ["A shared device signs out after", span(rules.shared_idle_seconds)],
      ["A session lasts", span(rules.session_life_seconds)], ["Shifts end at", rules.shift_ends?.length ? `${rules.shift_ends.join(", ")} (${rules.time_zone ?? "UTC"})` : "No set time"],
      ["Passkeys", rules.no_passkeys ? "Turned off" : "Allowed"]), is("admin") && [
      button("Change the timeouts", () => changeRules(rules)),
      confirmed("Reset", "Go back to the operator's timeouts?", "Those of the settings file apply again, without shifts.", () => call("DELETE /v1/sign-in-rules")),
    ]),
    card(`Privacy notice, version ${notice.version}`, noticeText(notice), is("admin") && button("Rewrite", () => rewriteNotice(notice))),
  ];
}
