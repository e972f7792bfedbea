// Photos, from the tablet's camera until the workstation has them.
import { call, link, Refusal, sentence } from "./api.js";
import { ask, button, byId, card, clock, draw, field, make, tick, titled } from "./parts.js";

/**
 * A photo that the edge has not acknowledged. Its session is the one that was on the screen when the button was pressed.
 * @typedef {{ session: string, capture_type: string, mm_per_pixel: string }} Intent
 * @typedef {{ file: File, intent: Intent, picture: HTMLCanvasElement, taken: string, sending: boolean, refusal?: Refusal }} Unsent
 */

/** @type {Set<Unsent>} */
export const unsent = new Set();
/** Small pictures of the open session's photos, by capture. @type {Map<string, HTMLCanvasElement>} */
export const pictures = new Map();

/** @param {string} session */
export const unsentOf = (session) => [...unsent].filter((photo) => photo.intent.session === session).length;

/** @param {string} session */
export function photoControls(session) {
  const types = [["macroscopic", "Macroscopic"], ["dermoscopic", "Dermoscopic"], ["other", "Other"]];
  const scale = field("Millimetres per pixel, if known", "mm_per_pixel", { type: "number", min: "0.001", max: "1", step: "any" });
  const settings = make("form", { onsubmit: (event) => event.preventDefault() }, make("fieldset", "", make("legend", "", "Type of the next photos"),
    make("div", "row", ...types.map(([value, label], i) => tick(label, "capture_type", { type: "radio", value, checked: i === 0 })))));
  const typeNow = () => String(new FormData(settings).get("capture_type"));
  settings.onchange = () => (typeNow() === "dermoscopic" ? scale.isConnected || settings.append(scale) : scale.remove());
  const pick = (/** @type {string} */ id) => {
    if (!settings.reportValidity()) return;
    const input = /** @type {HTMLInputElement} */ (byId(id));
    const intent = { session, capture_type: typeNow(), mm_per_pixel: String(new FormData(settings).get("mm_per_pixel") ?? "") };
    input.onchange = () => {
      for (const file of input.files ?? []) unsent.add({ file, intent, picture: pictureOf(file), taken: new Date().toISOString(), sending: false });
      input.value = "";
      link.refresh();
    };
    input.click();
  };
  return [settings, make("div", "pair", button("Take a photo", () => pick("camera"), "main big"), button("Upload photos", () => pick("files"), "big"))];
}

/** One photo is decoded at a time, since each takes a tablet tens of megabytes. @type {Promise<unknown>} */
let decoding = Promise.resolve();

/** @param {File} file */
function pictureOf(file) {
  const canvas = make("canvas", { width: 1, height: 1 });
  decoding = decoding.then(() => createImageBitmap(file, { resizeWidth: 160, resizeQuality: "medium" })).then((bitmap) => {
    Object.assign(canvas, { width: bitmap.width, height: bitmap.height }).getContext("2d")?.drawImage(bitmap, 0, 0);
    bitmap.close();
  }, () => {}); // the workstation says what is wrong with it
  return canvas;
}

/** These mend by themselves: the edge comes back, or someone signs in. @param {Unsent} photo */
const isDue = ({ refusal }) => !refusal || refusal.status === 0 || refusal.status === 401 || refusal.code === "upload_cut";

/** Sends the next photo that is due, unless one is on its way. Call it whenever the edge has answered. @param {string | undefined} open The open session. */
export async function sendNext(open) {
  // The edge would refuse these too, but a browser that is still sending a large file may not hear why.
  for (const late of unsent) {
    if (!late.sending && ![open, "none"].includes(late.intent.session)) late.refusal = new Refusal({ status: 409, code: "session_not_open", detail: "", next: "" });
  }
  const photo = [...unsent].find(isDue);
  if (!photo || [...unsent].some((other) => other.sending)) return;
  photo.sending = true;
  try {
    const { captures } = /** @type {{ captures: string[] }} */ (await call(`POST /v1/photos?${new URLSearchParams(photo.intent)}`, photo.file));
    unsent.delete(photo);
    if (link.token) pictures.set(captures[0], photo.picture);
    link.refresh();
  } catch (error) {
    photo.refusal = /** @type {Refusal} */ (error);
    // To the back, so that one that keeps failing holds up no other.
    if (unsent.delete(photo)) unsent.add(photo);
  }
  photo.sending = false;
}

/** @param {Unsent} photo @param {string | undefined} open */
function unsentRow(photo, open) {
  const again = (session = photo.intent.session) => {
    Object.assign(photo, { refusal: undefined, intent: { ...photo.intent, session } });
    return link.refresh();
  };
  const hasEnded = photo.refusal?.code === "session_not_open";
  const why = hasEnded ? "Its session has ended, and it will join no other patient. Without a patient, it waits on the workstation for a clinician to name them."
    : photo.refusal?.message ?? "It is being sent, or will be as soon as the edge answers.";
  return make("li", "row", photo.intent.session === open && photo.picture, titled(`Photo of ${clock(photo.taken)}`, why), make("span", "badge bad", "Only on this tablet"),
    photo.refusal && make("div", "row",
      hasEnded ? button("Send without a patient", () => again("none"), "main") : !isDue(photo) && button("Try again", () => again()),
      button("Discard", () => ask("Discard this photo?", "Discard it", async () => unsent.delete(photo), make("p", "", "No copy of it is on the edge.")), "stop")));
}

/** @param {string | undefined} open The open session. */
export function drawUnsent(open) {
  draw("unsent", [open, [...unsent].map((photo) => [photo.taken, photo.refusal?.code])], () =>
    [unsent.size > 0 && card("Not safe yet: keep this page open", make("ul", "list", ...[...unsent].map((photo) => unsentRow(photo, open))))]);
}

/** @param {import("./api.js").State} state @param {boolean} isShown */
export function drawCaptures({ session, captures, refused }, isShown) {
  draw("captures", isShown && [session?.id, captures, pictures.size], () => [isShown && captures.length > 0 &&
    card(session ? "Captures" : "Captures of the last session", make("ul", "list", ...captures.toReversed().map(({ capture, taken, what, where, tone }) =>
      make("li", "row", session && pictures.get(capture), titled(what, clock(taken)), make("span", `badge ${tone}`, where)))))]);
  draw("refused", isShown && refused, () => [isShown && refused.length > 0 &&
    card("What the workstation could not use", make("ul", "list", ...[...Map.groupBy(refused, ({ reason }) => reason.why).values()].map(([{ taken, reason }, ...more]) =>
      make("li", "row", titled(sentence(reason.why), sentence(reason.next)), make("small", "", `${more.length ? `${more.length + 1} captures, the last at ` : ""}${clock(taken)}`)))))]);
}
