// A contact sheet: every frame of some held captures, with the masks that the gate would paint.
import { brushOf, fill, h } from "../lib/dom.js";
import { shade } from "./shade.js";

/** @import { Loader } from "./loader.js" */
/**
 * A capture under review. Which of its frames were shown with their masks stays in the page.
 * @typedef {object} Held
 * @property {API.StudyInstance} instance @property {string} label @property {number[][]} drawn @property {Set<number>} shown
 * @property {API.MaskPreview} [preview] @property {unknown} [failure] @property {AbortController} [asked]
 */

const tileSide = 512;
/** How much of a tile must be in view. */
const mostOfIt = 0.9;

/** @param {API.Series} series @returns {Held[]} */
export const heldIn = (series) => series.instances
  .map((instance, i) => ({ instance, label: `${series.description || series.modality}, capture ${i + 1}`, drawn: [], shown: new Set() }))
  .filter(({ instance }) => instance.state === "held" || instance.image_held);

/** @param {Held} held */
export const reasonOf = ({ instance }) => instance.reason ?? instance.image_held;

/** The reviewer's own boxes show at once, and the gate's once it has looked. @param {Held} held */
export const boxesOf = ({ drawn, preview }) => [...drawn.map((box) => ({ rule: "drawn", box })), ...(preview?.masks ?? []).filter(({ rule }) => rule !== "drawn")];

/** @param {Held} held */
export const unshown = ({ instance, shown }) => (instance.frames || 1) - shown.size;

/** Reports whether the gate would release it, and the reviewer has been shown all of it. @param {Held} held */
export const mayApprove = (held) => Boolean(held.preview && !held.preview.still_held && !held.asked && !unshown(held));

export class Sheet {
  /** @type {Map<Element, { held: Held, index: number, canvas: HTMLCanvasElement, ratio?: number, drawnWith?: string }>} */
  #tiles = new Map();
  /** Only the tiles in view keep their pixels. @type {Set<Element>} */
  #inView = new Set();
  #shaded = h("canvas");
  #isDue = false;

  /** @param {Loader} loader @param {AbortSignal} signal @param {() => void} onShown */
  constructor(loader, signal, onShown) {
    this.loader = loader;
    this.onShown = onShown;
    this.watcher = new IntersectionObserver((changes) => {
      for (const { target, isIntersecting, intersectionRatio } of changes) {
        const tile = this.#tiles.get(target);
        if (!tile) continue;
        tile.ratio = intersectionRatio;
        if (isIntersecting) this.#inView.add(target);
        else if (this.#inView.delete(target)) [tile.canvas.width, tile.drawnWith] = [0, undefined];
      }
      this.redraw();
    }, { threshold: [0, mostOfIt] });
    signal.addEventListener("abort", () => this.watcher.disconnect());
  }

  /** @param {Held} held @param {(index: number) => unknown} choose */
  tilesOf(held, choose) {
    const { frames = 0 } = held.instance;
    return Array.from({ length: frames }, (_, index) => {
      const canvas = h("canvas", { width: 0 }), caption = frames > 1 ? `${held.label}, frame ${index + 1}` : held.label;
      const element = h("button.tile", { type: "button", click: () => choose(index) }, canvas, h("span.state"), h("span.caption", {}, caption));
      this.#tiles.set(element, { held, index, canvas });
      this.watcher.observe(element);
      return element;
    });
  }

  redraw() {
    if (!this.#isDue) requestAnimationFrame(() => this.#draw());
    this.#isDue = true;
  }

  #draw() {
    this.#isDue = false;
    let isNews = false;
    for (const element of this.#inView) {
      const tile = this.#tiles.get(element);
      if (!tile) continue;
      const { held, index, canvas, ratio = 0 } = tile, content = this.loader.contents.get(held.instance.id), frame = content?.frames[index];
      fill(element.children[1], !frame && (content?.failure ? "It cannot be shown" : this.loader.isFull ? "No more fit in memory" : "Loading"));
      if (!frame) continue;
      const boxes = boxesOf(held).map(({ box }) => box);
      if (tile.drawnWith !== (tile.drawnWith = JSON.stringify(boxes))) this.#paint(canvas, frame, boxes);
      if (held.preview && ratio >= mostOfIt && held.shown.size < held.shown.add(index).size) isNews = true;
    }
    if (isNews) this.onShown();
  }

  /** @param {HTMLCanvasElement} canvas @param {import("./loader.js").Frame} frame @param {number[][]} boxes */
  #paint(canvas, frame, boxes) {
    const { columns, rows, aspect = 1 } = frame, across = tileSide / Math.max(columns, rows * aspect), brush = brushOf(canvas);
    shade(this.#shaded, frame);
    Object.assign(canvas, { width: Math.ceil(columns * across), height: Math.ceil(rows * aspect * across) });
    brush.scale(across, across * aspect);
    Object.assign(brush, { imageSmoothingQuality: "high", fillStyle: "#000", strokeStyle: "#5eead4", lineWidth: 1.5 / across }).drawImage(this.#shaded, 0, 0, columns, rows);
    for (const [x, y, width, height] of boxes) {
      brush.fillRect(x, y, width, height);
      brush.strokeRect(x, y, width, height);
    }
  }
}
