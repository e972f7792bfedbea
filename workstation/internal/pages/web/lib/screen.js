// Which screen is shown. The address names the section alone: what is opened from it is in this stack, and the browser's history has only a random key to it.
import { newID } from "./api.js";
import { fill, h, refill } from "./dom.js";
import { icon } from "./icons.js";
import { button, trouble } from "./widgets.js";

/** @import { Child } from "./dom.js" */
/** @typedef {(signal: AbortSignal) => Child | Promise<Child>} Screen The signal says that it is no longer shown. */

const pollMillis = 3000;

export const main = h("main", { tabindex: -1 });

/** @type {Screen[]} */
let stack = [];
/** The stack of each entry of the history, for as long as the page lives. @type {Map<string, Screen[]>} */
const trail = new Map();
let shown = new AbortController();

/** Draws the present screen again. */
export async function refresh() {
  shown.abort();
  const { signal } = (shown = new AbortController());
  main.ariaBusy = "true";
  let content;
  try {
    content = await stack[stack.length - 1](signal);
  } catch (error) {
    content = !signal.aborted && [backButton(), h("h1", { tabindex: -1 }, "This cannot be shown"), trouble(error)];
  }
  if (signal.aborted) return;
  fill(main, content).ariaBusy = null;
  /** @type {HTMLElement | null} */ (main.querySelector("[data-first]") ?? main.querySelector("h1"))?.focus({ preventScroll: true });
  main.dispatchEvent(new Event("drawn"));
}

/** @param {Screen[]} screens */
async function show(screens) {
  stack = screens;
  await refresh();
  scrollTo(0, 0);
}

/** @param {Screen[]} screens */
function keyTo(screens) {
  const key = newID();
  trail.set(key, screens);
  return key;
}

/** Shows a section's own screen at the present entry of the history. @param {string} address @param {Screen} screen */
export function start(address, screen) {
  history.replaceState(keyTo([screen]), "", address);
  return show([screen]);
}

/** Shows what the present entry of the history showed before, if this page knows. */
export function resume() {
  const screens = trail.get(history.state);
  if (screens) show(screens);
  return Boolean(screens);
}

/** @param {Screen} screen */
export function open(screen) {
  history.pushState(keyTo([...stack, screen]), "");
  return show([...stack, screen]);
}

/** Goes back as the browser's own button does, and waits until the screen is drawn. */
export async function back() {
  if (stack.length === 1) return refresh();
  main.ariaBusy = "true";
  history.back();
  await new Promise((drawn) => main.addEventListener("drawn", drawn, { once: true }));
}

export const backButton = () => stack.length > 1 && button([icon("back"), "Back"], back, "back");

/**
 * Keeps a part of a screen up to date, without putting off the idle lock.
 * @template Data
 * @param {AbortSignal} signal @param {(options: { signal: AbortSignal, background: boolean }) => Promise<Data>} load @param {(data: Data) => Child} draw
 */
export async function live(signal, load, draw) {
  const part = h("div.stack"), stale = h("div");
  let drawn = "";
  /** @param {boolean} background */
  async function update(background) {
    const data = await load({ signal, background });
    fill(stale);
    if (drawn !== (drawn = JSON.stringify(data))) refill(part, draw(data));
  }
  async function poll() {
    if (!document.hidden) await update(true).catch((error) => signal.aborted || fill(stale, trouble(error)));
    if (!signal.aborted) setTimeout(poll, pollMillis);
  }
  await update(false);
  setTimeout(poll, pollMillis);
  return [stale, part];
}
