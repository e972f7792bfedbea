import { call, is, namesOfColleagues } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, moment, number } from "../lib/format.js";
import { ask, checkbox, confirmed, idInput, input, tell } from "../lib/forms.js";
import { actions, badge, banner, because, button, card, facts, fileLink, heading, rowAction, shortID, table, twoLines } from "../lib/widgets.js";

/** @param {string} [target] */
export const placeHold = (target) => ask({
  title: "Place a legal hold", about: "It blocks deletion and erasure until it is released.", verb: "Place the hold",
  fields: [input("reference", "Matter", { required: true, maxlength: 500 }), !target && idInput("target", "Patient or capture", "Its id. Leave it empty to hold everything.")],
  run: (answers) => call("POST /v1/holds", { body: { reference: answers.text("reference"), target: target ?? answers.text("target") } }).then(() => "The hold is in force."),
});

/** @param {API.Erasure} erasure */
export function certificate({ certificate: text }) {
  if (!text) return banner("info", "The keys are destroyed.", "The certificate follows under Holds and erasure, once every store has confirmed.");
  return [h("pre", {}, text), actions(fileLink("Save the certificate", `data:text/plain;charset=utf-8,${encodeURIComponent(text)}`, "erasure-certificate.txt"))];
}

const runRetention = () => ask({
  title: "Apply the retention rules", verb: "Run",
  fields: [checkbox("dry_run", "Only say what would happen", { checked: true }), input("as_of", "As of", { type: "date" }, "For a plan: the day to plan for.")],
  run: async (answers) => {
    const report = await call("POST /v1/retention/runs", { body: { dry_run: answers.has("dry_run"), as_of: answers.day("as_of") } });
    return [
      report.dry_run && banner("info", "This is a plan.", "Nothing was moved or deleted."),
      facts(["To the archive", report.to_archive], ["Recalled", report.recalled], ["Expired in Ring 2", report.ring2_expired], ["At the end of their term", report.term_ended], ["Cases at the end of their term", report.cases_ended],
        ["Unclaimed", report.unclaimed], ["Kept by a hold", report.on_hold], ["Failed", report.failed]),
      table(report.flagged, "No capture that is due for the archive lacks a BAA or consent.", ["Captures", (wait) => number(wait.captures)], ["Why they stay", (wait) => because(wait.reason)]),
    ];
  },
});

/** @param {API.Retention} rules */
function changeRetention(rules) {
  /** @param {keyof API.Retention} name @param {string} label @param {string} [hint] */
  const days = (name, label, hint) => input(name, label, { type: "number", min: 0, max: 36525, required: true, value: rules[name] }, hint);
  ask({
    title: "Change the retention rules", about: "They apply from the next run.", verb: "Save",
    fields: [
      days("local_days", "Days on the workstation"), days("ring2_days", "Days in Ring 2"), days("minimum_days", "Days that a capture has to be kept"),
      days("term_days", "Days until a capture is destroyed", "0 keeps it for good."), days("unclaimed_days", "Days until an unclaimed capture is destroyed", "0 keeps it for good."),
      checkbox("destroy_now", "Destroy the captures that are past the new term already"),
    ],
    run: (answers) => {
      const said = (/** @type {string} */ name) => Number(answers.text(name));
      return call("PUT /v1/retention-rules", {
        body: {
          local_days: said("local_days"), ring2_days: said("ring2_days"), minimum_days: said("minimum_days"), term_days: said("term_days"),
          unclaimed_days: said("unclaimed_days"), destroy_now: answers.has("destroy_now"),
        },
      }).then(() => "The rules are changed.");
    },
  });
}

export async function holds() {
  const [rules, erasures, placed, nameOf] = await Promise.all([call("GET /v1/retention"), call("GET /v1/erasures"), is("admin") && call("GET /v1/holds"), namesOfColleagues()]);
  return [
    heading("Holds and erasure", "What is kept, for how long, and what has been destroyed. A patient is erased from their own page.",
      is("admin") && button("Place a hold", () => placeHold(), "primary")),
    placed && card("Legal holds", table(placed, "No hold has been placed.",
      ["Matter", (hold) => hold.reference], ["Covers", (hold) => shortID(hold.target) ?? "Everything"], ["Placed", (hold) => moment(hold.placed)],
      ["State", (hold) => twoLines(badge(hold.released ? "released" : "in_force"), hold.released && moment(hold.released))],
      ["Actions", ({ id, released }) => !released && confirmed("Release", "Release this hold?", "What it covers can then be deleted and erased.",
        () => call("DELETE /v1/holds/{id}", { id })), "buttons"])),
    card("Retention", facts(["On the workstation", count(rules.local_days, "day")], ["Then to", rules.archive], ["In Ring 2", count(rules.ring2_days, "day")],
      ["Kept for at least", rules.minimum_days > 0 && count(rules.minimum_days, "day")], ["Destroyed after", rules.term_days > 0 && count(rules.term_days, "day")],
      ["If unclaimed, destroyed after", rules.unclaimed_days > 0 && count(rules.unclaimed_days, "day")],
      ["Schedule, in UTC", h("code", {}, rules.schedule)], ["Next run", moment(rules.next_run)]), is("admin") && [
      button("Plan or run", runRetention), button("Change the rules", () => changeRetention(rules)),
      confirmed("Reset", "Go back to the operator's rules?", "Those of the settings file apply again.", () => call("DELETE /v1/retention-rules")),
    ]),
    card("Erasures", table(erasures, "No one has been erased.",
      ["Ordered", (erasure) => twoLines(moment(erasure.ordered), nameOf(erasure.ordered_by))], ["Captures", (erasure) => number(erasure.captures), "number"],
      ["Ring 2", (erasure) => (erasure.keep_ring2 ? "Kept" : "Deleted")], ["State", (erasure) => badge(erasure.certificate ? "complete" : "pending")],
      ["Actions", (erasure) => erasure.certificate && rowAction(button("Certificate", () => tell("Erasure certificate", certificate(erasure), "wide"))), "buttons"])),
  ];
}
