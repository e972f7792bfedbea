// What protects a signed-in page from onlookers, and from whoever sits down next.
import { call, link, session } from "./api.js";
import { brushOf, h } from "./dom.js";
import { count } from "./format.js";
import { ask } from "./forms.js";
import { countUnrecorded, unrecorded } from "./navigation.js";
import { notify } from "./widgets.js";

const longestCheckMillis = 20000;
/** Tells this browser's other tabs of a sign-out. */
const signOuts = new BroadcastChannel("sign-out");

/** Ends the page. Loading it afresh is the one way to be rid of all that it held in memory. */
export function purge() {
  link.onEnd = () => {};
  unrecorded.clear();
  dispatchEvent(new Event("purge"));
  document.body.replaceChildren();
  location.reload();
}

export async function signOut() {
  if (!countUnrecorded()) return endSession();
  ask({ title: "Sign out?", about: `You would lose ${count(countUnrecorded(), "measurement")} that you have not recorded.`, verb: "Sign out", danger: true, stay: true, run: () => endSession().then(() => null) });
}

async function endSession() {
  try {
    await call("DELETE /v1/session");
  } finally {
    signOuts.postMessage("");
    history.replaceState(null, "", "/");
    purge();
  }
}

export function guard() {
  link.onEnd = signOuts.onmessage = purge;
  watermark();
  const blank = () => document.documentElement.classList.toggle("blank", document.hidden);
  document.addEventListener("visibilitychange", blank);
  blank();
  document.addEventListener("copy", () => notify("Copied. Other programs can read the clipboard, so clear it when you are done."));
  addEventListener("pageshow", (event) => event.persisted && purge());
  addEventListener("beforeunload", (event) => countUnrecorded() && event.preventDefault());
  watchSession();
}

function watermark() {
  const text = `${session.name} · ${new Date().toISOString().slice(0, 10)}`;
  const tile = h("canvas", { width: 520, height: 300 }), brush = brushOf(tile);
  Object.assign(brush, { font: "16px sans-serif", textAlign: "center", fillStyle: "rgb(128 136 148 / 16%)" });
  brush.translate(260, 150);
  brush.rotate(-0.4);
  brush.fillText(text, 0, 0, 500);
  document.documentElement.style.setProperty("--watermark", `url(${tile.toDataURL()})`);
  document.body.append(h("div.watermark", { "data-text": text }));
}

// Reading a study sends no request, so now and then one of these checks says that someone is still there.
function watchSession() {
  const idleMillis = 1000 * (session.idle_seconds ?? Infinity);
  let inputAt = Date.now();
  for (const type of ["pointerdown", "keydown", "wheel"]) addEventListener(type, () => (inputAt = Date.now()), { capture: true, passive: true });
  setInterval(async () => {
    const isDue = inputAt > link.usedAt && Date.now() - link.usedAt > idleMillis / 10;
    const now = await call("GET /v1/session", { background: !isDue }).catch(() => undefined);
    if (now ? now.locked || now.role !== session.role || now.csrf !== session.csrf : Date.now() - inputAt > idleMillis) purge();
  }, Math.min(longestCheckMillis, idleMillis / 10));
}
