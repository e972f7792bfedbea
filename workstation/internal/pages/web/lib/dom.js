// Every element is made here. Text becomes a text node, never markup.

/** @typedef {Node | string | number | false | null | undefined | Children} Child */
/** @typedef {{ length: number, [index: number]: Child }} Children */
/** @typedef {Record<string, string | number | boolean | undefined | ((event: never) => unknown)>} Attributes */
/**
 * @template {string} Selector
 * @typedef {HTMLElementTagNameMap[(Selector extends `${infer Tag}.${string}` ? Tag : Selector) & keyof HTMLElementTagNameMap]} ElementOf
 */

/**
 * Makes an element from a selector such as "p.note". An attribute that is a function listens to the event of its name.
 * @template {string} Selector
 * @param {Selector} selector @param {Attributes} [attributes] @param {Child[]} children
 */
export function h(selector, attributes = {}, ...children) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  element.classList.add(...classes.filter(Boolean));
  return /** @type {ElementOf<Selector>} */ (fill(dress(element, attributes), children));
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes, ...children) {
  return fill(dress(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes), children);
}

/** @template {Element} E @param {E} element @param {Attributes} attributes */
function dress(element, attributes) {
  for (const [name, value] of Object.entries(attributes)) {
    if (typeof value === "function") element.addEventListener(name, /** @type {EventListener} */ (value));
    else if (name.startsWith("aria-") ? value !== undefined : value !== undefined && value !== false) element.setAttribute(name, String(value));
  }
  return element;
}

/** Replaces an element's children. @template {Element} E @param {E} element @param {Child[]} children */
export function fill(element, ...children) {
  element.replaceChildren(...nodesOf(children));
  return element;
}

/** Like fill, but a button that had the focus hands it to its like, or else to the element. @param {HTMLElement} element @param {Child[]} children */
export function refill(element, ...children) {
  const focused = element.contains(document.activeElement) && document.activeElement?.textContent;
  fill(element, children);
  if (focused === false) return;
  element.tabIndex = -1;
  ([...element.querySelectorAll("button")].find((button) => button.textContent === focused) ?? element).focus();
}

/** @param {Child} child @returns {(Node | string)[]} */
function nodesOf(child) {
  if (child instanceof Node) return [child];
  if (Array.isArray(child)) return child.flatMap(nodesOf);
  return child || child === 0 ? [String(child)] : [];
}

/** @param {HTMLCanvasElement} canvas */
export const brushOf = (canvas) => /** @type {CanvasRenderingContext2D} */ (canvas.getContext("2d"));
