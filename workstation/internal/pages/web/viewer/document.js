// Shows a capture that is no image: a report, a PDF, a waveform or a presentation state.
import { h } from "../lib/dom.js";
import { count, sum } from "../lib/format.js";
import { banner, button, facts } from "../lib/widgets.js";
import { waveform } from "./waveform.js";

/**
 * @param {API.Document} document
 * @param {(uid: string) => (() => void) | undefined} [wayTo] Returns what shows an image that it names, if that is in the study.
 */
export function documentView({ title, facts: known = [], lines, pages = [], waveforms = [], presentation, not_shown = [] }, wayTo = () => undefined) {
  const images = presentation?.arrangements.flatMap((one) => one.images) ?? [], toFirst = images.map(({ uid }) => wayTo(uid)).find(Boolean);
  return h("article.document", {}, h("h2", {}, title), known.length > 0 && facts(...known.map(({ name, value }) => /** @type {[string, string]} */ ([name, value]))),
    not_shown.map((text) => banner("warn", "Not shown.", text)),
    presentation && h("p", {}, `This says how to show ${count(new Set(images.map(({ uid }) => uid)).size, "image")}, with ${count(sum(presentation.arrangements, (one) => one.graphics?.length ?? 0), "annotation")}. `,
      toFirst ? button("Show them", toFirst, "link") : "They are not among those that are open here."),
    pages.map(({ png, text }, i) => h("figure", {}, h("img", { src: `data:image/png;base64,${png}`, alt: `Page ${i + 1} of ${pages.length}`, draggable: "false" }),
      text && h("details", {}, h("summary", {}, `Text of page ${i + 1}`), h("pre", {}, text)))),
    waveforms.map(waveform), lines && outline(lines, wayTo));
}

/** @param {API.ReportLine[]} lines @param {(uid: string) => (() => void) | undefined} wayTo */
function outline(lines, wayTo) {
  const lists = [h("ul.report")];
  for (const { depth, name, value, heading, image } of lines) {
    if (depth === lists.length) lists.push(/** @type {Element} */ (lists[depth - 1].lastElementChild).appendChild(h("ul")));
    lists.length = depth + 1;
    const way = image && wayTo(image);
    lists[depth].append(h("li", {}, heading ? name && h("h3", {}, name) : [name && h("span.muted", {}, value ? `${name}: ` : name), way ? button(value, way, "link") : h("span", {}, value)]));
  }
  return lists[0];
}
