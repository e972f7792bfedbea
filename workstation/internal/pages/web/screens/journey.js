// Where a capture is, how it got there, and what de-identification did to it.
import { call, namesOfColleagues, Refusal } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { moment, words } from "../lib/format.js";
import { select, tell } from "../lib/forms.js";
import { actions, badge, because, button, note, table, twoLines } from "../lib/widgets.js";

const places = new Map([
  ["ring2", ["Rings 1 and 2", "ring2"]], ["pending", ["Ring 1, at the gate", "info"]], ["held", ["Held in Ring 1", "warn"]],
  ["refused", ["Ring 1 only", "ring1"]], ["image_held", ["Image held in Ring 1", "warn"]],
]);

const stepNames = new Map([
  ["capture", "Captured and encrypted"], ["transfer", "Received by the workstation"], ["deidentify", "De-identification gate"], ["export", "Export gate"],
  ["review_release", "Approved by a reviewer"], ["review_retry", "Sent to the gate again"], ["review_deface", "Face removal ordered by a reviewer"],
  ["review_reject", "Rejected by a reviewer"],
]);

/** @param {string} state @param {number} [amount] */
export function placeBadge(state, amount) {
  const [label, tone] = places.get(state) ?? [words(state), ""];
  return badge(state, amount ? `${label} (${amount})` : label, tone);
}

/** @param {API.Capture & { image_held?: API.Reason }} capture */
export const whereabouts = (capture) =>
  actions(placeBadge(capture.image_held ? "image_held" : capture.state), capture.archived && badge("archived"), capture.uid_conflict && badge("held", "UID conflict"));

/** @param {string} id */
export async function showJourney(id) {
  const [journey, nameOf] = await Promise.all([call("GET /v1/captures/{id}/journey", { id }), namesOfColleagues()]);
  tell("Timeline of a capture", [
    h("h3", {}, "Where it is"),
    table(journey.places, "It has been destroyed.", ["Ring", ({ ring }) => badge("", `Ring ${ring}`, `ring${ring}`)], ["Place", (at) => words(at.place)],
      ["State", (at) => badge(at.state)], ["Why", (at) => because(at.reason)]),
    h("h3", {}, "Through the gates"),
    h("ol.timeline", {}, journey.steps.map((step) => h("li", {},
      actions(h("strong", {}, stepNames.get(step.what) ?? words(step.what)), badge(step.outcome)),
      h("div.muted", {}, [moment(step.time), nameOf(step.actor.id) || words(step.actor.kind), step.destination && `to ${words(step.destination)}`].filter(Boolean).join(" · ")),
      because(step.reason)))),
    actions(h("span.muted", {}, "Capture ", h("code", {}, id)), button("Read the trace", () => showTrace(id))),
  ], "wide");
}

/** @param {string} id */
export async function showTrace(id) {
  const trace = await call("GET /v1/captures/{id}/trace", { id }).catch((error) => {
    if (!(error instanceof Refusal && error.problem.status === 404)) throw error;
  });
  if (!trace) return tell("Decision trace", note("The gate has not read this capture, so there is no trace yet."));
  const list = h("div"), kinds = [...new Set(trace.decisions.map((decision) => decision.action_type))];
  const draw = (kind = "") => fill(list, table(trace.decisions.filter((d) => !kind || d.action_type === kind), "The gate stopped before it changed anything.",
    ["Target", (d) => twoLines(d.target_name, [words(d.rule), d.region?.join(", ")].filter(Boolean).join(": "))], ["Action", (d) => badge(d.action_type)],
    ["Reason and source", (d) => twoLines(h("code", {}, d.reason_code), h("code", {}, d.rule_source))], ["Times", (d) => d.count, "number"]));
  tell("Decision trace", [
    h("p", {}, `What the profile ${trace.profile} did, and why. A trace holds no value from the capture.`),
    h("div", { change: (/** @type {{ target: HTMLSelectElement }} */ event) => draw(event.target.value) }, select("action", "Action", [["", "All"], ...kinds])), draw(),
  ], "wide");
}
