// The rooms' microphones and cameras, their notices, and clips and recordings.
import { call } from "./api.js";
import { ask, banner, button, card, choice, count, field, make, tick } from "./parts.js";
import { nameOf } from "./patients.js";

/** @typedef {import("./api.js").State} State */
/** @typedef {import("./api.js").Zone} Zone */

const hour = 3600, day = 24 * hour;

/** @param {() => State} latest */
export function zonesScreen(latest) {
  const { zones } = latest();
  return [
    make("div", "row", make("h1", "grow", "Zones"), button("Add a zone", add)),
    !zones.length && make("p", "soft", "A zone is a room's microphone or camera. This edge has none."),
    ...zones.map((zone) => card(`${zone.name} · ${zone.modality === "audio" ? "microphone" : "camera"}`,
      zone.active ? banner(zone.taking ? "bad" : zone.streaming ? "good" : "warn", zone.doing) : make("p", "", zone.doing),
      make("div", "row", ...controls(zone, latest)),
      !zone.streaming && make("small", "", `Its ${zone.modality === "audio" ? "microphone" : "camera"} sends to /v1/zones/${zone.id}/stream`))),
  ];
}

function add() {
  ask("Add a zone", "Add it", (answers) => call("POST /v1/zones", { name: answers("name"), modality: answers("modality") }),
    field("Room", "name", { required: true, maxLength: 60 }), choice("It has", "modality", [["audio", "A microphone"], ["camera", "A camera"]]));
}

/** @param {Zone} zone @param {() => State} latest */
function controls(zone, latest) {
  const path = `/v1/zones/${zone.id}`;
  const step = (/** @type {string} */ label, /** @type {string} */ route, /** @type {string} */ effect, style = "") =>
    button(label, () => ask(`${label}: ${zone.name}`, label, () => call(route), make("p", "", effect)), style);
  const attest = (/** @type {string} */ label, /** @type {string} */ which, /** @type {boolean} */ isDone, /** @type {string} */ question) =>
    button(isDone ? `${label}: on record` : label, () => ask(label, "Put it on record", (answers) => call(`POST ${path}/${which}`, { text: answers("text") }),
      make("label", "", make("span", "", question), make("textarea", { name: "text", required: true, rows: 5 })),
      make("p", "soft", "Your name, the time and a fingerprint of these words are kept. Keep the words themselves with the clinic's notices.")), isDone ? "" : "main");
  if (!zone.active) {
    return [
      attest("Notice to patients", "consent-notice", zone.noticed, "What does the sign in the room say?"),
      attest("Disclosure to staff", "staff-disclosure", zone.disclosed, "What were staff told?"),
      zone.noticed && zone.disclosed && step("Switch on", `POST ${path}/activate`, "The edge measures what it is sent from this room. The sign must be up.", "main"),
      step("Remove", `DELETE ${path}`, "Its two notices are forgotten. What it has recorded is kept until it expires.", "stop"),
    ];
  }
  const mayRecord = zone.modality === "audio" && zone.streaming && !zone.taking;
  return [
    mayRecord && button("Record a consultation", () => record(zone, latest()), "main"), mayRecord && button("Keep a clip", () => clip(zone, latest())),
    zone.taking && step(`Stop the ${zone.taking}`, `POST ${path}/stop`, "What it has so far is kept.", "main"),
    step("Switch off", `POST ${path}/deactivate`, "Its stream ends, and so does any clip or recording.", "stop"),
  ];
}

/** The choices that the edge's limit allows, and the limit itself. @param {number[]} usual @param {number} limit @returns {[number, string][]} */
const upTo = (usual, limit) => [...usual.filter((seconds) => seconds < limit), limit].map((seconds) => [seconds,
  seconds >= day ? count(Math.floor(seconds / day), "day") : seconds >= hour ? count(Math.floor(seconds / hour), "hour") : count(seconds, "second")]);

/** @param {State} state */
const lifeOf = (state) => choice("Destroy it after", "life", upTo([day, 7 * day], state.longest_retention));

/** By the edge's clock, since the tablet's may be wrong. @param {State} state @param {import("./parts.js").Answers} answers */
const expiryOf = (state, answers) => new Date(Date.parse(state.time) + 1000 * Number(answers("life"))).toISOString();

/** @param {Zone} zone @param {State} state */
function clip(zone, state) {
  ask(`Keep a clip: ${zone.name}`, "Start the clip",
    (answers) => call(`POST /v1/zones/${zone.id}/clips`, { seconds: Number(answers("seconds")), expires: expiryOf(state, answers) }),
    make("p", "", "A clip is evidence for a review of quality or safety. It starts now."),
    make("div", "pair", choice("Length", "seconds", upTo([10, 30], state.longest_clip)), lifeOf(state)));
}

/** @param {Zone} zone @param {State} state */
function record(zone, state) {
  const { session, operator } = state;
  ask(`Record: ${zone.name}`, "Start recording", (answers) => call(`POST /v1/zones/${zone.id}/recordings?session=${session?.id ?? "none"}`, {
    expires: expiryOf(state, answers), patient_notified: session && true, participants: answers("staff").split(" ").filter(Boolean).map((id) => ({ id, notified: true })),
  }),
  session ? make("p", "", "It belongs to ", make("strong", "", nameOf(session.patient)), ", and stops when their session closes.")
    : banner("warn", "No session is open, so this is a meeting of staff. To record a patient, open their session first."),
  operator.colleagues.length > 0 && make("fieldset", "", make("legend", "", "Who else is present?"),
    make("div", "row", ...operator.colleagues.map(({ id, name }) => tick(name, "staff", { value: id })))),
  lifeOf(state), tick(`I have told ${session ? "the patient and everyone else" : "everyone"} present that this is recorded`, "told", { required: true }));
}
