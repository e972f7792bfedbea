// Sends one decision on many held captures, and says what became of each.
import { call, Refusal } from "../lib/api.js";
import { count, sentence } from "../lib/format.js";
import { nextStep } from "../lib/steps.js";
import { banner, table, twoLines } from "../lib/widgets.js";

/** @typedef {{ id: string, label: string, masks?: string[] }} Decided */

const mostAtOnce = 250;

export const questions = {
  release: { title: "Approve?", verb: "Approve", about: "The masks are applied, and the de-identified result may then go to Ring 2." },
  retry: { title: "Send to the gate again?", verb: "Try again", about: "This is not an approval. A capture is held again unless the cause has been fixed." },
  reject: { title: "Reject permanently?", verb: "Reject", danger: true, about: "What is rejected stays in Ring 1, where clinicians can still view it, and leaves the queue." },
};

const outcomes = { release: "approved", retry: "sent to the gate again", reject: "rejected" };

/** Returns how many were decided, and a sentence if that is all of them, or else what stopped the others. @param {keyof typeof questions} decision @param {Decided[]} captures */
export async function decideAll(decision, captures) {
  const failures = /** @type {{ label: string, why: string, next: string }[]} */ ([]);
  for (let i = 0; i < captures.length; i += mostAtOnce) {
    const part = captures.slice(i, i + mostAtOnce);
    try {
      const results = await call("POST /v1/captures/reviews", { body: { decision, captures: part.map(({ id, masks }) => ({ id, masks })) } });
      results.forEach(({ failure }, at) => failure && failures.push({ label: part[at].label, ...failure }));
    } catch (error) {
      if (!i || !(error instanceof Refusal)) throw error;
      failures.push(...captures.slice(i).map(({ label }) => ({ label, why: error.problem.detail, next: "look at what is still in the queue, and decide on it again" })));
      break;
    }
  }
  const done = captures.length - failures.length;
  if (!failures.length) return { done, report: `${count(done, "capture")} ${outcomes[decision]}.` };
  return {
    done,
    report: [
      banner("warn", `${done} of ${count(captures.length, "capture")} ${outcomes[decision]}.`, "These were not:"),
      table([...Map.groupBy(failures, ({ label, why }) => label + why).values()], "", ["What", (same) => twoLines(same[0].label, same.length > 1 && count(same.length, "capture"))],
        ["Why", ([{ why, next }]) => twoLines(sentence(why), sentence(nextStep(next)))]),
    ],
  };
}
