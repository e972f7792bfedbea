import { cases } from "./cases/list.js";
import { products } from "./cases/products.js";
import { call, is, Refusal, session } from "./lib/api.js";
import { fill, h } from "./lib/dom.js";
import { words } from "./lib/format.js";
import { guard, signOut } from "./lib/guard.js";
import { icon } from "./lib/icons.js";
import { main, open, resume, start } from "./lib/screen.js";
import { button, notices } from "./lib/widgets.js";
import { ownAccount, support } from "./screens/account.js";
import { accounts } from "./screens/accounts.js";
import { audit } from "./screens/audit.js";
import { consentTypes } from "./screens/consent-types.js";
import { destinations } from "./screens/destinations.js";
import { devices } from "./screens/devices.js";
import { firstUse } from "./screens/first-use.js";
import { heldQueue } from "./screens/held.js";
import { holds } from "./screens/holds.js";
import { keys } from "./screens/keys.js";
import { merges } from "./screens/merges.js";
import { overview } from "./screens/overview.js";
import { patient } from "./screens/patient.js";
import { patients } from "./screens/patients.js";
import { recordings } from "./screens/recordings.js";
import { releases } from "./screens/releases.js";
import { sessions } from "./screens/sessions.js";
import { brand, showLocked, showSignIn, showUnreachable } from "./screens/sign-in.js";
import { traces } from "./screens/traces.js";
import { tellIfUploadStopped } from "./screens/upload-queue.js";
import { webhooks } from "./screens/webhooks.js";
import { worklist } from "./screens/worklist.js";
import { viewer } from "./viewer/viewer.js";

/** @typedef {[path: string, title: string, icon: import("./lib/icons.js").Icon, screen: import("./lib/screen.js").Screen, roles: string]} Section */

/** The workstation decides who may do what. The roles here only spare people a refusal. @type {Record<string, Section[]>} */
const menu = {
  Clinic: [
    ["overview", "Overview", "rings", overview, "admin clinician auditor researcher"],
    ["worklist", "Worklist", "list", worklist, "admin clinician"],
    ["patients", "Patients", "person", patients, "admin clinician"],
    ["recordings", "Recordings", "play", recordings, "admin clinician"],
    ["cases", "Cases", "folder", cases, "admin clinician"],
    ["held", "Held queue", "held", heldQueue, "admin clinician"],
    ["record", "My record", "person", (signal) => patient(session.patient ?? "")(signal), "patient"],
    ["support", "Support access", "key", support, "support"],
  ],
  Privacy: [
    ["consent", "Consent", "consent", consentTypes, "admin auditor"],
    ["merges", "Merge review", "merge", merges, "admin"],
    ["destinations", "Destinations", "send", destinations, "admin auditor"],
    ["holds", "Holds and erasure", "lock", holds, "admin auditor"],
    ["releases", "Releases", "globe", releases, "admin clinician auditor researcher"],
    ["traces", "Decision traces", "layers", traces, "admin auditor"],
    ["audit", "Audit log", "shield", audit, "admin auditor"],
  ],
  System: [
    ["devices", "Devices", "device", devices, "admin clinician auditor"],
    ["accounts", "Users and clients", "people", accounts, "admin auditor"],
    ["sessions", "Sessions and sign-in", "clock", sessions, "admin auditor"],
    ["products", "Products", "grid", products, "admin"],
    ["webhooks", "Webhooks", "bolt", webhooks, "admin"],
    ["keys", "Keys", "key", keys, "admin auditor"],
  ],
};

/** @param {Section[]} sections */
const allowed = (sections) => sections.filter((section) => is(...section[4].split(" ")));

function sidebar() {
  const groups = Object.entries(menu).filter(([, sections]) => allowed(sections).length);
  return h("header.sidebar", {}, brand(),
    h("nav", { "aria-label": "Sections" }, groups.map(([group, sections]) => [
      groups.length > 1 && h("p", {}, group),
      allowed(sections).map(([path, title, name]) =>
        h("a", { href: `#/${path}`, title, click: (/** @type {Event} */ event) => location.hash === `#/${path}` && (event.preventDefault(), follow(true)) }, icon(name), h("span", {}, title))),
    ])),
    h("div.user", {},
      button([h("strong", {}, session.name), h("span", {}, words(session.role))], ownAccount, "", { title: "Your account" }),
      button("Sign out", signOut)));
}

/** @param {boolean} afresh Even where the history knows what was open. */
function follow(afresh) {
  const [, wanted, code] = location.hash.split("/"), sections = allowed(Object.values(menu).flat());
  const [path, title, , screen] = sections.find(([path]) => path === (wanted === "share" ? "worklist" : wanted)) ?? sections[0];
  document.title = `${title} · Ringfence`;
  for (const link of document.querySelectorAll("nav a")) link.ariaCurrent = link.getAttribute("href") === `#/${path}` ? "page" : null;
  for (const dialog of document.querySelectorAll("dialog")) dialog.close();
  if (!afresh && resume()) return;
  start(`#/${path}`, screen);
  if (wanted === "share") open(async (signal) => viewer((await call("POST /v1/shares/open", { body: { code } })).study)(signal));
}

try {
  Object.assign(session, await call("GET /v1/session", { background: true }));
  if (session.locked) {
    await showLocked();
  } else {
    await firstUse();
    fill(document.body, h("div.shell", {}, button("Skip to the content", () => main.focus(), "skip"), sidebar(), main), notices);
    guard();
    addEventListener("popstate", () => follow(false));
    tellIfUploadStopped(() => follow(true));
  }
} catch (error) {
  if (error instanceof Refusal && error.problem.status === 401) await showSignIn();
  else showUnreachable(error);
}
