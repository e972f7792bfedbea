// Loads a study in an order that depends on the study alone, so that no request can say what is being looked at.
import { call, Refusal, request } from "../lib/api.js";
import { sum } from "../lib/format.js";

/** @typedef {API.Frame & { values: Uint8Array | Uint16Array | Int16Array | Float32Array }} Frame */
/** @typedef {{ frames: Frame[], plots?: API.Plot[], document?: API.Document, failure?: unknown }} Content */

const budgetBytes = 2 ** 30;
const requestsAtOnce = 3;

/** @type {Record<string, [new (buffer: ArrayBuffer) => Frame["values"], bytes: number]>} */
const encodings = { uint8: [Uint8Array, 1], uint16: [Uint16Array, 2], int16: [Int16Array, 2], float32: [Float32Array, 4], rgb: [Uint8Array, 3] };

const cutShort = { code: "cut_short", detail: "the image did not arrive completely", next: "open the study again; if it stops at the same place, the file is damaged" };
const tooLarge = { code: "too_large", detail: "the rest of this capture does not fit in the browser's memory", next: "open it in a desktop viewer, through the mount" };

/** @param {API.StudyInstance} instance */
export const isReadings = ({ kind }) => kind === "readings" || kind === "events";

/** @param {Response} response @returns {AsyncGenerator<Frame>} */
async function* framesOf(response) {
  const reader = /** @type {ReadableStream<Uint8Array<ArrayBuffer>>} */ (response.body).getReader();
  let rest = new Uint8Array();
  /** @param {number} length */
  async function take(length) {
    const bytes = new Uint8Array(length);
    for (let filled = 0; filled < length;) {
      const chunk = rest.length ? rest : (await reader.read().catch(() => undefined))?.value;
      if (!chunk) throw new Refusal(cutShort);
      const used = chunk.subarray(0, length - filled);
      bytes.set(used, filled);
      [filled, rest] = [filled + used.length, chunk.subarray(used.length)];
    }
    return bytes.buffer;
  }
  try {
    for (let index = 0, frames = 1; index < frames; index++) {
      /** @type {API.Frame} */
      const frame = JSON.parse(new TextDecoder().decode(await take(new DataView(await take(4)).getUint32(0, true))));
      const [Values, size] = encodings[frame.encoding];
      frames = frame.frames;
      yield { ...frame, values: new Values(await take(frame.rows * frame.columns * size)) };
    }
    await reader.read();
  } finally {
    reader.cancel().catch(() => {}); // it has failed already
  }
}

export class Loader {
  /** @type {Map<string, Content>} */
  contents = new Map();
  finished = 0;
  #started = 0;
  #bytes = 0;

  /** @param {API.StudyInstance[][]} series @param {AbortSignal} signal @param {() => void} onProgress */
  constructor(series, signal, onProgress) {
    // The first of each series comes early, for its thumbnail.
    this.queue = [...series.flatMap((instances) => instances.slice(0, 1)), ...series.flatMap((instances) => instances.slice(1))];
    this.signal = signal;
    this.onProgress = onProgress;
  }

  /** Whether loading has stopped for want of memory. */
  get isFull() { return this.#bytes >= budgetBytes && this.finished === this.#started && this.finished < this.queue.length; }

  /** Loads as much as fits, in the place of what was loaded before. */
  async loadNextPart() {
    this.contents.clear();
    this.#bytes = 0;
    const work = async () => {
      while (this.#started < this.queue.length && this.#bytes < budgetBytes && !this.signal.aborted) await this.#load(this.queue[this.#started++]);
    };
    await Promise.all(Array.from({ length: requestsAtOnce }, work));
  }

  /** @param {API.StudyInstance} instance */
  async #load(instance) {
    const content = /** @type {Content} */ ({ frames: [] }), options = { id: instance.id, signal: this.signal, background: true };
    this.contents.set(instance.id, content);
    try {
      if (isReadings(instance)) {
        content.plots = await call("GET /v1/captures/{id}/readings", options);
        this.#bytes += 4 * instance.size;
      } else if (!instance.frames) {
        content.document = await call("GET /v1/captures/{id}/document", options);
        this.#bytes += 4 * instance.size + sum(content.document.pages ?? [], ({ png }) => png.length);
      } else {
        for await (const frame of framesOf(await request("GET /v1/captures/{id}/frames", options))) {
          if ((this.#bytes += frame.values.byteLength + (frame.table?.levels.length ?? 0) + sum(frame.overlays ?? [], ({ bits }) => bits.length)) > 2 * budgetBytes) throw new Refusal(tooLarge);
          content.frames.push(frame);
          this.onProgress();
        }
      }
    } catch (error) {
      content.failure = error;
    }
    this.finished++;
    if (!this.signal.aborted) this.onProgress();
  }
}
