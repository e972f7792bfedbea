// The fields that the clinical record's forms share.
import { call, request } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { words } from "../lib/format.js";
import { input, options, select, textarea } from "../lib/forms.js";
import { trouble } from "../lib/widgets.js";

/** @import { Answers } from "../lib/forms.js" */

/**
 * Like call, but for a body or an answer that holds someone else's JSON, in which null and "" mean what they say.
 * @template {keyof API.Routes} Route
 * @param {Route} route @param {{ id?: string, body?: object }} where @returns {Promise<API.Routes[Route]["reply"]>}
 */
export async function callExactly(route, { id, body } = {}) {
  return (await request(route, { id, file: body && new Blob([JSON.stringify(body)], { type: "application/json" }) })).json();
}

/** A change clears what was left empty. @template {object} Fields @param {Fields} fields */
export const clearing = (fields) => /** @type {Fields} */ (Object.fromEntries(Object.entries(fields).map(([name, value]) => [name, value === "" ? null : value ?? null])));

/** @param {{ display_name: string, professional_id?: string, professional_id_type?: string }} author */
export const authorOf = ({ display_name, professional_id, professional_id_type }) =>
  [display_name, professional_id && `(${[professional_id_type, professional_id].filter(Boolean).join(" ")})`].filter(Boolean).join(" ");

/**
 * A search of a vocabulary, and a list to choose from. What was chosen stays in the list.
 * @param {string} name @param {string} label @param {"body_site" | "diagnosis" | "medication"} kind @param {Partial<API.VocabularyTerm>} [chosen]
 */
export async function termFields(name, label, kind, chosen) {
  const list = h("select", { name }), failure = h("div.refusal");
  /** @param {Partial<API.VocabularyTerm>} term @returns {[string, string]} */
  const choiceOf = ({ system, code, display }) => [JSON.stringify([system, code]), `${display} (${code})`];
  let asked = "";
  /** @param {string} text @param {[string, string][]} kept */
  async function search(text, kept) {
    asked = text;
    const found = (await call("POST /v1/vocabularies/{kind}/search", { kind, body: { text } })).map(choiceOf);
    if (text === asked) fill(list, options([["", "No code"], ...kept, ...found.filter(([value]) => value !== kept[0]?.[0])], kept[0]?.[0]));
  }
  await search("", chosen?.code ? [choiceOf(chosen)] : []);
  /** @param {Event} event */
  const narrow = (event) => search(/** @type {HTMLInputElement} */ (event.target).value, list.value ? [[list.value, list.selectedOptions[0].text]] : [])
    .then(() => fill(failure), (error) => fill(failure, trouble(error)));
  return [h("div.columns", {}, input("", `Search: ${label.toLowerCase()}`, { type: "search", input: narrow }), h("label.field", {}, h("span", {}, label), list)), failure];
}

/** @param {Answers} answers @param {string} name @returns {[system?: string, code?: string]} */
export const termOf = (answers, name) => JSON.parse(answers.text(name) || "[]");

/** @typedef {{ type?: string, title?: string, enum?: unknown[], format?: string }} Property */

/** Returns a schema's properties, if a form can ask for each. @param {API.Product} product @returns {[string, Property][] | undefined} */
function propertiesOf(product) {
  const all = Object.entries(/** @type {{ properties?: Record<string, Property> }} */ (product.clinical_context_schema ?? {}).properties ?? {});
  const isPlain = (/** @type {Property} */ p) => p.enum ?? ["string", "number", "integer", "boolean"].includes(p.type ?? "");
  return all.length && all.every(([, property]) => isPlain(property)) ? all : undefined;
}

/** @param {unknown} value */
const textOf = (value) => (typeof value === "boolean" ? (value ? "Yes" : "No") : typeof value === "string" ? value : JSON.stringify(value));

/** A case's clinical context, under the titles that its product gives. @param {API.Product} product @param {unknown} context @returns {[string, string][]} */
export function contextFacts(product, context) {
  const titles = new Map(propertiesOf(product)?.map(([name, { title }]) => [name, title]));
  return Object.entries(context ?? {}).map(([name, value]) => [titles.get(name) ?? words(name), textOf(value)]);
}

/** @param {API.Product} product @param {unknown} context */
export function contextFields(product, context) {
  const known = /** @type {Record<string, unknown>} */ (context ?? {}), properties = propertiesOf(product);
  if (!properties) return (Boolean(product.clinical_context_schema) || Boolean(context)) && textarea("context", "Clinical context, as JSON", {}, JSON.stringify(known, null, 2));
  return properties.map(([name, { type, title = words(name), enum: values = type === "boolean" ? [true, false] : undefined, format }]) => (values
    ? select(`context.${name}`, title, [["", "Not known"], ...values.map((value) => /** @type {[string, string]} */ ([JSON.stringify(value), textOf(value)]))], JSON.stringify(known[name]))
    : input(`context.${name}`, title, { type: type !== "string" ? "number" : format === "date" ? "date" : "text", step: type === "number" && "any", value: String(known[name] ?? "") })));
}

/** What the form does not ask for stays as it was. @param {API.Product} product @param {Answers} answers @param {unknown} [context] */
export function contextOf(product, answers, context) {
  const properties = propertiesOf(product), next = { .../** @type {Record<string, unknown>} */ (context ?? {}) };
  if (!properties) return parsed(answers.text("context"));
  for (const [name, { type, enum: values }] of properties) {
    const text = answers.text(`context.${name}`);
    next[name] = !text ? undefined : values || type === "boolean" ? JSON.parse(text) : type === "string" ? text : Number(text);
  }
  return next;
}

/** Text that is no JSON goes as it is, for the workstation to refuse. @param {string} text @returns {unknown} */
export function parsed(text) {
  try {
    return text ? JSON.parse(text) : undefined;
  } catch {
    return text;
  }
}
