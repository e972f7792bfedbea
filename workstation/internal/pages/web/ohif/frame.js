// The page around OHIF. It has the watermark and the lock of our other pages, and its address names no study.
import { call, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { guard } from "../lib/guard.js";
import { askForStudy } from "./handover.js";

/** @param {string} uid */
function frameOf(uid) {
  const frame = h("iframe", { title: "OHIF viewer", src: `/ohif/app/viewer?${new URLSearchParams({ StudyInstanceUIDs: uid })}` });
  // What is done in the frame puts off the idle lock too.
  frame.addEventListener("load", () => {
    for (const type of ["pointerdown", "keydown", "wheel"]) frame.contentWindow?.addEventListener(type, () => dispatchEvent(new Event(type)), { capture: true, passive: true });
    frame.focus();
  });
  return frame;
}

try {
  Object.assign(session, await call("GET /v1/session"));
  const uid = await askForStudy();
  document.body.append(uid ? frameOf(uid) : h("main", {}, h("h1", {}, "No study is open"),
    h("p", {}, "Choose OHIF beside a study in the ", h("a", { href: "/#/worklist" }, "worklist"), ".")));
  guard();
} catch {
  location.replace("/");
}
