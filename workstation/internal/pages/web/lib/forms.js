import { fill, h } from "./dom.js";
import { words } from "./format.js";
import { refresh } from "./screen.js";
import { actions, button, notify, trouble } from "./widgets.js";

/** @import { Attributes, Child } from "./dom.js" */
/** @typedef {string | [value: string, label: string]} Choice */

/** What someone has filled in. */
export class Answers extends FormData {
  /** @param {string} name */
  text(name) { return String(this.get(name) ?? "").trim(); }
  /** @param {string} name */
  number(name) { return Number(this.text(name)) || undefined; }
  /** @param {string} name */
  list(name) { return this.getAll(name).map(String); }
  /** @param {string} name */
  file(name) { return /** @type {File} */ (this.get(name)); }
  /** Returns the start of a chosen day in UTC, or of one so many days later. @param {string} name */
  day(name, later = 0) { return this.text(name) ? new Date(Date.parse(this.text(name)) + later * 86400000).toISOString() : undefined; }
}

/** @param {string} label @param {Child} control @param {string} [hint] */
const field = (label, control, hint) => h("label.field", {}, h("span", {}, label), control, hint && h("small", {}, hint));

// Neither the browser's list of earlier entries nor its spelling service may have what is typed here.
const unremembered = { autocomplete: "off", spellcheck: "false" };

/** @param {string} name @param {string} label @param {Attributes} attributes @param {string} [hint] */
export const input = (name, label, attributes = {}, hint) => field(label, h("input", { name, ...unremembered, ...attributes }), hint);

/** @param {string} name @param {string} label @param {Attributes} attributes */
export const textarea = (name, label, attributes = {}, value = "") => field(label, h("textarea", { name, rows: 4, ...unremembered, ...attributes }, value));

/** @param {Choice} choice */
const partsOf = (choice) => (typeof choice === "string" ? [choice, words(choice)] : choice);

/** @param {Choice[]} choices */
export const options = (choices, chosen = "") => choices.map(partsOf).map(([value, label]) => h("option", { value, selected: value === chosen }, label));

/** @param {string} name @param {string} label @param {Choice[]} choices */
export const select = (name, label, choices, chosen = "") => field(label, h("select", { name }, options(choices, chosen)));

/** @param {string} name @param {string} label @param {Attributes} attributes */
export const checkbox = (name, label, attributes = {}) => h("label.check", {}, h("input", { type: "checkbox", name, ...attributes }), label);

/** @param {string} name @param {string} legend @param {Choice[]} choices @param {string[]} chosen */
export const checkboxes = (name, legend, choices, chosen = []) =>
  h("fieldset", {}, h("legend", {}, legend), choices.map(partsOf).map(([value, label]) => checkbox(name, label, { value, checked: chosen.includes(value) })));

/** @param {string} name @param {string} label @param {string} [hint] */
export const idInput = (name, label, hint, required = false) => input(name, label, { pattern: "\\s*[0-9a-f]{32}\\s*", title: "32 hexadecimal digits", required }, hint);

/** A form that shows why it was refused. @param {string} kind @param {(answers: Answers) => unknown} run @param {Child} fields @param {Child[]} buttons */
export function form(kind, run, fields, ...buttons) {
  const refusal = h("div.refusal");
  /** @param {SubmitEvent} event */
  async function submit(event) {
    event.preventDefault();
    if (element.ariaBusy) return;
    element.ariaBusy = "true";
    fill(refusal);
    try {
      await run(new Answers(element, event.submitter));
    } catch (error) {
      fill(refusal, trouble(error));
    }
    element.ariaBusy = null;
  }
  const element = h(`form.${kind}`, { submit }, fields, refusal, actions(buttons));
  return element;
}

/** @param {string} label */
export const submit = (label, kind = "primary") => h(`button.${kind}`, {}, label);

/** @param {string} title @param {Child} content */
function openDialog(title, content, kind = "") {
  const dialog = h(`dialog.${kind}`, { "aria-label": title }, h("h2", {}, title), content);
  dialog.addEventListener("close", () => dialog.remove());
  document.body.append(dialog);
  dialog.showModal();
  return dialog;
}

/** Shows something in a dialog. @param {string} title @param {Child} content */
export function tell(title, content, kind = "") {
  const dialog = openDialog(title, [h("div.content", { tabindex: 0 }, content), actions(button("Close", () => dialog.close(), "", { autofocus: true }))], kind);
}

/**
 * Asks in a dialog. What run returns is said: a sentence in passing, or anything else in a dialog of its own.
 * @param {object} question
 * @param {string} question.title @param {string} [question.about] @param {Child} [question.fields] @param {string} question.verb
 * @param {boolean} [question.danger] @param {boolean} [question.wide]
 * @param {boolean} [question.stay] The screen is not drawn again afterwards.
 * @param {(answers: Answers) => Promise<Child>} question.run
 */
export function ask({ title, about, fields, verb, danger, wide, stay, run }) {
  /** @param {Answers} answers */
  async function carryOut(answers) {
    const outcome = await run(answers);
    dialog.close();
    if (!stay) await refresh();
    if (typeof outcome === "string") notify(outcome);
    else if (outcome) tell(title.replace(/\?$/, ""), outcome);
  }
  const dialog = openDialog(title, form("", carryOut, h("div.content", {}, about && h("p", {}, about), fields),
    button("Cancel", () => dialog.close()), submit(verb, danger ? "danger" : "primary")), wide ? "wide" : "");
}

/** A button that asks before it does what cannot be undone. @param {string} verb @param {string} title @param {string} about @param {() => Promise<unknown>} act */
export const confirmed = (verb, title, about, act) => button(verb, () => ask({ title, about, verb, danger: true, run: () => act().then(() => "Done.") }));
