// A finding's photos side by side over time, and attaching one.
import { address, call, request } from "../lib/api.js";
import { fill, h, svg } from "../lib/dom.js";
import { day } from "../lib/format.js";
import { ask, confirmed, input, select } from "../lib/forms.js";
import { amount, researchOnly } from "../lib/measures.js";
import { open } from "../lib/screen.js";
import { actions, badge, button, card, note, trouble } from "../lib/widgets.js";
import { viewer } from "../viewer/viewer.js";
import { sizeOf } from "./finding.js";

const corners = /** @type {const} */ (["bbox_x1", "bbox_y1", "bbox_x2", "bbox_y2"]);
const whyGone = { destroyed: "The photo has been destroyed.", other_patient: "The photo is another patient's." };
const photosOffered = 12;

/** @param {string | undefined} id @param {string} name */
const pictureOf = (id, name) => address("GET /v1/captures/{id}/derivatives/{name}", { id, name });

/** @param {(number | undefined)[]} box */
const outline = ([x1, y1 = 0, x2 = 0, y2 = 0]) => svg("svg", { viewBox: "0 0 1 1", preserveAspectRatio: "none", "aria-hidden": true },
  x1 !== undefined && svg("rect", { x: Math.min(x1, x2), y: Math.min(y1, y2), width: Math.abs(x2 - x1), height: Math.abs(y2 - y1) }));

/** @param {API.Finding} finding @param {API.Finding[]} line @param {API.Person} person */
export async function photosCard(finding, line, person) {
  const photos = line.flatMap((of) => of.images.map((image) => ({ image, of }))).toSorted((a, b) => (a.image.captured_at ?? "").localeCompare(b.image.captured_at ?? ""));
  const figures = await Promise.all(photos.map(({ image, of }) => figureOf(image, of, of.id === finding.id)));
  return card("Photos over time", figures.length ? [note(`${researchOnly} They are of the photo's largest lesion, whatever the box.`), h("div.photos", {}, figures)]
    : h("p.empty", {}, "No photo is attached."), button("Attach a photo", () => attach(finding, person)));
}

/** @param {API.Attachment} image @param {API.Finding} of @param {boolean} isOwn */
async function figureOf(image, of, isOwn) {
  const { capture_id: id, study_id: study, unavailable } = image, when = day(image.captured_at ?? image.created_at), size = sizeOf(of);
  const measures = id && await call("GET /v1/captures/{id}/measures", { id }).then((found) => h("dl", {},
    found.measures.filter(({ method }) => method === "lesion_outline").map((m) => h("div", {}, h("dt", {}, m.label), h("dd", {}, amount(m.value, m.unit))))), trouble);
  return h("figure", {}, h("figcaption.actions", {}, h("h3", {}, when), !isOwn && badge("", "Another visit")),
    unavailable ? h("p.empty", {}, whyGone[/** @type {"destroyed"} */ (unavailable)])
      : h("div.boxed", {}, h("img", { src: pictureOf(id, "web"), alt: `Photo of ${when}`, draggable: "false" }), outline(corners.map((name) => image[name]))),
    size && h("p", {}, h("span.muted", {}, "The clinician's measure: "), size), measures,
    actions(study && button("View", () => open(viewer(study))), isOwn && confirmed("Detach", "Take this photo from the finding?", "The photo itself stays with the patient.",
      () => call("DELETE /v1/findings/{id}/images/{image_id}", { id: of.id, image_id: image.image_id }))));
}

/** The patient's latest photos, plain or DICOM. @param {API.Person} person */
async function photosOf(person) {
  const { items } = await call("POST /v1/studies/search", { body: { patient: person.id, limit: 100 } });
  const dated = new Map(items.filter(({ modalities }) => modalities.some((m) => /^(DMS|XC)$/i.test(m))).map(({ id, date }) => [id, date]));
  return person.captures.filter(({ kind, study, reason }) => reason?.code !== "quarantined" && (kind === "photo" || dated.has(study ?? ""))).toReversed().slice(0, photosOffered)
    .map(({ id, study, taken }) => ({ id, when: day(dated.get(study ?? "") ?? taken) }));
}

/** A picture to drag a box on, and the same box as fields. */
function boxFields() {
  const fields = ["Left", "Top", "Right", "Bottom"].map((label, i) => input(corners[i], `${label}, %`, { type: "number", min: 0, max: 100, step: "any" }));
  const edges = fields.map((field) => /** @type {HTMLInputElement} */ (field.querySelector("input"))), picture = h("img", { alt: "The chosen photo", draggable: "false" });
  /** @param {PointerEvent} event */
  function placeOf({ clientX, clientY }) {
    const { x, y, width, height } = picture.getBoundingClientRect();
    return [(clientX - x) / width, (clientY - y) / height].map((share) => Math.round(1000 * Math.min(1, Math.max(0, share))) / 10);
  }
  let start = [0, 0];
  const draw = () => fill(frame, picture, outline(edges.map(({ value }) => (value ? Number(value) / 100 : undefined))));
  /** @type {HTMLElement} */
  const frame = h("div.boxed.drawing", {
    hidden: true,
    pointerdown: (/** @type {PointerEvent} */ event) => (frame.setPointerCapture(event.pointerId), start = placeOf(event)),
    pointermove: (/** @type {PointerEvent} */ event) => {
      if (!frame.hasPointerCapture(event.pointerId)) return;
      const [x, y] = placeOf(event);
      [Math.min(x, start[0]), Math.min(y, start[1]), Math.max(x, start[0]), Math.max(y, start[1])].forEach((value, i) => (edges[i].value = String(value)));
      draw();
    },
  });
  /** @param {string} source */
  function show(source) {
    [picture.src, frame.hidden] = [source, false];
    for (const edge of edges) edge.value = "";
    draw();
  }
  return { show, fields: [frame, h("div.edges", { input: draw }, fields)] };
}

/** @param {API.Finding} finding @param {API.Person} person */
async function attach(finding, person) {
  const known = await photosOf(person), box = boxFields();
  /** @param {Event} event */
  function preview({ target }) {
    const reader = new FileReader(), file = /** @type {HTMLInputElement} */ (target).files?.[0];
    reader.addEventListener("load", () => box.show(String(reader.result)));
    if (file) reader.readAsDataURL(file);
  }
  ask({
    title: "Attach a photo", about: "Choose one of the patient's, or send a new one. If it shows more than this finding, drag a box around the finding.", verb: "Attach", wide: true,
    fields: [
      known.length > 0 && h("fieldset.thumbnails", {}, h("legend", {}, "The patient's photos"), known.map(({ id, when }) =>
        h("label", {}, h("img", { src: pictureOf(id, "thumbnail"), alt: "" }), h("span.check", {}, h("input", { type: "radio", name: "capture", value: id, change: () => box.show(pictureOf(id, "web")) }), when)))),
      h("div.columns", {}, input("file", "A new photo", { type: "file", accept: "image/jpeg,image/png,image/heic", change: preview, required: !known.length }),
        select("capture_type", "Its type", ["dermoscopic", "macroscopic", "other"])),
      box.fields,
    ],
    run: async (answers) => {
      let image = answers.text("capture");
      if (answers.file("file").size) {
        ({ image_id: image } = await call("POST /v1/images:initiate", { body: { case_id: finding.case_id, capture_type: answers.text("capture_type") } }));
        await request("PUT /v1/images/{id}/content", { id: image, file: answers.file("file") });
      }
      if (!image) return "No photo was chosen.";
      const edges = corners.filter((name) => answers.text(name)).map((name) => [name, Number(answers.text(name)) / 100]);
      await call("POST /v1/findings/{id}/images/{image_id}", {
        id: finding.id, image_id: image,
        body: { ...Object.fromEntries(edges), bbox_source: edges.length ? "human_annotation" : "", revision: finding.images.find(({ capture_id }) => capture_id === image)?.revision },
      });
      return "The photo is attached.";
    },
  });
}
