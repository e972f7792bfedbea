// Plays a recording a piece at a time, so that the browser never has its file.
import { request } from "./api.js";
import { h } from "./dom.js";
import { button, notify, trouble } from "./widgets.js";

/** @param {number} seconds */
export const clock = (seconds) => `${Math.floor(seconds / 60)}:${String(Math.floor(seconds % 60)).padStart(2, "0")}`;

const pieceSeconds = 10;

/** @param {string} id @param {number} length In seconds. @param {AbortSignal} signal */
export function player(id, length, signal) {
  /** What is playing, if anything is. @type {AudioContext | undefined} */
  let output;
  const slider = h("input", { type: "range", min: 0, max: length, step: "any", value: 0, "aria-label": "Place in the recording", input: pause });
  const time = h("span", { role: "timer" }), toggle = button("Play", () => (output ? pause() : play(slider.valueAsNumber < length - 0.1 ? slider.valueAsNumber : 0)), "primary");

  function show() {
    time.textContent = slider.ariaValueText = `${clock(slider.valueAsNumber)} of ${clock(length)}`;
    toggle.textContent = output ? "Pause" : "Play";
  }
  function pause() {
    output?.close();
    output = undefined;
    show();
  }
  /** @param {number} from */
  function play(from) {
    pause();
    const own = (output = new AudioContext());
    follow(own, from).catch((error) => output === own && notify(trouble(error))).then(() => output === own && pause());
  }
  /** Keeps a piece ahead of the ear. Only the first puts off the idle lock. @param {AudioContext} own @param {number} from */
  async function follow(own, from) {
    let next = from, origin = NaN;
    for (let place = from; output === own && place < length; await new Promise((wake) => setTimeout(wake, 100))) {
      if (next < length && next - place < pieceSeconds / 2) {
        const response = await request("GET /v1/recordings/{id}/sound", { id, query: { from: next }, signal, background: next > from });
        const buffer = await own.decodeAudioData(await response.arrayBuffer());
        if (output !== own) return;
        // The first piece, or one that came late, starts now.
        if (!(origin + next >= own.currentTime)) origin = own.currentTime - next;
        const source = new AudioBufferSourceNode(own, { buffer });
        source.connect(own.destination);
        source.start(origin + next);
        next += pieceSeconds;
      }
      slider.valueAsNumber = place = own.currentTime - origin;
      show();
    }
  }
  signal.addEventListener("abort", pause);
  document.addEventListener("visibilitychange", pause, { signal });
  show();
  return { controls: h("div.player", {}, toggle, slider, time), play };
}
