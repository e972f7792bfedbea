import { call, is } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, number, sentence, sum } from "../lib/format.js";
import { confirmed } from "../lib/forms.js";
import { live } from "../lib/screen.js";
import { nextStep } from "../lib/steps.js";
import { actions, badge, banner, because, card, heading, table } from "../lib/widgets.js";
import { deviceColumns } from "./devices.js";

/** @typedef {{ gate: string, state: string, what: string, reason: { why: string, next: string } }} Wait */

/** @param {{ signal: AbortSignal, background: boolean }} options */
async function load(options) {
  const [status, releases, inside] = await Promise.all([
    call("GET /v1/status", options), call("GET /v1/releases", options),
    is("researcher") ? undefined : Promise.all([
      call("GET /v1/devices", options), call("GET /v1/stops", options), call("GET /v1/exports", options), call("GET /v1/status/uid-conflicts", options), call("GET /v1/gates", options),
    ]).then(([devices, stops, exports, conflicts, gates]) => ({ devices, stops, exports, gates, conflicts: conflicts.captures })),
  ]);
  return { status, awaiting: releases.filter(({ stage }) => stage === "awaiting_approval").length, inside };
}

/** @typedef {Awaited<ReturnType<typeof load>>} Counts */

/** @param {number} ring @param {string} name @param {number | undefined} amount @param {string} unit @param {string} gate @param {string} waiting */
const ringTile = (ring, name, amount, unit, gate, waiting) => h(`li.ring${ring}`, {},
  h("div.title", {}, h("span.ring", {}, ring), h("h2", {}, `Ring ${ring}`, h("span", {}, name))),
  h("p", {}, h("b", {}, amount === undefined ? "–" : number(amount)), " ", unit),
  h("p.gate", {}, h("strong", {}, gate), " ", waiting));

/** @param {Counts} counts */
function rings({ status, awaiting, inside }) {
  const edges = inside?.devices.map((device) => device.status);
  return h("ol.rings", {},
    ringTile(0, "Device memory", edges && sum(edges, (edge) => edge.captured), "captured since the edges started", "Encryption",
      edges ? `${number(sum(edges, (edge) => edge.backlog))} waiting to be sent` : "on the device"),
    ringTile(1, "At the clinic", status.ring1, "identifiable captures, encrypted", "De-identification",
      `${number(status.pending)} pending, ${number(status.held)} held, ${number(status.refused)} refused`),
    ringTile(2, "De-identified", status.ring2, "de-identified records", "Disclosure control", `${number(awaiting)} awaiting approval`),
    ringTile(3, "Public", status.ring3, status.ring3 === 1 ? "release" : "releases", "Signed", "and open to researchers"));
}

/** @param {NonNullable<Counts["inside"]>} inside @param {number} awaiting @returns {Wait[]} */
function waits({ devices, stops, exports }, awaiting) {
  /** @param {number} amount @param {string} one @param {string} gate @param {string} state @param {Wait["reason"]} reason */
  const wait = (amount, one, gate, state, reason) => (amount ? [{ gate, state, what: count(amount, one), reason }] : []);
  return [
    wait(sum(devices, ({ status }) => status.backlog), "capture", "Encryption", "waiting", { why: "they are on an edge, and the workstation has not yet confirmed them", next: "check the edge's network if this lasts" }),
    wait(sum(devices, ({ status }) => status.set_aside), "capture", "Encryption", "held", { why: "they are damaged or were rejected", next: "look at the edge's set-aside folder" }),
    stops.flatMap((stop) => wait(stop.captures, "capture", "De-identification", stop.state, stop.reason)),
    exports.waiting.flatMap((stop) => wait(stop.captures, "capture", `Export to ${stop.destination}`, "waiting", stop.reason)),
    wait(awaiting, "release", "Disclosure control", "waiting", { why: "a second person must approve", next: "preview it under Releases" }),
  ].flat();
}

/** @param {API.Gates["reason"]} reason */
const shutBanner = (reason) => reason && banner("bad", "The gates are shut, so nothing is sent out or deleted.", [
  `${sentence(reason.why)} ${sentence(nextStep(reason.next))}`,
  is("admin") && actions(confirmed("Reopen the gates", "Is every decision on record?", "Reopen them only when every withdrawal, hold, revocation and erasure since the backup has been repeated.",
    () => call("POST /v1/gates/reopen"))),
]);

/** @type {import("../lib/screen.js").Screen} */
export async function overview(signal) {
  await call("POST /v1/session/overview", { signal });
  return [
    heading("Overview", "Data moves outward only, and only through a gate. These counts are live.", is("admin", "clinician") && h("a.button", { href: "#/held" }, "Open the held queue")),
    await live(signal, load, ({ inside, ...counts }) => [
      shutBanner(inside?.gates.reason), rings({ inside, ...counts }),
      !inside ? banner("info", "Researchers see Ring 3.", h("a", { href: "#/releases" }, "Go to the releases")) : [
        inside.conflicts > 0 && banner("warn", `${count(inside.conflicts, "capture")} share a SOP instance UID with another whose content differs.`, "All are kept."),
        card("At the gates", table(waits(inside, counts.awaiting), "Nothing waits at any gate.",
          ["Gate", (wait) => wait.gate, "tight"], ["State", (wait) => badge(wait.state)], ["What", (wait) => wait.what, "tight"], ["Why", (wait) => because(wait.reason)])),
        card("Device health", table(inside.devices, "No edge has enrolled.", ...deviceColumns)),
      ],
    ]),
  ];
}
