// The headers of a study's captures. Once one is asked for, all are loaded in a fixed order, so that no request says which.
import { call } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { count, number } from "../lib/format.js";
import { input, tell } from "../lib/forms.js";
import { note, table, trouble } from "../lib/widgets.js";

const requestsAtOnce = 3, mostListed = 1000, longestIndent = 8;

export class Headers {
  /** As JSON, which takes far less memory. @type {Map<string, Promise<string>>} */
  #all = new Map();

  /** @param {API.StudyInstance[]} instances @param {AbortSignal} signal */
  constructor(instances, signal) {
    this.instances = instances;
    this.signal = signal;
  }

  #load() {
    /** @type {Promise<unknown>[]} */
    const lanes = Array(requestsAtOnce).fill(Promise.resolve());
    this.instances.forEach(({ id }, i) => {
      const header = lanes[i % requestsAtOnce].then(() => call("GET /v1/captures/{id}/attributes", { id, signal: this.signal, background: true })).then(JSON.stringify);
      lanes[i % requestsAtOnce] = header.catch(() => {}); // it is told to whoever asks for this one
      this.#all.set(id, header);
    });
  }

  /** @param {API.StudyInstance} instance */
  async show({ id }) {
    if (!this.#all.size) this.#load();
    const list = h("div.attributes", { "aria-busy": true }, note("Loading. Attributes arrive in a fixed order.")), search = input("search", "Search names, tags and values", { type: "search" });
    tell("Attributes", [search, list], "wide");
    search.querySelector("input")?.focus();
    try {
      /** @type {API.Attributes} */
      const header = JSON.parse(await this.#all.get(id) ?? ""), draw = () => fill(list, listOf(header, search.querySelector("input")?.value ?? ""));
      search.addEventListener("input", draw);
      draw();
    } catch (error) {
      fill(list, !this.signal.aborted && trouble(error));
    }
    list.ariaBusy = null;
  }
}

/** @param {string} text */
const plain = (text) => text.toLowerCase().replace(/[\s,()^]/g, "");

/** Lists the rows that match, each below the sequences that it is in. @param {API.Attributes} header @param {string} wanted */
function listOf({ rows, left_out }, wanted) {
  const shown = new Set(), terms = wanted.split(/\s+/).map(plain), parents = /** @type {API.Attribute[]} */ ([]);
  for (const row of rows) {
    parents.length = row.depth ?? 0;
    const text = plain(`${row.tag ?? ""}|${row.name}|${row.value ?? ""}`);
    if (terms.every((term) => text.includes(term))) for (const one of [...parents, row]) shown.add(one);
    parents.push(row);
  }
  const listed = rows.filter((row) => shown.has(row));
  return [
    table(listed.slice(0, mostListed), "No attribute matches.", ["Tag", ({ tag }) => h("code", {}, tag), "tight"],
      ["Name", ({ depth = 0, name }) => "› ".repeat(Math.min(depth, longestIndent)) + name], ["Value", ({ value }) => value]),
    listed.length > mostListed && note(`These are the first ${number(mostListed)} of ${number(listed.length)}. Search to find the others.`),
    left_out && note(`The header has ${count(left_out, "more attribute")}, which a desktop program can read through the mount.`),
  ];
}
