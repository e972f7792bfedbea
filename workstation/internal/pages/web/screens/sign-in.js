import { call, session } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { form, input, submit } from "../lib/forms.js";
import { purge, signOut } from "../lib/guard.js";
import { canUsePasskeys, showPasskey } from "../lib/passkeys.js";
import { banner, button, notices, secret, trouble } from "../lib/widgets.js";

/** @import { Child } from "../lib/dom.js" */

/** Why the workstation sent the browser back. Anyone can write an address, so its own text is never shown. */
const refusals = new Map([
  ["oidc_no_mfa", "Your provider did not confirm a second factor. Sign in there with one."],
  ["oidc_no_account", "You have no account here. Ask an admin for one."],
  ["oidc_old_session", "Your provider used an earlier sign-in, and did not ask who you are. Sign out there, and start again."],
  ["oidc_no_auth_time", "Your provider did not say when you signed in. Ask an admin to have it do so."],
  ["oidc_failed", "Your provider could not be reached, or its answer was not valid. Start again."],
  ["no_oidc", "Single sign-on is not set up. Use your password."],
  ["rate_limited", "There have been too many tries. Wait a minute."],
]);

export const brand = () => h("div.brand", {}, h("img", { src: "/page/icon.svg", alt: "" }), h("span", {}, "Ringfence"));

/** @param {string} title @param {Child[]} content */
export function door(title, ...content) {
  document.title = `${title} · Ringfence`;
  fill(document.body, h("main.door", {}, brand(), h("div.panel", {}, h("h1", {}, title), content)), notices);
  document.querySelector("input")?.focus();
}

const totpInput = () => input("totp", "Authenticator code", { required: true, inputmode: "numeric", autocomplete: "one-time-code" });

/** @param {string} label */
export const passwordInput = (label, attributes = {}, hint = "") => input("password", label, { type: "password", required: true, autocomplete: "current-password", ...attributes }, hint);

/** @param {string} label @param {"POST /v1/sessions/passkey" | "POST /v1/session/unlock/passkey"} route */
const passkeyButton = (label, route) => canUsePasskeys() && button(label, async () => {
  await call(route, { body: await showPasskey() });
  purge();
});

const backToSignIn = () => button("Back to sign-in", () => showSignIn(), "link");

/** @param {Child} [news] */
export async function showSignIn(news) {
  const [, section, code] = location.hash.split("/");
  if (section === "refused") {
    news = banner("bad", "You were not signed in.", refusals.get(code) ?? "The link has been used, or is too old. Ask for a new one.");
    history.replaceState(null, "", "/");
  }
  const { oidc, passkeys } = await call("GET /v1/sign-in-methods");
  door("Sign in", news,
    form("", async (answers) => {
      await call("POST /v1/sessions", { body: { login: answers.text("login"), password: String(answers.get("password")), totp: answers.text("totp").replaceAll(" ", "") } });
      purge();
    }, [input("login", "Login", { required: true, autocomplete: "username", autocapitalize: "none" }), passwordInput("Password"), totpInput()], submit("Sign in")),
    passkeys && passkeyButton("Sign in with a passkey", "POST /v1/sessions/passkey"),
    oidc && h("a.button", { href: "/oidc/start" }, "Use single sign-on"),
    h("footer", {}, button("I am a patient or guardian", showPatientCode, "link"), button("I have an invitation", showInvitation, "link")));
}

function showPatientCode() {
  door("See your record", form("", async (answers) => {
    await call("POST /v1/sessions", { body: { code: answers.text("code") } });
    purge();
  }, input("code", "One-time code", { required: true }, "The clinic gives it to you. It works once, within a day."), submit("Continue")), h("footer", {}, backToSignIn()));
}

function showInvitation() {
  door("Accept an invitation", form("", async (answers) => {
    const code = answers.text("code");
    showEnrolment(code, await call("POST /v1/invitations/open", { body: { code } }));
  }, input("code", "Invitation code", { required: true }), submit("Continue")), h("footer", {}, backToSignIn()));
}

/** @param {string} code @param {API.Authenticator} authenticator */
function showEnrolment(code, authenticator) {
  door("Set up your account", h("p", {}, "Your login is ", h("strong", {}, authenticator.login), ". Scan this with an authenticator app."),
    h("img.qr", { src: `data:image/png;base64,${authenticator.qr_code}`, alt: "QR code of the key below" }), secret("Or type its key", authenticator.secret),
    form("", async (answers) => {
      await call("POST /v1/invitations/accept", { body: { code, password: String(answers.get("password")), totp: answers.text("totp").replaceAll(" ", "") } });
      await showSignIn(banner("info", "Your account is ready.", "Sign in with your password and a code from the app."));
    }, [passwordInput("New password", { autocomplete: "new-password", minlength: 12 }, "At least 12 characters."), totpInput()], submit("Finish")));
}

export async function showLocked() {
  const { passkeys } = await call("GET /v1/sign-in-methods");
  door("Locked", h("p", {}, `The session of ${session.name} was idle, so all that was on the screen has been cleared.`),
    form("", async (answers) => {
      await call("POST /v1/session/unlock", { body: { password: String(answers.get("password")) } });
      purge();
    }, passwordInput("Password"), submit("Unlock")),
    passkeys && passkeyButton("Unlock with a passkey", "POST /v1/session/unlock/passkey"),
    h("footer", {}, button("Sign out", signOut, "link")));
}

/** @param {unknown} error */
export const showUnreachable = (error) => door("No connection", trouble(error), button("Try again", purge, "primary"));
