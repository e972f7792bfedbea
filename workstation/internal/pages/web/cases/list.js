// Lists of cases: the clinic's, and one patient's.
import { call } from "../lib/api.js";
import { fill, h } from "../lib/dom.js";
import { day, detailsOf, nameOf } from "../lib/format.js";
import { ask, form, input, select, submit } from "../lib/forms.js";
import { open } from "../lib/screen.js";
import { badge, button, byLastID, card, heading, paged, rowAction, table, twoLines } from "../lib/widgets.js";
import { caseScreen } from "./case.js";
import { callExactly, contextFields, contextOf } from "./fields.js";

/** @param {API.ListedCase | API.Case} one */
export const stateOf = ({ status = "open", sign_out, new_histology }) => h("span.actions", {},
  badge(status, sign_out && "Signed out", { open: "info", awaiting_histology: "warn", completed: "good" }[status]), new_histology && badge("flagged", "New histology"));

/** @param {API.Product[]} products @param {string} empty @param {boolean} withPatient @param {(after: string) => Promise<API.ListedCase[]>} load */
const caseList = (products, empty, withPatient, load) => paged(async (after) => byLastID(await load(after)), (rows) => table(rows, empty,
  ["Case", (c) => twoLines(rowAction(button(c.external_reference || "It cannot be opened", () => open(caseScreen(c.id)), "link")), products.find(({ id }) => id === c.product_id)?.display_name)],
  ...(withPatient ? [/** @type {import("../lib/widgets.js").Column<API.ListedCase>} */ (["Patient", ({ patient }) => patient && twoLines(nameOf(patient), detailsOf(patient))])] : []),
  ["Opened", (c) => day(c.opened_at), "tight"], ["State", stateOf]));

export async function cases() {
  const products = await call("GET /v1/products");
  /** @param {string} empty @param {{ status?: string, new_histology?: boolean }} query */
  const listOf = (empty, query) => caseList(products, empty, true, (after) => call("GET /v1/cases", { query: { ...query, after } }));
  const [arrived, awaited, stillOpen] = await Promise.all([
    listOf("No result has come since a case was last completed.", { new_histology: true }), listOf("No case awaits histology.", { status: "awaiting_histology" }),
    listOf("No case is open.", { status: "open" }),
  ]);
  return [
    heading("Cases", "A case is opened on its patient's page, or by a product. A clinician sees those of the patients who are assigned to them."),
    h("section.card", { "aria-label": "Find a case" }, form("filters", async (answers) => {
      const found = await call("POST /v1/cases/search", { body: { external_reference: answers.text("reference"), product_code: answers.text("product") } });
      await open(caseScreen(found.id));
    }, [
      input("reference", "Reference", { required: true, maxlength: 128 }),
      products.length > 1 && select("product", "Product", [["", "Any"], ...products.map((p) => /** @type {[string, string]} */ ([p.code, p.display_name]))]),
    ], submit("Find the case"))),
    card("New histology", arrived), card("Awaiting histology", awaited), card("Open", stillOpen),
  ];
}

/** @param {string} patient @param {API.Product[]} products */
function openCase(patient, products) {
  let [product] = products;
  const context = h("div.stack", {}, contextFields(product, undefined));
  const choice = select("product", "Product", products.map((p) => /** @type {[string, string]} */ ([p.id, p.display_name])));
  choice.addEventListener("change", ({ target }) => fill(context, contextFields((product = products[/** @type {HTMLSelectElement} */ (target).selectedIndex]), undefined)));
  ask({
    title: "Open a case", verb: "Open", stay: true,
    fields: [choice, input("reference", "Reference", { required: true, maxlength: 128 }, "A lab names the case by it, so it should not hold a name."), context],
    run: async (answers) => {
      const made = await callExactly("POST /v1/cases", {
        body: { patient_id: patient, product_id: product.id, external_reference: answers.text("reference"), clinical_context_json: contextOf(product, answers) },
      });
      await open(caseScreen(made.id));
      return undefined;
    },
  });
}

/** A clinic without products keeps no cases, and is shown none. @param {API.Person} person */
export async function casesCard({ id }) {
  const products = await callExactly("GET /v1/products"), inUse = products.filter(({ retired }) => !retired);
  return products.length > 0 && card("Cases", await caseList(products, "There is no case yet.", false, (after) => call("GET /v1/patients/{id}/cases", { id, query: { after } })),
    inUse.length > 0 && button("Open a case", () => openCase(id, inUse)));
}
