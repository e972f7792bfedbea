// One patient's consents.
import { call, is, namesOfColleagues } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { lastDay, moment, none } from "../lib/format.js";
import { ask, input, select, tell } from "../lib/forms.js";
import { badge, button, card, table, twoLines } from "../lib/widgets.js";

/** @param {API.ConsentType} type */
export const latestText = (type) => type.texts.toSorted((a, b) => b.version - a.version).at(0);

/** @param {API.ConsentText} text */
export const wording = (text) => [h("h3", {}, `Version ${text.version}, of ${moment(text.published)}`), h("blockquote", { lang: text.locale, tabindex: 0 }, text.body)];

const effects = new Map([
  ["research", "Every later release leaves the patient out. What is published stays published."],
  ["cloud_storage", "Nothing more goes to an outside archive, and the next retention run brings back what is there."],
]);

/** @param {API.Person} person @param {API.ConsentType} type @param {"granted" | "denied" | "withdrawn"} status @param {string} verb */
function answerButton(person, type, status, verb) {
  const text = status === "granted" ? latestText(type) : undefined, delegates = person.delegations.filter((delegate) => delegate.in_force);
  return button(verb, () => call("POST /v1/patients/{id}/consent-forms", { id: person.id }).then(() => ask({
    title: `${verb}: ${type.name}`, verb: `${verb} consent`, danger: status === "withdrawn", wide: Boolean(text),
    about: text ? undefined : effects.get(type.code) ?? "The answer is recorded, and applies from now.",
    fields: [
      text && [wording(text), input("expires", "Last day, if it is to end", { type: "date" })],
      !is("patient") && delegates.length > 0 &&
        select("delegation", "Answered by", [["", "The patient"], ...delegates.map((d) => /** @type {[string, string]} */ ([d.id, d.name]))]),
    ],
    run: (answers) => call("POST /v1/patients/{id}/consents", {
      id: person.id, body: { type: type.code, status, text_version: text?.version, expires: answers.day("expires", 1), delegation: answers.text("delegation") },
    }).then(({ effect }) => (effect?.changed ? `Consent is ${status}.` : `The answer is recorded, and changes nothing: consent is still ${effect?.status}.`)),
  })), "", { "aria-label": `${verb}: ${type.name}` });
}

/** @param {API.Person} person @param {API.ConsentType[]} types */
async function showHistory(person, types) {
  const [{ history }, nameOf] = await Promise.all([call("GET /v1/patients/{id}/consents", { id: person.id }), namesOfColleagues()]);
  tell("Every answer", table(history, "Nothing has been asked yet.",
    ["Given", (answer) => moment(answer.given)], ["Use", (answer) => types.find(({ code }) => code === answer.type)?.name], ["Answer", (answer) => badge(answer.status)],
    ["Text", (answer) => (answer.text_version ? `Version ${answer.text_version}` : none)],
    ["By", (answer) => twoLines(person.delegations.find(({ id }) => id === answer.delegation)?.name ?? "The patient", nameOf(answer.recorded_by) && `recorded by ${nameOf(answer.recorded_by)}`)]), "wide");
}

/** @param {API.Person} person */
export async function consentCard(person) {
  const types = await call("GET /v1/consent-types");
  const rows = types.map((type) => ({ type, state: person.consents.find((state) => state.type === type.code) }));
  return card("Consent", table(rows, "No type of consent is defined.",
    ["Use", ({ type }) => twoLines(type.name, type.retired ? "Retired" : !type.texts.length && "No text is published, so it cannot be granted")],
    ["Answer", ({ state }) => (!state || state.status === "none" ? badge("not_asked") : badge(state.status))], ["Last day", ({ state }) => lastDay(state?.expires)],
    ["Actions", ({ type, state }) => (state?.status === "granted" ? answerButton(person, type, "withdrawn", "Withdraw") : [
      type.texts.length > 0 && !type.retired && answerButton(person, type, "granted", "Grant"),
      !["denied", "withdrawn"].includes(state?.status ?? "") && answerButton(person, type, "denied", "Refuse"),
    ]), "buttons"]), button("History", () => showHistory(person, types)));
}
