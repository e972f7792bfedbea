// A field that finds a patient by part of a name or an ID.
import { call } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { detailsOf, nameOf } from "../lib/format.js";
import { trouble } from "../lib/widgets.js";

const mostOffered = 8;

/** Each search is audited, so it is made on Enter or on leaving the field, and not at each key. @param {string} name @param {string} label @param {(patient: API.PatientRecord) => unknown} choose */
export function patientPicker(name, label, choose) {
  const offers = h("div.offered", { "aria-live": "polite" });
  let asked = "";
  async function search() {
    const text = box.value.trim();
    if (text === asked) return;
    asked = text;
    const content = text && await call("POST /v1/patients/directory/search", { body: { text, limit: mostOffered } }).then(({ items: people, next_cursor }) => [
      people.map((person) => h("button", { type: "button", click: () => pick(person) }, nameOf(person), h("span.muted", {}, detailsOf(person)))),
      !people.length && h("p.muted", {}, "No patient matches."), next_cursor && h("p.muted", {}, "More match. Type more of the name."),
    ], trouble);
    if (text === asked) fill(offers, content);
  }
  /** @param {API.PatientRecord} person */
  function pick(person) {
    box.value = asked = "";
    fill(offers);
    box.focus();
    choose(person);
  }
  const box = h("input", {
    type: "search", placeholder: "Name, then Enter", autocomplete: "off", spellcheck: "false", change: search,
    keydown: (/** @type {KeyboardEvent} */ event) => event.key === "Enter" && (event.preventDefault(), search()),
  });
  return h("div.field.picker", { "data-for": name }, h("label.field", {}, h("span", {}, label), box), offers);
}
