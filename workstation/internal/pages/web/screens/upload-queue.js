// The files on their way to the workstation. They go on while other screens are shown, and end with the page.
import { call, Refusal, sendContent } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { sentence } from "../lib/format.js";
import { tell } from "../lib/forms.js";
import { nextStep } from "../lib/steps.js";

/** @typedef {"waiting" | "sending" | "stored" | "duplicate" | "skipped" | "refused" | "unsent"} State */
/**
 * @typedef {import("./upload-files.js").Sorted & { state: State, sent: number, order: API.UploadOrder, says?: string, code?: string, capture?: string, isPending?: boolean }} Item
 */

const filesAtOnce = 3;
const retryMillis = [1000, 3000, 8000];
const passing = ["unreachable", "upload_cut_off", "no_answer"];
const stoppedMark = "#/upload-stopped";

/** By the patient's id. @type {Map<string, Queue>} */
const queues = new Map();

const isAnyBusy = () => [...queues.values()].some((queue) => queue.isBusy);

addEventListener("beforeunload", (event) => isAnyBusy() && event.preventDefault());
// A lock must not wait for anyone's leave. The address is all that outlives it.
addEventListener("purge", () => {
  if (isAnyBusy()) history.replaceState(null, "", stoppedMark);
  for (const queue of queues.values()) queue.stop();
  queues.clear();
});

/** @param {() => unknown} showFirstScreen It replaces the address, and closes every dialog. */
export function tellIfUploadStopped(showFirstScreen) {
  const wasStopped = location.hash === stoppedMark;
  showFirstScreen();
  if (wasStopped) tell("An upload did not finish", h("p", {}, "The page was locked or signed out while it was sending files. Upload the same files again: those that arrived are not stored twice."));
}

/** @param {string} patient */
export const queueOf = (patient) => queues.get(patient) ?? /** @type {Queue} */ (queues.set(patient, new Queue()).get(patient));

/** What became of a stored file at the gate. @param {Item} item @param {boolean} isPending @param {API.Reason | undefined} reason @param {boolean} isHeld */
export function judge(item, isPending, reason, isHeld) {
  item.isPending = isPending;
  item.says = reason ? `${isHeld ? "It waits in the held queue" : "It stays in the clinic"}: ${reason.why}.`
    : item.order.patient ? undefined : "It is under the patient whom it names.";
}

export class Queue {
  /** @type {Item[]} */
  items = [];
  /** @type {(item?: Item) => void} */
  onChange = () => {};
  onEnd = () => {};
  #running = 0;
  #stopper = new AbortController();

  get isBusy() { return this.#running > 0 && !this.#stopper.signal.aborted; }

  /** @param {import("./upload-files.js").Sorted[]} files @param {API.UploadOrder} order */
  add(files, order) {
    const items = files.map((file) => /** @type {Item} */ ({ ...file, order, sent: 0, state: "skipped", says: file.skip }));
    // What is settled makes way, so that the figures are those of this upload.
    this.items = [...this.items.filter(({ state }) => this.isBusy || state === "unsent"), ...items];
    this.send(items.filter(({ skip }) => !skip));
  }

  /** @param {Item[]} items */
  send(items) {
    for (const item of items) Object.assign(item, { state: "waiting", sent: 0, says: undefined, code: undefined });
    if (this.#stopper.signal.aborted) this.#stopper = new AbortController();
    while (this.#running < filesAtOnce) this.#work();
    this.onChange();
  }

  stop(why = "The upload was stopped.") {
    this.#stopper.abort();
    for (const item of this.items) if (item.state === "waiting") Object.assign(item, { state: "unsent", says: why });
    this.onChange();
  }

  async #work() {
    this.#running++;
    await undefined; // so that every worker is counted before the first can end
    for (let item; (item = this.items.find(({ state }) => state === "waiting"));) {
      this.onChange(Object.assign(item, { state: "sending" }));
      await this.#deliver(item, this.#stopper.signal);
      this.onChange(item);
    }
    this.#running--;
    if (this.#running) return;
    this.onChange();
    this.onEnd();
  }

  /** A file that is sent twice is stored once, so it is safe to try again without knowing what arrived. @param {Item} item @param {AbortSignal} signal */
  async #deliver(item, signal) {
    for (let attempt = 0; ; attempt++) {
      try {
        const { resource_id: id } = await call("POST /v1/uploads", { body: item.order, signal, background: true });
        const status = await sendContent(id, item.file, signal, (sent) => this.onChange(Object.assign(item, { sent, says: undefined })));
        Object.assign(item, { state: status.duplicate ? "duplicate" : "stored", capture: status.capture });
        return judge(item, !status.terminal, status.error, status.status === "held");
      } catch (error) {
        if (!(error instanceof Refusal)) {
          if (!signal.aborted) reportError(error);
          return void Object.assign(item, { state: "unsent", says: "It was stopped on its way, and may have arrived." });
        }
        const { code, detail, next, status = 0 } = error.problem, says = `${sentence(detail)} ${sentence(nextStep(next))}`;
        if (status === 422 || status === 413) return void Object.assign(item, { state: code === "not_an_image" ? "skipped" : "refused", code, says });
        // The browser reports a file that it cannot read as it does a lost connection.
        if (!await item.file.slice(0, 1).arrayBuffer().catch(() => undefined)) {
          return void Object.assign(item, { state: "refused", says: "It cannot be read. Check that its disk is still there, and choose it again." });
        }
        if (!passing.includes(code) || attempt === retryMillis.length) {
          Object.assign(item, { state: "unsent", says });
          return signal.aborted ? undefined : this.stop(says);
        }
        this.onChange(Object.assign(item, { sent: 0, says: "The connection was lost. Trying again." }));
        await new Promise((resolve) => setTimeout(resolve, retryMillis[attempt]));
      }
    }
  }
}
