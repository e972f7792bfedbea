import { call, is, namesOfColleagues } from "../lib/api.js";
import { moment, number } from "../lib/format.js";
import { ask, confirmed, select, tell } from "../lib/forms.js";
import { live } from "../lib/screen.js";
import { actions, badge, because, button, card, facts, heading, rowAction, secret, shortID, table, twoLines } from "../lib/widgets.js";

const silentAfterMillis = 120000;

/** @param {API.Device} device */
function health({ revoked, last_seen, status }) {
  if (revoked) return badge("revoked");
  return actions(badge(Date.now() - Date.parse(last_seen ?? "") < silentAfterMillis ? "online" : "silent"),
    status.full && badge("failed", "Disk full"), status.unencrypted && badge("held", "LUKS2 waived"));
}

/** @type {import("../lib/widgets.js").Column<API.Device>[]} */
export const deviceColumns = [
  ["Edge", (device) => shortID(device.id)], ["Health", health], ["Last heard", (device) => moment(device.last_seen)],
  ["Backlog", ({ status }) => twoLines(number(status.backlog), status.oldest && `since ${moment(status.oldest)}`), "number"],
  ["Unreadable", ({ status }) => number(status.unreadable), "number"], ["Set aside", ({ status }) => number(status.set_aside), "number"],
];

/** @param {string} [device] A known edge that has lost its certificate. */
function enrol(device) {
  ask({
    title: device ? "Enrol this edge again" : "Enrol an edge", about: "The token lets one device join, once.", verb: "Make a token",
    fields: select("seconds", "Valid for", [["3600", "1 hour"], ["86400", "1 day"], ["604800", "7 days"]]),
    run: async (answers) => {
      const made = await call("POST /v1/enrolments", { body: { device, seconds: answers.number("seconds") } });
      return [secret("Token, shown once", made.token), facts(["Intake port", made.intake_port], ["Expires", moment(made.expires)])];
    },
  });
}

/** @param {string} id */
async function showRefused(id) {
  tell("Refused captures of this edge", table(await call("GET /v1/devices/{id}/refused", { id }), "The gate has refused none.",
    ["Capture", ({ capture }) => shortID(capture)], ["Taken", ({ taken }) => moment(taken), "tight"], ["Why", ({ reason }) => because(reason)]), "wide");
}

/** @type {import("../lib/screen.js").Screen} */
export async function devices(signal) {
  const [profiles, nameOf] = await Promise.all([call("GET /v1/devices/profiles"), namesOfColleagues()]);
  return [
    heading("Devices", "The edges that capture, and where scanners print text on their images.", is("admin") && button("Enrol an edge", enrol, "primary")),
    card("Edges", await live(signal, (options) => call("GET /v1/devices", options), (edges) => table(edges, "No edge has enrolled.", ...deviceColumns,
      ["Actions", ({ id, revoked }) => [rowAction(button("Refused captures", () => showRefused(id))), is("admin") && !revoked && [
        button("Enrol again", () => enrol(id)),
        confirmed("Revoke", "Revoke this edge?", "It is disconnected at once and permanently. Captures that it has not yet sent stay on it.", () => call("POST /v1/devices/{id}/revoke", { id })),
      ]], "buttons"]))),
    card("Saved device profiles", table(profiles, "None yet. A reviewer saves one from the held queue.",
      ["Scanner", (p) => twoLines(p.model, p.maker)], ["Image size", (p) => `${p.columns} × ${p.rows}`],
      ["Boxes", (p) => p.boxes.map((box) => box.join(",")).join("; ")], ["Saved", (p) => twoLines(moment(p.saved), nameOf(p.saved_by))],
      ["Actions", ({ id }) => is("admin") && confirmed("Remove", "Remove this profile?", "The gate stops using its boxes. Images that are already in Ring 2 are not changed.",
        () => call("DELETE /v1/devices/profiles/{id}", { id })), "buttons"])),
  ];
}
