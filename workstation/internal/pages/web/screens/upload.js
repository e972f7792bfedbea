// Uploading photos and DICOM files from a patient's page.
import { call, Refusal } from "../lib/api.js";
import { fill, h, refill } from "../lib/dom.js";
import { count, detailsOf, nameOf, number, sum } from "../lib/format.js";
import { ask, input, select } from "../lib/forms.js";
import { refresh } from "../lib/screen.js";
import { actions, badge, button, card, notify, trouble } from "../lib/widgets.js";
import { chosenFiles, droppedFiles, sorted } from "./upload-files.js";
import { judge, queueOf } from "./upload-queue.js";

/** @import { Item, Queue, State } from "./upload-queue.js" */

const pollMillis = 2000;

/** What needs attention comes first. @type {Record<State, [label: string, tone: string]>} */
const states = {
  refused: ["Refused", "bad"], unsent: ["Not sent", "bad"], sending: ["Sending", "info"], waiting: ["Waiting", ""],
  stored: ["Stored", "good"], duplicate: ["Already stored", "good"], skipped: ["Left out", ""],
};

const unreadable = { code: "unreadable", detail: "the folder cannot be read, so nothing was sent", next: "check that its disk is still there, and try again" };

// A file that is dropped anywhere else would take the page's place.
for (const type of ["dragover", "drop"]) addEventListener(type, (event) => !(event.target instanceof HTMLInputElement) && event.preventDefault());

/** @param {API.Person} person @param {import("./upload-files.js").Picked[]} picked */
async function offer(person, picked) {
  if (!picked.length) return notify("There is no file in that.");
  const files = await sorted(picked), wanted = files.filter(({ skip }) => !skip), photos = wanted.filter(({ kind }) => kind === "photo").length, scans = wanted.length - photos;
  if (!wanted.length) return queueOf(person.id).add(files, {});
  ask({
    title: `Upload for ${nameOf(person)}`, verb: `Upload ${count(wanted.length, "file")}`, stay: true,
    fields: [
      h("p.muted", {}, detailsOf(person)),
      scans > 0 && h("p", {}, `${count(scans, "DICOM file")}. Any that names another patient is refused.`),
      photos > 0 && [
        h("p", {}, `${count(photos, "photo")}. A photo names no one, so check that this is the right patient.`),
        select("capture_type", "Type of photo", [["", "Not stated"], ["dermoscopic", "Dermoscopy"], ["macroscopic", "Clinical close-up"], ["other", "Other"]]),
        input("mm_per_pixel", "Millimetres per pixel, if known", { type: "number", min: 0.001, max: 1, step: "any" }, "Without it, a lesion is measured in pixels."),
      ],
      files.length > wanted.length && h("p.muted", {}, `${count(files.length - wanted.length, "other file")} will be left out.`),
    ],
    run: async (answers) => {
      const type = /** @type {API.UploadOrder["capture_type"]} */ (answers.text("capture_type"));
      queueOf(person.id).add(files, { kind: "image", patient: person.id, capture_type: type, mm_per_pixel: answers.number("mm_per_pixel") });
      return undefined;
    },
  });
}

/** @param {Queue} queue @param {Item[]} items */
const sendToTheirOwn = (queue, items) => ask({
  title: "Upload under the patient whom they name?", verb: "Upload", stay: true,
  about: `${count(items.length, "file")} will not be in this record. Each goes to the patient in its own header, who is registered if they are new. An admin can merge two records of one person.`,
  run: async () => void queue.send(items.map((item) => Object.assign(item, { order: {} }))),
});

/** @param {Queue} queue */
const tally = ({ items }) => Object.entries(states).flatMap(([state, [label]]) => {
  const amount = items.filter((item) => item.state === state).length;
  return amount ? `${number(amount)} ${label.toLowerCase()}` : [];
}).join(", ");

/** Shows a queue, and follows it. @param {Queue} queue */
function progressOf(queue) {
  const bar = h("progress", { "aria-label": "Sent so far" }), summary = h("strong"), spoken = h("span.unseen", { role: "status" }), buttons = h("div.actions");
  const list = h("ul.files", { tabindex: 0, "aria-label": "Files" }), element = h("div.sending", {}, actions(summary, spoken, bar, buttons), list);
  const rows = /** @type {Map<Item, HTMLElement>} */ (new Map());
  /** @param {Item} item */
  function rowOf(item) {
    const [label, tone] = states[item.state], share = item.state === "sending" ? ` ${Math.floor(100 * item.sent / item.file.size)}%` : "";
    if (!rows.has(item)) rows.set(item, h("li"));
    return fill(/** @type {HTMLElement} */ (rows.get(item)), h("span", {}, item.name), badge(item.state, label + share, tone), h("span.muted", {}, item.says));
  }
  /** @param {Item} [changed] */
  function draw(changed) {
    const { items, isBusy } = queue, sent = items.filter(({ skip }) => !skip);
    Object.assign(bar, { hidden: !isBusy, max: sum(sent, ({ file }) => file.size) || 1, value: sum(sent, (item) => (["waiting", "sending"].includes(item.state) ? item.sent : item.file.size)) });
    fill(summary, tally(queue));
    if (changed) return void rowOf(changed);
    const order = Object.keys(states), unsent = items.filter(({ state }) => state === "unsent"), others = items.filter(({ code }) => code?.startsWith("other_patient"));
    element.hidden = !items.length;
    fill(spoken, isBusy ? "Uploading" : tally(queue));
    list.replaceChildren();
    for (const item of items.toSorted((a, b) => order.indexOf(a.state) - order.indexOf(b.state))) list.append(rowOf(item));
    refill(buttons, isBusy ? button("Stop", () => queue.stop()) : [
      unsent.length > 0 && button("Send the rest", () => queue.send(unsent), "primary"),
      others.length > 0 && button("Upload under the patient they name", () => sendToTheirOwn(queue, others)),
      button("Clear the list", () => ((queue.items = []), draw())),
    ]);
  }
  queue.onChange = draw;
  draw();
  return element;
}

/** Says what the gate makes of each stored file. @param {string} id @param {Queue} queue @param {AbortSignal} signal */
async function followGate(id, queue, signal) {
  const pending = () => queue.items.filter(({ isPending, order }) => isPending && order.patient);
  while (pending().length && !queue.isBusy) {
    await new Promise((resolve) => setTimeout(resolve, pollMillis));
    if (signal.aborted) return;
    const person = await call("GET /v1/patients/{id}", { id, signal, background: true }).catch(() => undefined);
    if (!person) continue;
    const captures = new Map(person.captures.map((capture) => [capture.id, capture]));
    for (const item of pending()) {
      const { state, reason } = captures.get(item.capture ?? "") ?? {};
      if (state !== "pending") queue.onChange((judge(item, false, reason, state === "held"), item));
    }
  }
}

/** @param {API.Person} person @param {AbortSignal} signal */
export function uploadCard(person, signal) {
  const queue = queueOf(person.id);
  /** @param {Promise<import("./upload-files.js").Picked[]> | import("./upload-files.js").Picked[]} picked */
  const take = (picked) => Promise.resolve(picked).then((files) => offer(person, files), () => notify(trouble(new Refusal(unreadable))));
  /** @param {string} label @param {import("../lib/dom.js").Attributes} attributes */
  function chooser(label, attributes) {
    /** @type {HTMLInputElement} */
    const field = h("input", { type: "file", hidden: true, ...attributes, change: () => (take(chosenFiles(field.files ?? [])), (field.value = "")) });
    return [field, button(label, () => field.click(), attributes.capture ? "camera" : "")];
  }
  const zone = h("div.drop", {}, h("p", {}, "Drop photos, DICOM files or a folder on this page."),
    actions(chooser("Take a photo", { accept: "image/*", capture: "environment" }), chooser("Choose files", { multiple: true }), chooser("Choose a folder", { webkitdirectory: true })));
  addEventListener("dragover", () => zone.classList.add("over"), { signal });
  addEventListener("dragleave", () => zone.classList.remove("over"), { signal });
  addEventListener("drop", ({ dataTransfer }) => {
    zone.classList.remove("over");
    if (dataTransfer?.types.includes("Files") && !document.querySelector("dialog[open]")) take(droppedFiles(dataTransfer));
  }, { signal });
  queue.onEnd = () => {
    if (signal.aborted) notify(`The upload for ${nameOf(person)} has ended: ${tally(queue)}.`);
    else if (queue.items.some(({ state }) => state === "stored")) refresh();
  };
  followGate(person.id, queue, signal);
  return card("Upload", [zone, progressOf(queue)]);
}
