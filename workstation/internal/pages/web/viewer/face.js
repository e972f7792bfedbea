// A reviewer's desk for a series that shows a face: its surface before and after defacing, and one decision for all of it.
import { call } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { count, sentence } from "../lib/format.js";
import { ask, checkbox } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { actions, banner, button, facts, trouble } from "../lib/widgets.js";
import { showJourney } from "../screens/journey.js";
import { studyHeading, viewer } from "./viewer.js";

const faceReasons = ["head_volume", "face_unchecked", "deface_unsure"];

/** Returns the captures that wait for a decision about the face of their series. One slice has no surface. @param {API.Series} series */
export function heldForFace({ instances }) {
  const held = instances.filter(({ image_held }) => faceReasons.includes(image_held?.code ?? ""));
  return held.reduce((frames, instance) => frames + (instance.frames ?? 0), 0) > 1 ? held : [];
}

/** @param {string | undefined} png @param {string} alt @param {string} otherwise */
const rendering = (png, alt, otherwise) => (png ? h("img", { src: `data:image/png;base64,${png}`, alt, draggable: "false" }) : h("div.message", {}, otherwise));

/**
 * @param {API.Study} study @param {API.Series} series @param {AbortSignal} signal
 * @param {object} next
 * @param {(decided: number) => Promise<unknown>} next.onwards @param {() => unknown} next.bySlice
 */
export function faceDesk(study, series, signal, { onwards, bySlice }) {
  const held = heldForFace(series), { id, image_held: reason } = held[0];
  const why = h("div", {}, banner("warn", "The series is held.", sentence(reason?.why ?? "")));
  const [before, after] = [0, 1].map(() => h("div.stage", {}, rendering(undefined, "", "Drawing the surface")));
  const decision = h("div.decision");

  /** @param {string} word @param {Omit<Parameters<typeof ask>[0], "run">} question @param {string} outcome */
  const decide = (word, question, outcome) => () => ask({
    ...question, stay: true,
    run: async () => {
      await call("POST /v1/captures/{id}/face", { id, body: { decision: word, held: held.length } });
      await onwards(held.length);
      return outcome;
    },
  });
  const deface = decide("deface", {
    title: "Remove the face?", verb: "Remove the face",
    about: "The copy in Ring 2 gets this cut, and so does any slice that arrives later. The original stays whole in Ring 1.",
    fields: checkbox("looked", "I see no eye, nose, mouth or ear in the picture after the cut", { required: true }),
  }, "The gate is removing the face.");
  const release = decide("release", {
    title: "Approve the series as it is?", verb: "Approve", danger: true,
    about: "Nothing is cut. Whoever has its images or tissue maps in Ring 2 can draw the same surface.",
    fields: checkbox("looked", "It shows no face, or the face may be shared", { required: true }),
  }, "The series is approved.");
  const reject = decide("reject", {
    title: "Reject permanently?", verb: "Reject", danger: true,
    about: "These images and tissue maps stay in Ring 1, where clinicians can still view them, and so do those of any slice that arrives later.",
  }, "The series is rejected.");

  /** @param {API.FacePreview} [preview] */
  const offer = (preview) => fill(decision, button("Remove the face", deface, "primary", { disabled: !preview?.after }),
    actions(button("Reject", reject, "danger"), button("Approve as it is", release, "", { disabled: !preview })));
  offer();
  call("GET /v1/captures/{id}/face", { id, signal }).then((preview) => {
    fill(before, rendering(preview.before, "The surface of the series from its right, its front and its left", "These slices give no surface. Look at them in the viewer."));
    fill(after, rendering(preview.after, "The same surface with the face removed", sentence(preview.unsure?.why ?? "")));
    offer(preview);
  }, (failure) => {
    if (signal.aborted) return;
    why.append(trouble(failure));
    for (const stage of [before, after]) fill(stage);
  });

  return h("div.desk.dark", {}, studyHeading(study, button("Open in the viewer", () => open(viewer(study.id)))), why,
    h("div.pair.surfaces", {}, h("section", {}, h("h2", {}, "Before", h("span.muted", {}, "From the patient's right, front and left")), before),
      h("section", {}, h("h2", {}, "After", h("span.muted", {}, "The cut keeps clear of the brain. The hollows in it are sinuses and ear canals")), after)),
    h("div.record", {}, h("h2", {}, "Series"),
      facts(["Description", series.description], ["Modality", series.modality], ["Held", `${held.length} of ${count(series.instances.length, "capture")}`]),
      h("div.verdicts", {}, actions(button("Timeline", () => showJourney(id)), button("Review slice by slice", bySlice)), decision)));
}
