import { call, is } from "../lib/api.js";
import { capital, count, moment } from "../lib/format.js";
import { confirmed } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { badge, because, button, card, heading, rowAction, shortID, table } from "../lib/widgets.js";
import { review } from "../viewer/review.js";
import { unclaimedCard } from "./corrections.js";
import { showJourney } from "./journey.js";
import { pagedStudies, studyColumn } from "./studies.js";
import { patientColumn } from "./worklist.js";

const mostListed = 1000;

/** @param {API.Capture[]} captures @param {string} title @param {(id: string) => import("../lib/dom.js").Child} remedy */
const unopenedCard = (captures, title, remedy) => captures.length > 0 && card(title, table(captures, "",
  ["Capture", ({ id }) => shortID(id)], ["Taken", ({ taken }) => moment(taken), "tight"], ["Why", ({ reason }) => because(reason)],
  ["Actions", ({ id }) => [rowAction(button("Timeline", () => showJourney(id))), remedy(id)], "buttons"]));

export async function heldQueue() {
  /** @param {string} state */
  const captures = (state) => call("GET /v1/captures", { query: { state, limit: mostListed } });
  const [held, refused] = await Promise.all([captures("held"), is("admin") ? captures("refused") : []]);
  return [
    heading("Held queue", "Captures that could not be de-identified automatically stay in the clinic until someone reviews them."),
    card("Waiting for review", await pagedStudies({ held: true }, "Nothing waits for review.", patientColumn(), studyColumn(),
      ["Held", ({ states }) => badge("held", states.held ? count(states.held, "capture") : "Images only")],
      ["Why", (study) => {
        const why = held.find((capture) => capture.study === study.id)?.reason?.why;
        return capital(why ?? (study.states.held ? "it could not be de-identified automatically" : "the de-identified record is in Ring 2, but its images or tissue maps need a reviewer's approval"));
      }],
      ["Actions", (study) => rowAction(button("Review", () => open(review(study.id)), "primary")), "buttons"])),
    await unclaimedCard(),
    is("admin") && unopenedCard(held.filter(({ study }) => !study), "Held, and in no study", (id) => confirmed("Try again", "Send it to the gate again?",
      "Do this once the cause is fixed.", () => call("POST /v1/captures/{id}/review", { id, body: { release: false } }))),
    unopenedCard(refused.filter(({ reason }) => reason?.code === "quarantined"), "In quarantine", (id) => confirmed("Lift", "Lift the quarantine?",
      "Do this only if the virus scanner was wrong. The capture then goes to the gate, and can be opened.", () => call("DELETE /v1/captures/{id}/quarantine", { id }))),
  ];
}
