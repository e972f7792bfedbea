// A canvas that shows one frame, and turns the pointer and the keys into drags or into points on the image.
import { brushOf, fill, h } from "../lib/dom.js";
import { ownWindow, shade } from "./shade.js";

/** @import { Frame } from "./loader.js" */
/** @typedef {number[]} Point In pixels of the image. */
/** @typedef {{ zoom: number, x: number, y: number, invert: boolean, window?: number[] }} View */
/** @typedef {{ needs: number, sketch: (points: Point[]) => void, finish: (points: Point[]) => void }} Pen */

/** @returns {View} */
export const newView = () => ({ zoom: 1, x: 0, y: 0, invert: false });

/** @type {Record<string, number[]>} */
const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const leastDrag = 4;

export class Stage {
  view = newView();
  /** @type {Frame | undefined} */
  frame;
  /** Shows square pixels whatever their true shape, as OCT devices do. */
  stretched = false;
  /** Draws on top of the image. */
  overlay = () => {};
  /** What a drag does while there is no pen. @type {(dx: number, dy: number, byKey: boolean) => void} */
  drag = (dx, dy) => this.pan(dx, dy);
  /** @type {Pen | undefined} */
  #pen;
  /** @type {Point[]} */
  #points = [];
  /** @type {Point | undefined} */
  #cursor;
  #shaded = h("canvas");
  /** @type {unknown[]} */
  #shadedFrom = [];
  #size = { width: 0, height: 0 };
  #isDue = false;
  #message = h("div.message");

  /** @param {string} label */
  constructor(label) {
    // Saving the picture is on the context menu.
    this.canvas = h("canvas", { tabindex: 0, role: "application", "aria-label": label, contextmenu: (/** @type {Event} */ event) => event.preventDefault() });
    this.brush = brushOf(this.canvas);
    this.element = h("div.stage", {}, this.canvas, this.#message);
    this.canvas.addEventListener("pointerdown", (event) => this.#press(event));
    this.canvas.addEventListener("pointermove", (event) => this.#pen && this.#aim(this.#pointOf(event)));
    this.canvas.addEventListener("keydown", (event) => this.#key(event) && (event.preventDefault(), event.stopPropagation()));
    new ResizeObserver(([{ contentRect }]) => {
      this.#size = contentRect;
      this.redraw();
    }).observe(this.canvas);
  }

  /** @param {Pen | undefined} pen */
  set pen(pen) {
    [this.#pen, this.#points, this.#cursor] = [pen, [], undefined];
    this.canvas.classList.toggle("drawing", Boolean(pen));
    this.redraw();
  }

  /** @param {Frame | undefined} frame @param {import("../lib/dom.js").Child} otherwise */
  show(frame, otherwise) {
    if (frame !== this.frame) this.#points = [];
    this.frame = frame;
    fill(this.#message, !frame && otherwise);
    this.redraw();
  }

  get window() { return this.view.window ?? (this.frame ? ownWindow(this.frame) : [0, 1]); }

  /** Screen pixels for each of the image's, across and down. */
  get scale() {
    const { columns = 1, rows = 1, aspect: own = 1 } = this.frame ?? {}, aspect = this.stretched ? Math.max(own, 1) : own;
    const across = this.view.zoom * Math.min(this.#size.width / columns, this.#size.height / (rows * aspect));
    return [across, across * aspect];
  }

  /** @param {Point} point */
  onScreen([x, y]) {
    const { columns = 0, rows = 0 } = this.frame ?? {}, [across, down] = this.scale;
    return /** @type {[number, number]} */ ([
      this.#size.width / 2 + this.view.x + (x - columns / 2) * across, this.#size.height / 2 + this.view.y + (y - rows / 2) * down,
    ]);
  }

  /** @param {number} dx @param {number} dy */
  pan(dx, dy) { Object.assign(this.view, { x: this.view.x + dx, y: this.view.y + dy }); }

  /** @param {number} factor */
  zoom(factor) {
    const { zoom, x, y } = this.view, next = Math.min(Math.max(zoom * factor, 0.25), 40);
    Object.assign(this.view, { zoom: next, x: x * next / zoom, y: y * next / zoom });
  }

  /** @param {number} dx @param {number} dy */
  adjustWindow(dx, dy) {
    const [centre, width] = this.window;
    this.view.window = [centre + dy * width / 300, width * Math.exp(dx / 300)];
  }

  redraw() {
    if (!this.#isDue) requestAnimationFrame(() => this.#draw());
    this.#isDue = true;
  }

  #draw() {
    this.#isDue = false;
    const { canvas, brush, frame } = this;
    Object.assign(canvas, { width: this.#size.width * devicePixelRatio, height: this.#size.height * devicePixelRatio });
    brush.scale(devicePixelRatio, devicePixelRatio);
    if (frame) {
      const from = [frame, this.view.invert, ...this.window], [across, down] = this.scale;
      if (from.some((part, i) => part !== this.#shadedFrom[i])) shade(this.#shaded, frame, this.window, this.view.invert);
      this.#shadedFrom = from;
      brush.drawImage(this.#shaded, ...this.onScreen([0, 0]), frame.columns * across, frame.rows * down);
    }
    this.overlay();
    if (!frame || !this.#cursor) return;
    if (this.#points.length) this.#pen?.sketch([...this.#points, this.#cursor]);
    const [x, y] = this.onScreen(this.#cursor);
    Object.assign(brush, { strokeStyle: "#ffd54a", lineWidth: 1 }).stroke(new Path2D(`M${x - 9} ${y}h18M${x} ${y - 9}v18`));
  }

  /** @param {PointerEvent} event */
  #pointOf(event) {
    const [left, top] = this.onScreen([0, 0]), [across, down] = this.scale, place = this.canvas.getBoundingClientRect();
    return [(event.clientX - place.left - left) / across, (event.clientY - place.top - top) / down];
  }

  /** @param {Point} point */
  #aim([x, y]) {
    this.#cursor = this.frame && [Math.min(Math.max(x, 0), this.frame.columns), Math.min(Math.max(y, 0), this.frame.rows)];
    this.redraw();
  }

  #place() {
    if (!this.#cursor || !this.#pen) return;
    if (this.#points.push(this.#cursor) === this.#pen.needs) this.#pen.finish(this.#points.splice(0));
    this.redraw();
  }

  /** @param {PointerEvent} pressed */
  #press(pressed) {
    const held = new AbortController(), isDrawing = this.#pen && pressed.button === 0;
    let last = pressed;
    this.canvas.setPointerCapture(pressed.pointerId);
    if (isDrawing) {
      this.#aim(this.#pointOf(pressed));
      this.#place();
    }
    this.canvas.addEventListener("pointermove", (event) => {
      const dx = event.clientX - last.clientX, dy = event.clientY - last.clientY;
      last = event;
      if (pressed.button === 1) this.pan(dx, dy);
      else if (pressed.button === 2) this.adjustWindow(dx, dy);
      else if (!isDrawing) this.drag(dx, dy, false);
      this.redraw();
    }, held);
    this.canvas.addEventListener("pointerup", (event) => {
      held.abort();
      if (isDrawing && this.#points.length && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > leastDrag) this.#place();
    }, held);
    this.canvas.addEventListener("pointercancel", () => held.abort(), held);
  }

  /** Reports whether the key was the stage's. @param {KeyboardEvent} event */
  #key({ key, shiftKey }) {
    const [dx, dy] = (arrows[key] ?? [0, 0]).map((step) => step * (shiftKey ? 10 : 1));
    if (!this.#pen) {
      if (dx || dy) this.drag(10 * dx, 10 * dy, true);
    } else if (key === "Escape") {
      this.#points = [];
    } else if (this.frame && (dx || dy || key === "Enter")) {
      const [x, y] = this.#cursor ?? [this.frame.columns / 2, this.frame.rows / 2];
      this.#aim([x + dx, y + dy]);
      if (key === "Enter") this.#place();
    }
    this.redraw();
    return Boolean(dx || dy || key === "Enter");
  }
}
