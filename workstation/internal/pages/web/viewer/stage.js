// A canvas that shows one frame, and turns the pointer and the keys into drags or into points on the image.
import { brushOf, fill, h } from "../lib/dom.js";
import { ownWindow, shade, trim } from "./shade.js";

/** @import { Frame } from "./loader.js" */
/** @typedef {number[]} Point In pixels of the image. */
/** @typedef {{ zoom: number, x: number, y: number, invert: boolean, turns: number, flipped: boolean, window?: number[] }} View Turns are quarters clockwise, and come before the flip. */
/** @typedef {{ needs: number, sketch: (points: Point[]) => void, finish: (points: Point[]) => void }} Pen */

/** @returns {View} */
export const newView = () => ({ zoom: 1, x: 0, y: 0, invert: false, turns: 0, flipped: false });

/** @type {Record<string, number[]>} */
const arrows = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };
const leastDrag = 4, mostZoom = 40, leastZoom = 0.25;

export class Stage {
  view = newView();
  /** @type {Frame | undefined} */
  frame;
  /** Shows square pixels whatever their true shape, as OCT devices do. */
  stretched = false;
  /** Shows the frame's shutter and overlays. A reviewer must see every pixel instead. */
  trimmed = false;
  /** Returns what moves a handle that is at this place on the screen, if there is one. @type {(place: number[]) => ((to: Point) => void) | undefined} */
  grab = () => undefined;
  /** Where the pointer is over the image. @type {(point: Point | undefined) => void} */
  hover = () => {};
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
  /** Where each pressed pointer is, by its id. @type {Map<number, number[]>} */
  #pressed = new Map();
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
    this.canvas.addEventListener("pointermove", (event) => (this.#pen ? this.#aim(this.#pointOf(event)) : this.hover(this.#pointOf(event))));
    this.canvas.addEventListener("pointerleave", ({ pointerType }) => pointerType === "touch" || this.hover(undefined));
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

  /** Screen pixels for each of the image's, along its rows and along its columns. */
  get scale() {
    const { columns = 1, rows = 1, aspect: own = 1 } = this.frame ?? {}, aspect = this.stretched ? Math.max(own, 1) : own;
    const across = this.view.zoom * this.#fitting(columns, rows * aspect);
    return [across, across * aspect];
  }

  /** @param {number} width @param {number} height */
  #fitting(width, height) {
    return this.view.turns % 2 ? Math.min(this.#size.width / height, this.#size.height / width) : Math.min(this.#size.width / width, this.#size.height / height);
  }

  /** From pixels of the image to those of the screen. */
  get matrix() {
    const { columns = 0, rows = 0 } = this.frame ?? {}, { x, y, turns, flipped } = this.view, [across, down] = this.scale;
    return new DOMMatrix().translate(this.#size.width / 2 + x, this.#size.height / 2 + y).scale(flipped ? -1 : 1, 1).rotate(90 * turns).scale(across, down).translate(-columns / 2, -rows / 2);
  }

  /** @param {Point} point @returns {[number, number]} */
  onScreen([x, y]) {
    const point = this.matrix.transformPoint({ x, y });
    return [point.x, point.y];
  }

  /** Draws a picture whose pixels are the image's, or that `placed` takes to them. @param {HTMLCanvasElement} picture */
  lay(picture, placed = new DOMMatrix()) {
    const { a, b, c, d, e, f } = this.matrix.multiply(placed);
    this.brush.save();
    this.brush.transform(a, b, c, d, e, f);
    this.brush.drawImage(picture, 0, 0);
    this.brush.restore();
  }

  /** The display's pixels for each of the image's. */
  get magnification() { return Math.min(...this.scale) * devicePixelRatio; }

  /** Shows each of the image's pixels on one of the display's. */
  actualSize() {
    this.#zoomBy(1 / this.magnification);
    const [x, y] = this.onScreen([0, 0]).map((at) => Math.round(at * devicePixelRatio) / devicePixelRatio - at);
    this.pan(x, y);
  }

  /** Fills the stage with a part of the image. @param {number[]} area */
  frameOn([left, top, width, height]) {
    Object.assign(this.view, { zoom: 1, x: 0, y: 0 });
    const [across, down] = this.scale;
    this.view.zoom = this.#fitting(width * across, height * down) || 1;
    const [x, y] = this.onScreen([left + width / 2, top + height / 2]);
    this.pan(this.#size.width / 2 - x, this.#size.height / 2 - y);
  }

  /** Turns the picture clockwise, as it is seen. */
  turn() {
    const { turns, flipped, x, y } = this.view;
    Object.assign(this.view, { turns: (turns + (flipped ? 3 : 1)) % 4, x: -y, y: x });
  }

  flip() { Object.assign(this.view, { flipped: !this.view.flipped, x: -this.view.x }); }

  /** @param {number} dx @param {number} dy */
  pan(dx, dy) { Object.assign(this.view, { x: this.view.x + dx, y: this.view.y + dy }); }

  /** @param {number} factor @param {number[]} [about] The place on the screen that stays still. */
  zoom(factor, about) {
    const { zoom } = this.view;
    this.#zoomBy(Math.min(Math.max(zoom * factor, Math.min(zoom, leastZoom)), Math.max(zoom, mostZoom)) / zoom, about);
  }

  /** @param {number} factor */
  #zoomBy(factor, about = [this.#size.width / 2, this.#size.height / 2]) {
    const { zoom, x, y } = this.view, dx = about[0] - this.#size.width / 2, dy = about[1] - this.#size.height / 2;
    if (Number.isFinite(factor)) Object.assign(this.view, { zoom: zoom * factor, x: dx + (x - dx) * factor, y: dy + (y - dy) * factor });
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
      const { window, invert } = this.view, from = [frame, invert, this.trimmed, window?.[0], window?.[1]];
      if (from.some((part, i) => part !== this.#shadedFrom[i])) {
        shade(this.#shaded, frame, window, invert);
        if (this.trimmed) trim(this.#shaded, frame);
      }
      this.#shadedFrom = from;
      // Shrinking by the nearest pixels alone would drop thin lines.
      brush.imageSmoothingQuality = this.magnification < 0.75 ? "high" : "low";
      this.lay(this.#shaded);
    }
    this.overlay();
    if (!frame || !this.#cursor) return;
    if (this.#points.length) this.#pen?.sketch([...this.#points, this.#cursor]);
    const [x, y] = this.onScreen(this.#cursor);
    Object.assign(brush, { strokeStyle: "#ffd54a", lineWidth: 1 }).stroke(new Path2D(`M${x - 9} ${y}h18M${x} ${y - 9}v18`));
  }

  /** @param {MouseEvent} event */
  placeOf({ clientX, clientY }) {
    const { left, top } = this.canvas.getBoundingClientRect();
    return [clientX - left, clientY - top];
  }

  /** @param {PointerEvent} event */
  #pointOf(event) {
    const { x, y } = this.matrix.inverse().transformPoint(new DOMPoint(...this.placeOf(event)));
    return [x, y];
  }

  /** @param {Point} point */
  #within([x, y]) { return [Math.min(Math.max(x, 0), this.frame?.columns ?? 0), Math.min(Math.max(y, 0), this.frame?.rows ?? 0)]; }

  /** @param {Point} point */
  #aim(point) {
    this.hover((this.#cursor = this.frame && this.#within(point)));
    this.redraw();
  }

  #place() {
    if (!this.#cursor || !this.#pen) return;
    if (this.#points.push(this.#cursor) === this.#pen.needs) this.#pen.finish(this.#points.splice(0));
    this.redraw();
  }

  /** @param {PointerEvent} pressed */
  #press(pressed) {
    const held = new AbortController(), { pointerId: id, button } = pressed, start = this.placeOf(pressed), isFirst = this.#pressed.set(id, start).size === 1;
    const move = isFirst && button === 0 && !this.#points.length && !this.#pen ? this.grab(start) : undefined;
    const isDrawing = this.#pen && isFirst && button === 0;
    let hasPinched = !isFirst;
    this.canvas.setPointerCapture(id);
    this.hover(this.#pointOf(pressed));
    // A finger places its first point once it moves or lifts, since it may be the start of a pinch.
    let first = isDrawing ? this.#pointOf(pressed) : undefined;
    const begin = () => {
      if (first && !hasPinched) (this.#aim(first), this.#place());
      first = undefined;
    };
    if (pressed.pointerType !== "touch") begin();
    if (!isFirst) this.#points = [];
    this.canvas.addEventListener("pointermove", (event) => {
      const from = this.#pressed.get(id), to = this.placeOf(event), other = [...this.#pressed].find(([each]) => each !== id)?.[1];
      if (event.pointerId !== id || !from) return;
      const dx = to[0] - from[0], dy = to[1] - from[1];
      this.#pressed.set(id, to);
      hasPinched ||= Boolean(other);
      begin();
      if (other) this.#pinch(other, from, to);
      else if (move) move(this.#within(this.#pointOf(event)));
      else if (button === 1) this.pan(dx, dy);
      else if (button === 2) this.adjustWindow(dx, dy);
      else if (!isDrawing && !hasPinched) this.drag(dx, dy, false);
      this.redraw();
    }, held);
    /** @param {PointerEvent} event */
    const release = (event) => {
      if (event.pointerId !== id) return;
      held.abort();
      hasPinched ||= this.#pressed.size > 1 || event.type === "pointercancel";
      this.#pressed.delete(id);
      begin();
      if (isDrawing && !hasPinched && this.#points.length && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > leastDrag) {
        this.#aim(this.#pointOf(event));
        this.#place();
      }
    };
    for (const type of /** @type {const} */ (["pointerup", "pointercancel"])) this.canvas.addEventListener(type, release, held);
  }

  /** Keeps the image under both fingers as one of them moves. @param {number[]} still @param {number[]} from @param {number[]} to */
  #pinch(still, from, to) {
    const reach = (/** @type {number[]} */ [x, y]) => Math.max(Math.hypot(x - still[0], y - still[1]), 1);
    this.zoom(reach(to) / reach(from), [(still[0] + from[0]) / 2, (still[1] + from[1]) / 2]);
    this.pan((to[0] - from[0]) / 2, (to[1] - from[1]) / 2);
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
      const step = new DOMMatrix().rotate(-90 * this.view.turns).transformPoint({ x: this.view.flipped ? -dx : dx, y: dy });
      this.#aim([x + step.x, y + step.y]);
      if (key === "Enter") this.#place();
    }
    this.redraw();
    return Boolean(dx || dy || key === "Enter");
  }
}
