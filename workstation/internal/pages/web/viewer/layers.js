// What other captures of a study lay over its images: segmentations and presentation states.
import { fill, h } from "../lib/dom.js";
import { options } from "../lib/forms.js";
import { banner } from "../lib/widgets.js";
import { outlines, swatch } from "./labels.js";
import { between } from "./space.js";

/** @import { Frame, Loader } from "./loader.js" */
/** @import { Stage } from "./stage.js" */

const mostDrawn = 64;

/** @param {API.Source[] | undefined} sources @param {API.StudyInstance} instance @param {number} index */
const names = (sources, { uid }, index) => sources?.some((source) => source.uid === uid && (!source.frames || source.frames.includes(index + 1)));

/** @param {API.Segment} segment */
const tintOf = ({ number }) => 1 + (number + 239) % 240;

export class Layers {
  element = h("div.measures");
  /** The segmentations that are not drawn, by series. @type {Set<string>} */
  #hidden = new Set();
  /** The presentation state that was chosen for a series, by capture id; "" for none. @type {Map<string, string>} */
  #chosen = new Map();
  /** @type {Map<Frame, HTMLCanvasElement>} */
  #drawn = new Map();
  /** @type {WeakMap<API.Arrangement, WeakMap<Frame, Frame>>} */
  #arranged = new WeakMap();
  #listed = "";

  /** @param {API.Study} study @param {Loader} loader @param {() => void} changed */
  constructor(study, loader, changed) {
    this.study = study;
    this.loader = loader;
    this.changed = changed;
    this.segmentations = study.series.filter(({ modality }) => modality === "SEG");
    this.states = study.series.filter(({ modality }) => modality === "PR").flatMap(({ instances }) => instances);
  }

  /** @param {API.Series} series */
  #framesOf({ instances }) { return instances.flatMap(({ id }) => this.loader.contents.get(id)?.frames ?? []); }

  /** The states that name an image of a series, the oldest first. @param {API.Series} series */
  #statesOf(series) {
    const uids = new Set(this.states.length ? series.instances.map(({ uid }) => uid) : []);
    return this.states.map(({ id }) => ({ id, document: this.loader.contents.get(id)?.document }))
      .filter(({ document }) => document?.presentation?.arrangements.some(({ images }) => images.some(({ uid }) => uids.has(uid))));
  }

  /** @param {API.Series} series @param {string} state */
  choose(series, state) {
    this.#chosen.set(series.id, state);
    this.changed();
  }

  /** Returns how the chosen state, or else the last, shows a frame. @param {API.Series} series @param {API.StudyInstance} instance @param {number} index */
  arrangementOf(series, instance, index) {
    const chosen = this.#chosen.get(series.id), states = this.#statesOf(series).filter(({ id }) => chosen === undefined || id === chosen);
    return states.map(({ document }) => document?.presentation?.arrangements.find(({ images }) => names(images, instance, index))).findLast(Boolean);
  }

  /** Returns a frame as an arrangement has it. The image's own overlays stay, so that none is lost. @param {Frame} frame @param {API.Arrangement} arrangement */
  arranged(frame, arrangement) {
    const known = this.#arranged.get(arrangement) ?? new WeakMap(), { window, table, curve, inverted, shutter, overlays = [], not_applied = [] } = arrangement;
    const [slope, intercept] = arrangement.rescale ?? [frame.slope, frame.intercept];
    const greys = frame.encoding !== "rgb" && { slope, intercept, curve, inverted, ...(window || table) && { window, table, function: arrangement.function } };
    this.#arranged.set(arrangement, known);
    if (!known.has(frame)) {
      known.set(frame, {
        ...frame, ...greys, shutter, aspect: arrangement.aspect ?? frame.aspect, overlays: [...frame.overlays ?? [], ...overlays], not_applied: [...frame.not_applied ?? [], ...not_applied],
      });
    }
    return /** @type {Frame} */ (known.get(frame));
  }

  /** Returns where a segmentation's frame lies on an image, if it does. @param {Frame} mask @param {Frame} frame @param {API.StudyInstance} instance @param {number} index */
  #placed(mask, frame, instance, index) {
    if (!mask.segments || frame.segments) return undefined;
    return between(mask, frame) ?? (names(mask.sources, instance, index) && mask.columns === frame.columns && mask.rows === frame.rows ? new DOMMatrix() : undefined);
  }

  /** @param {Stage} stage @param {API.StudyInstance} instance @param {number} index @param {API.Arrangement | undefined} arrangement */
  draw(stage, instance, index, arrangement) {
    const { frame } = stage;
    if (!frame) return;
    for (const mask of this.segmentations.filter(({ id }) => !this.#hidden.has(id)).flatMap((series) => this.#framesOf(series))) {
      const placed = this.#placed(mask, frame, instance, index);
      if (placed) stage.lay(this.#outlineOf(mask), placed);
    }
    for (const graphic of stage.trimmed ? arrangement?.graphics ?? [] : []) drawGraphic(stage, graphic);
  }

  /** @param {Frame} mask */
  #outlineOf(mask) {
    let canvas = this.#drawn.get(mask);
    if (!canvas) {
      const tints = new Uint8Array(1 << 16);
      for (const segment of mask.segments ?? []) tints.fill(tintOf(segment), segment.least, segment.most + 1);
      if (this.#drawn.size === mostDrawn) this.#drawn.clear();
      this.#drawn.set(mask, (canvas = outlines(mask, Uint8Array.from(mask.values, (value) => tints[value]))));
    }
    return canvas;
  }

  /** Lists what can be laid over a series. @param {API.Series} series */
  list(series) {
    const { finished, queue, isFull } = this.loader, isWhole = isFull || finished === queue.length;
    if (this.#listed === (this.#listed = `${series.id} ${this.#chosen.get(series.id)} ${isWhole ? finished : Math.floor(Math.log2(finished))}`)) return;
    const states = this.#statesOf(series), hadFocus = this.element.contains(document.activeElement);
    /** @type {HTMLSelectElement} */
    const chooser = h("select", { "aria-label": "Presentation state", change: () => this.choose(series, chooser.value) },
      states.length > 1 && !this.#chosen.has(series.id) && h("option", {}, "The last for each image"),
      options([...states.map(({ id, document }) => /** @type {[string, string]} */ ([id, document?.title ?? ""])), ["", "None: as it was taken"]], this.#chosen.get(series.id) ?? "the first listed"));
    fill(this.element, states.length > 0 && [h("h2", {}, "Presentation state"), chooser],
      this.segmentations.length > 0 && [h("h2", {}, "Segmentations"), this.segmentations.map((segmentation) => this.#switchOf(segmentation, isWhole))]);
    if (hadFocus) chooser.focus();
  }

  /** @param {API.Series} segmentation @param {boolean} isWhole */
  #switchOf(segmentation, isWhole) {
    const masks = this.#framesOf(segmentation), segments = new Map(masks.flatMap((mask) => mask.segments ?? []).map((segment) => [segment.number, segment]));
    const images = !isWhole ? [] : this.study.series.flatMap(({ instances }) => instances)
      .flatMap((instance) => (this.loader.contents.get(instance.id)?.frames ?? []).map((frame, index) => ({ frame, instance, index })));
    const lost = isWhole ? masks.filter((mask) => !images.some(({ frame, instance, index }) => this.#placed(mask, frame, instance, index))).length : 0;
    const box = h("input", { type: "checkbox", checked: !this.#hidden.has(segmentation.id), change: () => {
      if (box.checked) this.#hidden.delete(segmentation.id);
      else this.#hidden.add(segmentation.id);
      this.changed();
    } });
    return [
      h("label.check", {}, box, h("span.legend", {}, segments.size ? [...segments.values()].map((segment) => swatch(tintOf(segment), segment.label)) : segmentation.description || "Segmentation")),
      lost > 0 && banner("warn", "Not drawn.", `Of its frames, ${lost} of ${masks.length} lie on no image that is loaded. Its own series shows them.`),
    ];
  }
}

/** @param {Stage} stage @param {API.Graphic} graphic */
function drawGraphic(stage, { points, filled, text }) {
  const { brush } = stage, path = new Path2D(), corners = points.map((point) => stage.onScreen(point)), [x, y] = corners[corners.length - 1];
  for (const corner of corners) path.lineTo(...corner);
  if (corners.length === 1 && !text) path.arc(x, y, 2, 0, 2 * Math.PI);
  Object.assign(brush, { font: "600 13px Inter, system-ui, sans-serif", lineJoin: "round", fillStyle: "#fff" });
  const lines = text?.split(/\r\n|\r|\n/) ?? [];
  Object.assign(brush, { strokeStyle: "#000", lineWidth: 3.5 }).stroke(path);
  lines.forEach((line, i) => (brush.strokeText(line, x + 2, y + 13 + 16 * i), brush.fillText(line, x + 2, y + 13 + 16 * i)));
  Object.assign(brush, { strokeStyle: "#fff", lineWidth: 1.5 }).stroke(path);
  if (filled) brush.fill(path);
}
