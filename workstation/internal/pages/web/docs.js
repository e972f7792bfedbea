// The API's reference, drawn from its OpenAPI file.
import { fill, h } from "./lib/dom.js";
import { words } from "./lib/format.js";
import { input } from "./lib/forms.js";
import { badge, card, facts, heading, table, twoLines } from "./lib/widgets.js";

/**
 * @typedef {{ $ref?: string, type?: string | string[], format?: string, description?: string, enum?: string[], items?: Schema,
 *   properties?: Record<string, Schema>, required?: string[] }} Schema
 * @typedef {{ description?: string, content?: Record<string, { schema?: Schema }> }} Message
 * @typedef {{ name: string, in: string, required?: boolean, description?: string, schema: Schema }} Field
 * @typedef {{ summary: string, tags: string[], security: Record<string, string[]>[], parameters?: Field[], requestBody?: Message, responses: Record<string, Message> }} Operation
 */

/** @type {{ paths: Record<string, Record<string, Operation>>, components: { schemas: Record<string, Schema> } }} */
const spec = await (await fetch("/v1/openapi.json")).json();

/** @param {Schema} schema @returns {string} */
const typeName = (schema) => schema.$ref?.split("/").pop() ?? (schema.items ? `list of ${typeName(schema.items)}` : schema.format ?? [schema.type].flat()[0] ?? "any");

/** @param {Schema} schema @returns {Schema} */
const resolved = (schema) => (schema.items ? resolved(schema.items) : schema.$ref ? spec.components.schemas[typeName(schema)] : schema);

/** Draws its content when it is first opened. @param {import("./lib/dom.js").Child} summary @param {() => import("./lib/dom.js").Child} draw */
function folded(summary, draw) {
  const content = h("div");
  return h("details", { toggle: () => content.hasChildNodes() || fill(content, draw()) }, h("summary", {}, summary), content);
}

/** @param {Field[]} fields */
const fieldTable = (fields) => table(fields, "",
  ["Name", (field) => twoLines(h("code", {}, field.name), [field.in, field.required && "required"].filter(Boolean).join(", ")), "tight"],
  ["Type and meaning", ({ schema, description = schema.description }) => twoLines(shape(schema), [description, resolved(schema).enum && ` One of: ${resolved(schema).enum?.join(", ")}.`])]);

/** @param {Schema} schema @returns {import("./lib/dom.js").Child} */
function shape(schema) {
  const { properties, required } = resolved(schema);
  if (!properties) return typeName(schema);
  return folded(typeName(schema), () => fieldTable(Object.entries(properties).map(([name, part]) => ({ name, in: "", required: required?.includes(name), schema: part }))));
}

/** @param {string} title @param {Message} message */
const messagePart = (title, { description, content = {} }) => [
  h("h3", {}, title), description && h("p", {}, description),
  Object.entries(content).map(([type, { schema }]) => h("div", {}, h("code", {}, type), " ", schema && shape(schema))),
];

/** @param {string} method @param {string} path @param {Operation} operation */
function operationPart(method, path, operation) {
  const needs = Object.assign({}, ...operation.security);
  return folded([badge("", method.toUpperCase(), { get: "info", delete: "bad" }[method] ?? "good"), h("code", {}, path), h("span.muted", {}, operation.summary)], () => [
    facts(["Roles", needs.token?.join(", ") ?? "Anyone"], ["A client's scope", needs.client?.join(", ") ?? "No scope allows it"]),
    operation.parameters && [h("h3", {}, "Parameters"), fieldTable(operation.parameters)], operation.requestBody && messagePart("Request", operation.requestBody),
    Object.entries(operation.responses).map(([status, message]) => messagePart(status === "default" ? "Otherwise" : `Answer ${status}`, message)),
  ]);
}

const routes = Object.entries(spec.paths).flatMap(([path, methods]) =>
  Object.entries(methods).map(([method, operation]) => ({ area: operation.tags[0], element: operationPart(method, path, operation) })));
const list = h("div.stack");

function draw(wanted = "") {
  const found = routes.filter(({ element }) => element.firstChild?.textContent?.toLowerCase().includes(wanted.trim().toLowerCase()));
  const areas = [...new Set(found.map(({ area }) => area))].sort();
  return fill(list, areas.map((name) => card(words(name), found.filter(({ area }) => area === name).map(({ element }) => element))),
    !found.length && h("p.empty", {}, "No route matches."));
}

fill(document.body, h("main.reference", {},
  heading("Ringfence API", "Send Authorization: Bearer TOKEN. Errors are application/problem+json, each with a code and a next step. Unknown fields are refused.",
    h("a.button", { href: "/v1/openapi.json" }, "OpenAPI file"), h("a.button", { href: "/" }, "Workstation")),
  input("route", "Find a route", { type: "search", input: (/** @type {{ target: HTMLInputElement }} */ event) => draw(event.target.value) }), draw()));
