// Signing in, following the edge's state, and leaving nothing behind.
import { call, link, Refusal } from "./api.js";
import { ask, banner, button, byId, count, draw, field, form, make, wipe } from "./parts.js";
import { chooser, sessionScreen } from "./patients.js";
import { drawCaptures, drawUnsent, pictures, sendNext, unsent } from "./photos.js";
import { zonesScreen } from "./zones.js";

/** @typedef {import("./api.js").State} State */

const pollMillis = 1000;

/** It is set while someone is signed in, and the desk is not locked. @type {State | undefined} */
let state;
let tab = "Patient", touchedAt = 0, toldAt = 0, asked = 0, answered = 0;

/** @param {State} now @param {Refusal} [silence] Why it may be out of date. */
function show(now, silence) {
  const { operator, session } = now, onPatient = tab === "Patient";
  const recorded = now.zones.filter((zone) => zone.taking).map((zone) => ({ tone: "bad", text: `${zone.name} is being recorded.` }));
  const notices = silence ? [{ tone: "bad", text: `${silence.message} What is shown may be out of date.` }] : [...(onPatient ? recorded : []), ...now.notices];
  draw("notices", notices, () => notices.map(({ tone, text }) => banner(tone, text)));
  draw("tabs", tab, () => ["Patient", "Zones"].map((name) => Object.assign(button(name, () => ((tab = name), state && show(state))), { ariaCurrent: String(name === tab) })));
  draw("who", operator.name, () => [operator.name, button("Sign out", signOut)]);
  // The list of patients is fetched again when the workstation comes back.
  const isOffline = now.notices.some(({ code }) => code === "offline");
  draw("screen", onPatient ? session?.id ?? ["choose", isOffline] : now.zones,
    () => (onPatient ? session ? sessionScreen(session) : chooser(operator.local) : zonesScreen(() => state ?? now)));
  document.getElementById("scanner")?.replaceChildren(session?.scanner ?? "Any scanner here finds this patient in its worklist.");
  drawUnsent(session?.id);
  drawCaptures(now, onPatient);
  byId("watermark").dataset.text = `${operator.name} · ${now.time.slice(0, 10)}${" ".repeat(40)}`.repeat(120);
}

/** Fails with a Refusal. Only a touch since the last time counts as use of the desk. */
async function read() {
  const turn = ++asked, token = link.token, startedAt = Date.now();
  const now = /** @type {State} */ (await call(touchedAt >= toldAt ? "GET /v1/desk" : "GET /v1/desk?background"));
  if (turn < answered || token !== link.token) return;
  if (now.session?.id !== state?.session?.id) pictures.clear();
  [answered, toldAt, state] = [turn, startedAt, now];
  sendNext(now.session?.id);
  show(now);
}

link.refresh = async () => {
  const token = link.token;
  if (!state) return;
  const refusal = await read().catch((/** @type {Refusal} */ error) => error);
  if (!state || token !== link.token) return;
  if (refusal?.code === "desk_locked") showLocked();
  else if (refusal?.status === 401) showSignIn(refusal.code === "unauthenticated" ? "You were signed out. The edge may have restarted." : refusal.message);
  else if (refusal) show(state, refusal);
};

async function poll() {
  await link.refresh();
  setTimeout(poll, pollMillis);
}

// The edge times an idle sign-in. It cannot time a token of its settings, or clear a tablet that has lost it.
function watchIdleness() {
  const isOnOurOwn = state?.operator.local || Date.now() - toldAt > 10 * pollMillis;
  if (state && isOnOurOwn && Date.now() - touchedAt > 1000 * state.operator.idle_seconds) {
    link.refresh().then(() => state && Date.now() - touchedAt > 1000 * state.operator.idle_seconds && showSignIn("You were signed out, since the desk was idle."));
  }
}

/** Wipes all but the photos that are not safe yet, which it never shows. @param {string} title @param {string} why @param {import("./parts.js").Part[]} parts */
function door(title, why, ...parts) {
  [state, tab, answered, byId("watermark").dataset.text] = [undefined, "Patient", ++asked, ""];
  pictures.clear();
  wipe();
  draw("screen", title, () => [make("section", "card door", make("h1", "", title), why && banner("warn", why),
    unsent.size > 0 && banner("bad", `This tablet has yet to send ${count(unsent.size, "photo")}. Keep this page open, and sign in.`), ...parts)]);
}

/** @param {object} said */
async function signIn(said) {
  link.token = /** @type {{ token: string }} */ (await call("POST /v1/sign-in", said)).token;
  touchedAt = Date.now();
  await read();
}

function showSignIn(why = "") {
  link.token = "";
  door("Sign in", why,
    form((answers) => signIn({ login: answers("login"), password: answers("password"), totp: answers("totp") }),
      field("Login", "login", { required: true }), field("Password", "password", { type: "password", required: true }),
      field("Authenticator code", "totp", { inputMode: "numeric", required: true }), make("button", "main", "Sign in")),
    button("I have a code or a token", showCode));
}

function showCode() {
  door("Sign in with a code", "", make("p", "soft", "On the workstation, open your account and choose “Get a desk code”. A token of this edge works here too."),
    form(async (answers) => {
      const code = answers("code").trim();
      if (code.length < 20) return signIn({ code });
      link.token = code.replace(/[^!-~]/g, "");
      await read();
    }, field("Desk code or token", "code", { type: "password", required: true }), make("button", "main", "Sign in")),
    button("I have a password", () => showSignIn()));
}

function showLocked() {
  door("Locked", "The desk was idle. Since the workstation cannot be reached, your password opens it again.",
    form(async (answers) => {
      await call("POST /v1/unlock", { password: answers("password") }).then(read).catch((/** @type {Refusal} */ error) => {
        if (error.status !== 401 || error.code === "wrong_password") throw error;
        showSignIn(error.message);
      });
    }, field("Password", "password", { type: "password", required: true }), make("button", "main", "Unlock")),
    button("Sign out", signOut));
}

function signOut() {
  const leave = async () => {
    call("POST /v1/sign-out").catch(() => {}); // the token is forgotten either way
    showSignIn();
  };
  const warnings = [
    state?.session && "The session stays open, so captures still join its patient.",
    (!state || state.notices.some(({ code }) => code === "offline")) && !state?.operator.local && "You cannot sign in again until the workstation is back.",
  ].flatMap((text) => (text ? [banner("warn", text)] : []));
  if (warnings.length) ask("Sign out?", "Sign out", leave, ...warnings);
  else leave();
}

for (const type of ["pointerdown", "keydown", "change", "click"]) addEventListener(type, () => (touchedAt = Date.now()), { capture: true, passive: true });
addEventListener("beforeunload", (event) => (unsent.size || state?.notices.some(({ code }) => code === "offline")) && event.preventDefault());
addEventListener("pagehide", () => showSignIn());
document.addEventListener("visibilitychange", () => document.documentElement.classList.toggle("blank", document.hidden));
setInterval(watchIdleness, pollMillis);
poll();
showSignIn();
const code = location.hash.slice(1);
if (code) {
  history.replaceState(null, "", "/");
  signIn({ code }).catch((error) => showSignIn(error instanceof Refusal && error.status === 401 ? "That link has been used, or has expired." : error.message));
}
