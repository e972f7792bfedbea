// What is asked before anything is shown: the privacy notice, and whose device this is.
import { call, is, link, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { form, input, select, submit } from "../lib/forms.js";
import { purge, signOut } from "../lib/guard.js";
import { button } from "../lib/widgets.js";
import { door } from "./sign-in.js";

/** @type {import("../lib/forms.js").Choice[]} */
export const deviceKinds = [["shared", "Shared: others use it too"], ["personal", "Personal: only one person uses it"]];

/** @param {API.PrivacyNotice} notice */
export const noticeText = ({ text }) => h("div.notice-text", {}, text.split(/\n\s*\n/).map((paragraph) => h("p", {}, paragraph)));

async function acceptNotice() {
  const notice = await call("GET /v1/privacy-notice");
  /** @param {boolean} accepted */
  const answer = (accepted) => call("POST /v1/session/notice", { body: { version: notice.version, accepted } });
  await new Promise((done) => door("Privacy notice", noticeText(notice), form("first-use", () => answer(true).then(done), null, submit("Accept")),
    h("footer", {}, button("Decline and sign out", () => answer(false).then(purge), "link"))));
}

const registerDevice = () => new Promise((done) => door("Whose device is this?",
  h("p", {}, "A shared device signs you out when it is left idle, and at the end of a shift. A personal one locks, and you can unlock it."),
  form("first-use", (answers) => call("POST /v1/session/device", { body: { kind: answers.text("kind") === "personal" ? "personal" : "shared", name: answers.text("name") } }).then(done), [
    select("kind", "Kind of device", deviceKinds), input("name", "Name of the device", { required: true, maxlength: 100 }, "Such as: Room 2 tablet. Admins see it."),
  ], submit("Register this device")),
  h("footer", {}, button("Sign out", signOut, "link"))));

export async function firstUse() {
  link.onEnd = purge;
  if (session.notice_due) await acceptNotice();
  if (!session.device || session.device.kind || is("patient")) return;
  await registerDevice();
  Object.assign(session, await call("GET /v1/session"));
}
