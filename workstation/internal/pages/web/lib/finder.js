// The search box and the sortable list of Patients and the Worklist. What is typed stays in memory, and goes only in a request's body.
import { fill, h } from "./dom.js";
import { input } from "./forms.js";
import { button } from "./widgets.js";

/** @import { Child } from "./dom.js" */

/** @param {string | undefined} value */
export const searchBox = (value) => h("div.search", {}, input("text", "Name, ID, accession or date", {
  type: "search", value, maxlength: 200, placeholder: "Such as osterm, or 2025-03-01..2025-03-31", autocapitalize: "off", autocorrect: "off",
}));

/**
 * A list that is drawn again when its query changes. Of searches that overlap, the last is shown.
 * @template {string} Key
 * @param {{ text?: string, sort?: Key, reversed?: boolean }} query It is changed in place.
 * @param {(sortable: (title: string, key: Key, starts?: "ascending" | "descending") => Child) => Promise<Child>} load
 */
export function sortedList(query, load) {
  const list = h("div");
  let latest = 0;
  async function update() {
    const own = ++latest;
    list.ariaBusy = "true";
    try {
      const content = await load(sortable);
      if (own === latest) fill(list, content);
    } catch (error) {
      if (own !== latest) return;
      fill(list); // rows of an earlier search would pass for this one's
      query.text = ""; // or the screen would fail the same way when it is next opened
      throw error;
    } finally {
      if (own === latest) list.ariaBusy = null;
    }
  }
  /** @param {string} title @param {Key} key */
  function sortable(title, key, starts = "ascending") {
    const direction = query.sort !== key ? "" : (starts === "ascending") !== Boolean(query.reversed) ? "ascending" : "descending";
    return button(title, async () => {
      [query.sort, query.reversed] = [key, query.sort === key && !query.reversed];
      await update();
      /** @type {HTMLElement | null} */ (list.querySelector(`[data-key="${key}"]`))?.focus();
    }, "sort", { "data-key": key, "data-direction": direction, title: `Sort by ${title}`, "aria-label": direction ? `${title}, sorted ${direction}` : undefined });
  }
  return { list, update };
}
