import { is, Refusal } from "./api.js";
import { fill, h } from "./dom.js";
import { capital, sentence, words } from "./format.js";
import { nextStep } from "./steps.js";

/** @import { Attributes, Child } from "./dom.js" */

export const notices = h("div.notices", { role: "status" });

/** Says something for a few seconds. @param {Child} message */
export function notify(message) {
  const notice = h("div", {}, message);
  // An open dialog would cover it.
  const top = [...document.querySelectorAll("dialog[open]")].pop() ?? document.body;
  if (notices.parentNode !== top) top.append(notices);
  fill(notices, notice);
  setTimeout(() => notice.remove(), 8000);
}

/** Shows an error's cause and the next step. @param {unknown} error */
export function trouble(error) {
  if (!(error instanceof Refusal)) {
    // Leaving a screen ends its requests, which is no fault.
    if (!(error instanceof DOMException && error.name === "AbortError")) reportError(error);
    return banner("bad", "This page has failed.", "Load it again.");
  }
  const { detail, next, violations = [] } = error.problem;
  if (!violations.length) return banner("bad", sentence(detail), sentence(nextStep(next)));
  return banner("bad", "Correct this, and try again.", violations.map((v) => h("div", {}, `${words(v.location.replace(/^\w+\./, ""))}: ${v.rule}`)));
}

/** @param {"bad" | "warn" | "info"} tone @param {string} title @param {Child} [more] */
export const banner = (tone, title, more) => h(`div.banner.${tone}`, { role: tone === "bad" ? "alert" : undefined }, h("strong", {}, title), " ", more);

/** A button that cannot be pressed twice at once, and says why it failed. @param {Child} label @param {() => unknown} act @param {Attributes} attributes */
export function button(label, act, kind = "", attributes = {}) {
  let busy = false;
  async function click() {
    if (busy) return;
    busy = true;
    try {
      await act();
    } catch (error) {
      notify(trouble(error));
    }
    busy = false;
  }
  return h(`button.${kind}`, { type: "button", click, ...attributes }, label);
}

/** @param {string} label @param {string} href @param {string} name */
export const fileLink = (label, href, name) => h("a.button", { href, download: name }, label);

/** @param {Child[]} children */
export const actions = (...children) => h("div.actions", {}, children);

/** @param {string} title @param {Child} about @param {Child[]} buttons */
export const heading = (title, about, ...buttons) =>
  h("header.heading", {}, h("div", {}, h("h1", { tabindex: -1 }, title), h("p", {}, about)), actions(buttons));

/** @param {string} title @param {Child} content @param {Child[]} buttons */
export const card = (title, content, ...buttons) => h("section.card", {}, h("header", {}, h("h2", {}, title), actions(buttons)), content);

/** @param {Child} text */
export const note = (text) => h("p.note", {}, text);

/** @param {Child} first @param {Child} second */
export const twoLines = (first, second) => [h("div", {}, first), h("div.muted", {}, second)];

/** The next step is the staff's to take, so a patient is not shown it. @param {{ why: string, next: string } | undefined} reason */
export const because = (reason) =>
  reason && twoLines(capital(reason.why), !is("patient") && (reason.next.startsWith("none: ") ? capital(reason.next.slice("none: ".length)) : `Next: ${nextStep(reason.next)}`));

/** @param {string | undefined} id */
export const shortID = (id) => id && h("code", { title: id }, id.slice(0, 8));

/** @param {string} label @param {string} value */
export const secret = (label, value) => h("div.field", {}, h("span", {}, label), h("code.secret", {}, value));

/** @param {[string, Child][]} pairs */
export const facts = (...pairs) => h("dl.facts", {}, pairs.map(([name, value]) => (value || value === 0) && h("div", {}, h("dt", {}, name), h("dd", {}, value))));

const tones = Object.entries({
  good: ["granted", "published", "reviewed", "allowed", "stored", "active", "in_force", "online", "ready", "complete"],
  warn: ["held", "image_held", "waiting", "needs_attending", "awaiting_approval", "provisional", "expired", "invited", "silent"],
  bad: ["refused", "denied", "withdrawn", "flagged", "revoked", "disabled", "blocked", "failed"],
  info: ["pending", "building", "publishing"],
});

/** @param {string} code */
export const badge = (code, label = words(code), tone = tones.find(([, codes]) => codes.includes(code))?.[0] ?? "") => h(`span.badge.${tone}`, {}, label);

/**
 * @template Row
 * @typedef {[heading: Child, cell: (row: Row) => Child, kind?: "number" | "buttons" | "tight" | "spare"]} Column A narrow screen leaves a spare one out.
 */

/**
 * Marks the button that a click anywhere on its row presses, and by which the keyboard reaches the row. It must only open something.
 * A row whose one button is a link needs no mark.
 * @template {HTMLElement} E @param {E} control
 */
export function rowAction(control) {
  control.classList.add("row-action");
  return control;
}

/** @param {HTMLTableRowElement} row */
function clickable(row) {
  const buttons = row.querySelectorAll("button");
  const action = /** @type {HTMLElement | null} */ (row.querySelector(".row-action")) ?? (buttons.length === 1 && buttons[0].matches(".link") && rowAction(buttons[0]));
  if (!action) return row;
  row.classList.add("clickable");
  row.addEventListener("click", ({ target }) => {
    const isSelecting = getSelection()?.isCollapsed === false && getSelection()?.containsNode(row, true);
    if (!isSelecting && !(/** @type {Element} */ (target).closest("a, button, input, label, select, summary, textarea"))) action.click();
  });
  return row;
}

/** Lets a value that is too long for a column break anywhere. Ordinary words stay whole. @param {HTMLElement} cell */
function breakLongValues(cell) {
  const texts = document.createTreeWalker(cell, NodeFilter.SHOW_TEXT), long = [];
  while (texts.nextNode()) if (/\S{18}|.{40}/.test(texts.currentNode.nodeValue ?? "")) long.push(/** @type {Text} */ (texts.currentNode));
  for (const text of long) text.replaceWith(h("span.long", {}, text.data.split(/(\S{18,})/).map((part, index) => (index % 2 ? h("span.unbroken", {}, part) : part))));
  return cell;
}

/** @template Row @param {Row[]} rows @param {string} empty @param {Column<Row>[]} columns */
export function table(rows, empty, ...columns) {
  if (!rows.length) return h("p.empty", {}, empty);
  const frame = h("div.table", {}, h("table", {},
    h("thead", {}, h("tr", {}, columns.map(([name, , kind]) => h("th", { scope: "col", class: kind }, kind === "buttons" ? h("span.unseen", {}, name) : name)))),
    h("tbody", {}, rows.map((row) => clickable(h("tr", {},
      columns.map(([, cell, kind]) => breakLongValues(h("td", { class: kind }, kind === "buttons" ? actions(cell(row)) : cell(row))))))))));
  // What scrolls must be reachable by keyboard.
  new ResizeObserver(() => (frame.scrollWidth > frame.clientWidth ? (frame.tabIndex = 0) : frame.removeAttribute("tabindex"))).observe(frame);
  return frame;
}

/**
 * A list that grows a page at a time.
 * @template Row
 * @param {(cursor: string) => Promise<[rows: Row[], next: string | undefined]>} load @param {(rows: Row[]) => Child} draw
 */
export async function paged(load, draw) {
  const list = h("div"), rows = /** @type {Row[]} */ ([]);
  const more = button("Show more", () => extend(more.value));
  const footer = h("footer", {}, more);
  /** @param {string} cursor */
  async function extend(cursor) {
    const [page, next] = await load(cursor);
    rows.push(...page);
    fill(list, draw(rows));
    [more.value, footer.hidden] = [next ?? "", !next];
  }
  await extend("");
  return [list, footer];
}

/** Pages a route that takes the last id as "after". @template {{ id: string }} Row @param {Row[]} rows @returns {[Row[], string | undefined]} */
export const byLastID = (rows) => [rows, rows[99]?.id];
