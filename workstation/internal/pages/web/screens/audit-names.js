// Whom the ids in audit events stand for. Only an admin is told a patient's name.
import { call, is } from "../lib/api.js";
import { nameOf } from "../lib/format.js";

/** @typedef {API.Entry["event"]} Event */

/** @param {string} id */
const short = (id) => id.slice(0, 8);

export class Directory {
  /** The patients who were asked for. One who is not on record has no name. @type {Map<string, string>} */
  patients = new Map();

  /** @param {API.Colleague[]} colleagues @param {API.Device[]} edges @param {API.Browser[]} browsers */
  constructor(colleagues, edges, browsers) {
    this.people = new Map(colleagues.map(({ id, name }) => [id, name]));
    this.devices = new Map(edges.map(({ id }) => [id, `edge ${short(id)}`]));
    for (const { id, name } of browsers) this.devices.set(id, name ?? `browser ${short(id)}`);
  }

  static async load() {
    return new Directory(...await Promise.all([call("GET /v1/colleagues"), call("GET /v1/devices"), call("GET /v1/browsers")]));
  }

  /** @param {Event[]} events */
  async learn(events) {
    for (const { subtype, device } of events) if (subtype === "audit_search") this.devices.set(device, "the workstation");
    const ids = new Set(events.flatMap(({ patient, represented_patient, actor }) => [patient, represented_patient, actor.kind === "user" ? actor.id : undefined]));
    const patients = [...ids].filter((id) => id !== undefined).filter((id) => !this.patients.has(id) && !this.people.has(id));
    if (!is("admin") || !patients.length) return;
    const found = new Map((await call("POST /v1/patients/names", { body: { patients } })).map((record) => [record.id, nameOf(record)]));
    for (const id of patients) this.patients.set(id, found.get(id) ?? "");
  }

  /** @param {string | undefined} id */
  patient(id) { return id && (this.patients.get(id) || `${this.patients.has(id) ? "former " : ""}patient ${short(id)}`); }

  /** @param {string} id */
  device(id) { return this.devices.get(id) ?? `machine ${short(id)}`; }

  /** @param {Event} event */
  actor({ actor: { id, kind }, patient, delegation_role }) {
    if (this.people.has(id)) return this.people.get(id);
    if (kind === "system") return this.devices.get(id) ?? "Ringfence";
    if (kind !== "user") return kind === "ai" ? `AI system ${short(id)}` : this.device(id);
    if (this.patients.get(id) || id === patient) return this.patient(id);
    return delegation_role ? "someone" : /^0*$/.test(id ?? "") ? "someone unknown" : `user ${short(id)}`;
  }

  /** @param {Event} event @returns {import("./audit-words.js").Names} */
  namesIn(event) {
    const patient = this.patient(event.patient);
    return {
      actor: this.actor(event), patient, represented: this.patient(event.represented_patient),
      account: this.people.get(event.target?.id ?? "") ?? patient, other: this.people.get(event.payload?.other ?? "") ?? (event.payload?.profile && patient),
    };
  }
}
