// Recordings, their transcripts, and voice profiles.
import { address, call, is, namesOfColleagues, session } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { detailsOf, moment, nameOf, none, words } from "../lib/format.js";
import { ask, checkboxes, confirmed, input, select } from "../lib/forms.js";
import { clock, player } from "../lib/player.js";
import { backButton, live, open, refresh } from "../lib/screen.js";
import { banner, because, button, card, facts, fileLink, heading, note, paged, rowAction, shortID, table, twoLines } from "../lib/widgets.js";
import { patientPicker } from "./patient-picker.js";

/** @import { Choice } from "../lib/forms.js" */

const rowsAPage = 50;

/** @param {API.Recording} recording */
const whose = ({ patient, meeting }) => (patient ? nameOf(patient) : meeting ? "No patient" : "Not assigned");

/** @param {API.Recording} recording @param {(id: string) => string} staffName */
const staffOf = ({ staff = [] }, staffName) => staff.map((id) => staffName(id) || `user ${id.slice(0, 8)}`).join(", ") || none;

/** @param {string} id @param {string} what */
export const destroyButton = (id, what, more = "") =>
  confirmed("Destroy", `Destroy this ${what} now?`, `It cannot be brought back. ${more}`, () => call("DELETE /v1/recordings/{id}", { id }));

/** @param {API.Recording} recording */
async function assign({ id, patient, staff = [] }) {
  const colleagues = (await call("GET /v1/colleagues")).filter((one) => staff.includes(one.id) || (!one.disabled && ["admin", "clinician"].includes(one.role)));
  const chosen = h("p", { role: "status" });
  /** @param {API.PatientRecord | undefined} person */
  const choose = (person) => fill(chosen, (patient = person) ? [h("strong", {}, nameOf(patient)), " ", detailsOf(patient)] : "No patient is chosen.");
  choose(patient);
  ask({
    title: "Who was present?", about: "The patient's erasure, export and holds then cover the recording. Their clinicians, and those who were present, can hear it.", verb: "Save",
    fields: [patientPicker("patient", "Patient", choose), chosen, checkboxes("staff", "Staff", colleagues.map((one) => /** @type {Choice} */ ([one.id, one.name])), staff)],
    run: (answers) => call("PUT /v1/recordings/{id}/meeting", {
      id, body: { patient: patient?.id, staff: [...answers.list("staff"), ...staff.filter((one) => !colleagues.some((colleague) => colleague.id === one))] },
    }).then(() => "The recording is assigned."),
  });
}

/** @param {API.Recording} recording @returns {Choice[]} */
const speakersOf = ({ patient, staff }) => /** @type {Choice[]} */ ([patient && ["patient", "The patient, who has consented"], staff?.includes(session.account) && ["me", "Mine, and I consent"]].filter(Boolean));

/** @param {API.Hearing} hearing */
const learnVoice = (hearing) => ask({
  title: "Make a voice profile", verb: "Make it",
  about: "It lets later transcripts say who is speaking. It is biometric data, and can be destroyed at any time. Choose a stretch in which that person alone speaks.",
  fields: [select("speaker", "Whose voice", speakersOf(hearing)), ...[["from", "From second"], ["to", "To second"]].map(([name, label]) => input(name, label, { type: "number", min: 0, max: Math.ceil(hearing.seconds), required: true }))],
  run: (answers) => call("POST /v1/recordings/{id}/voice-profiles", {
    id: hearing.id, body: { speaker: answers.text("speaker") === "me" ? "me" : "patient", from_seconds: Number(answers.text("from")), to_seconds: Number(answers.text("to")) },
  }).then(() => "The profile is ordered. It will be listed under Recordings."),
});

/** @param {string} id @returns {import("../lib/screen.js").Screen} */
export const recording = (id) => async (signal) => {
  const [hearing, staffName] = await Promise.all([call("GET /v1/recordings/{id}/meeting", { id }), namesOfColleagues()]);
  const { controls, play } = player(id, hearing.seconds, signal), canOrder = hearing.has_program && hearing.seconds > 0;
  let latest = hearing;
  const transcript = await live(signal, async (options) => (latest.working ? (latest = await call("GET /v1/recordings/{id}/meeting", { id, ...options })) : latest), (now) => [
    now.working && banner("info", "The clinic's program is at work on this recording.", "You can leave this page."),
    now.failure && banner("bad", "Nothing was made.", because(now.failure)),
    table(now.transcript?.segments ?? [], now.transcript ? "No speech was heard." : hearing.has_program ? "There is no transcript." : "No program is set up for transcripts.",
      ["At", ({ start }) => button(clock(start), () => play(start), "link.time", { "aria-label": `Play from ${clock(start)}` }), "tight"],
      ["Speaker", ({ speaker }) => (speaker ? staffName(speaker) || "The patient" : "Not known"), "tight"], ["Said", ({ text }) => text]),
  ]);
  return [
    backButton(), heading(`${words(hearing.kind)} of ${moment(hearing.taken)}`, hearing.patient ? `${nameOf(hearing.patient)} · ${detailsOf(hearing.patient)}` : whose(hearing),
      is("admin") && button("Who was present", () => assign(hearing)), session.may_download && fileLink("Download", address("GET /v1/recordings/{id}", { id }), `${id}.wav`)),
    card("Sound", [hearing.seconds > 0 ? controls : note("It holds no sound that can be played."),
      facts(["Staff present", staffOf(hearing, staffName)], ["Meeting", shortID(hearing.meeting)], ["Destroyed on", moment(hearing.expires)])]),
    card("Transcript", transcript, canOrder && [
      button("Transcribe", () => call("POST /v1/recordings/{id}/transcript", { id }).then(refresh)), speakersOf(hearing).length > 0 && button("Make a voice profile", () => learnVoice(hearing)),
    ]),
  ];
};

export async function recordings() {
  const [all, profiles, staffName] = await Promise.all([call("GET /v1/meetings"), call("GET /v1/voice-profiles"), namesOfColleagues()]);
  const list = await paged(async (cursor) => {
    const end = Number(cursor) + rowsAPage;
    return [all.slice(Number(cursor), end), end < all.length ? String(end) : undefined];
  }, (rows) => table(rows, "There is no recording that you may hear.",
    ["Made", ({ taken, kind }) => twoLines(moment(taken), words(kind)), "tight"], ["Patient", (one) => twoLines(whose(one), one.patient && detailsOf(one.patient))],
    ["Staff", (one) => staffOf(one, staffName)], ["Destroyed on", ({ expires }) => moment(expires), "spare"],
    ["Actions", ({ id }) => [rowAction(button("Listen", () => open(recording(id)))), destroyButton(id, "recording", "Its transcript goes with it.")], "buttons"]));
  return [
    heading("Recordings", "Consultations, meetings and clips. They never leave the clinic, and each is destroyed on its day."), card("Recordings", list),
    card("Voice profiles", table(profiles, "There is no voice profile.",
      ["Whose", ({ patient, speaker }) => (patient ? twoLines(nameOf(patient), detailsOf(patient)) : twoLines(staffName(speaker), "Staff"))],
      ["Made", ({ made }) => moment(made)], ["Destroyed on", ({ expires }) => moment(expires)], ["Actions", ({ id }) => destroyButton(id, "voice profile"), "buttons"])),
  ];
}
