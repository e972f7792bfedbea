// What the screens are made of. Text becomes a text node, never markup.
import { link } from "./api.js";

/** @typedef {Node | string | false | undefined} Part */
/** @typedef {(name: string) => string} Answers */

/**
 * @template {keyof HTMLElementTagNameMap} Tag
 * @param {Tag} tag @param {Partial<HTMLElementTagNameMap[Tag]> | string} properties A text is its classes. @param {Part[]} parts
 */
export function make(tag, properties, ...parts) {
  const element = document.createElement(tag);
  Object.assign(element, typeof properties === "string" ? { className: properties } : properties);
  element.append(...present(parts));
  return element;
}

/** @param {Part[]} parts */
const present = (parts) => /** @type {(Node | string)[]} */ (parts.filter(Boolean));

/** @param {string} id */
export const byId = (id) => /** @type {HTMLElement} */ (document.getElementById(id));

/** @type {Map<string, string>} */
const drawn = new Map();

/** Fills a place of the page, unless it shows these data already: a button must not be replaced under a finger. @param {string} id @param {unknown} data @param {() => Part[]} parts */
export function draw(id, data, parts) {
  if (drawn.get(id) === JSON.stringify(data)) return;
  drawn.set(id, JSON.stringify(data));
  byId(id).replaceChildren(...present(parts()));
}

export function closeDialogs() {
  for (const dialog of document.querySelectorAll("dialog")) dialog.remove();
}

/** Takes everything off the page. */
export function wipe() {
  closeDialogs();
  for (const id of drawn.keys()) byId(id).replaceChildren();
  drawn.clear();
}

/** @param {string} label @param {() => unknown} onclick */
export const button = (label, onclick, className = "") => make("button", { type: "button", className, onclick }, label);

/** @param {string} tone @param {string} text */
export const banner = (tone, text) => make("p", `banner ${tone}`, text);

/** @param {string} title @param {Part[]} parts */
export const card = (title, ...parts) => make("section", "card", make("h2", "", title), ...parts);

/** @param {string} title @param {string} detail */
export const titled = (title, detail) => make("div", "grow", make("strong", "", title), make("small", "", detail));

/** The browser is told to remember nothing that is typed. @param {string} label @param {string} name @param {Partial<HTMLInputElement>} [properties] */
export const field = (label, name, properties) =>
  make("label", "", make("span", "", label), make("input", { name, autocomplete: "off", autocapitalize: "off", spellcheck: false, ...properties }));

/** @param {string} label @param {string} name @param {Partial<HTMLInputElement>} [properties] */
export const tick = (label, name, properties) => make("label", "tick", make("input", { type: "checkbox", name, ...properties }), make("span", "", label));

/** @param {string} label @param {string} name @param {[value: string | number, words: string][]} choices */
export const choice = (label, name, choices) =>
  make("label", "", make("span", "", label), make("select", { name }, ...choices.map(([value, words]) => make("option", { value: String(value) }, words))));

/** A refusal is shown above its last part. @param {(answers: Answers) => Promise<unknown>} run @param {Part[]} parts */
export function form(run, ...parts) {
  const refusal = make("p", { className: "banner bad", role: "alert" });
  const element = make("form", { autocomplete: "off" }, ...parts.toSpliced(-1, 0, refusal));
  element.onsubmit = async (event) => {
    event.preventDefault();
    if (element.ariaBusy) return;
    const answers = new FormData(element);
    [element.ariaBusy, refusal.textContent] = ["true", ""];
    await run((name) => answers.getAll(name).join(" ")).catch((error) => (refusal.textContent = error.message));
    element.ariaBusy = null;
  };
  return element;
}

/** Asks in a dialog, and then does it. @param {string} title @param {string} verb @param {(answers: Answers) => Promise<unknown>} run @param {Part[]} parts */
export function ask(title, verb, run, ...parts) {
  closeDialogs();
  const dialog = make("dialog", { ariaLabel: title, onclose: () => dialog.remove() });
  dialog.append(form(async (answers) => {
    await run(answers);
    await link.refresh();
    dialog.remove();
  }, make("h2", "", title), ...parts, make("div", "row", button("Cancel", () => dialog.remove()), make("button", "main", verb))));
  document.body.append(dialog);
  dialog.showModal();
}

/** @param {string} moment */
export const clock = (moment) => new Date(moment).toLocaleTimeString([], { hour: "2-digit", minute: "2-digit" });

/** @param {number} n @param {string} noun */
export const count = (n, noun) => `${n} ${noun}${n === 1 ? "" : "s"}`;
