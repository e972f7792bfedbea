// A study that is open in the viewer, with all that is loaded for it.
import { sum, words } from "../lib/format.js";
import { opened } from "../lib/navigation.js";
import { notify, trouble } from "../lib/widgets.js";
import { Headers } from "./attributes.js";
import { Layers } from "./layers.js";
import { Loader } from "./loader.js";
import { Measures } from "./measures.js";
import { StudyRecord } from "./record.js";

/** @param {API.StudyInstance[]} instances */
export const lengthOf = (instances) => sum(instances, ({ frames }) => frames ?? 1);

/** @param {API.Series} series */
export const titleOf = (series) => series.description || (series.uid ? `${series.modality} series ${series.number ?? ""}` : words(series.modality));

export class OpenStudy {
  #closed = new AbortController();

  /**
   * @param {API.Study} study @param {AbortSignal} left
   * @param {{ update: () => void, progress: () => void, goTo: (mark: API.Mark) => void, drawAgain: (mark: API.Mark) => void }} viewer
   */
  constructor(study, left, viewer) {
    const signal = AbortSignal.any([left, this.#closed.signal]);
    opened.add(study.id);
    this.study = study;
    this.loader = new Loader(study.series.map(({ instances }) => instances), signal, viewer.progress);
    this.measures = new Measures(study, signal, viewer.update);
    this.layers = new Layers(study, this.loader, viewer.update);
    this.headers = new Headers(study.series.flatMap(({ instances }) => instances), signal);
    this.record = new StudyRecord(study, { ...viewer, redraw: viewer.update }, [this.layers.element, this.measures.element]);
    this.loader.loadNextPart().then(() => this.measures.load()).then(() => signal.aborted || viewer.progress());
    this.record.load().catch((error) => notify(trouble(error)));
  }

  close() { this.#closed.abort(); }

  /** Returns the series of the first capture that is the wanted one, and its position there. @param {(instance: API.StudyInstance) => boolean} isWanted */
  find(isWanted) {
    const series = this.study.series.find(({ instances }) => instances.some(isWanted));
    return series && { series, position: lengthOf(series.instances.slice(0, series.instances.findIndex(isWanted))) };
  }
}
