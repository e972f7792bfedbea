// The admin's pages for products, their clients and mappings, and vocabularies.
import { call } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { count, none, number, words } from "../lib/format.js";
import { ask, checkbox, checkboxes, confirmed, input, textarea } from "../lib/forms.js";
import { backButton, open } from "../lib/screen.js";
import { badge, button, card, facts, heading, note, rowAction, table, twoLines } from "../lib/widgets.js";
import { accountTable, createAccount } from "../screens/accounts.js";
import { importVocabularyButton } from "../screens/imports.js";
import { callExactly, parsed, termFields, termOf } from "./fields.js";

const mebibyte = 1 << 20;
const photoTypes = /** @type {[string, string][]} */ ([["image/jpeg", "JPEG"], ["image/png", "PNG"], ["image/heic", "HEIC"]]);
const usualScopes = [...["patients", "consents", "cases", "images", "histology", "medications"].flatMap((area) => [`${area}:read`, `${area}:write`]), "vocabularies:read", "events:read"];

/** @param {string} text */
const listOf = (text) => text.split(/[\s,]+/).filter(Boolean);

/** @param {API.Product} product @param {Partial<API.Product>} change */
const save = ({ id, ...settings }, change) => callExactly("PUT /v1/products/{id}", { id, body: { ...settings, ...change } }).then(() => "The product is saved.");

/** @param {API.Product} [known] */
async function edit(known) {
  const types = await call("GET /v1/consent-types"), policy = known?.image_processing_policy_json ?? {};
  ask({
    title: known ? `Edit: ${known.display_name}` : "Add a product", about: "It holds from the next request.", verb: "Save", wide: true,
    fields: [
      h("div.columns", {}, input("name", "Name", { required: true, maxlength: 100, value: known?.display_name }),
        input("code", "Code", { required: true, pattern: "[a-z][a-z0-9_]*", maxlength: 48, value: known?.code }, "Lower-case letters, digits and _.")),
      checkboxes("consents", "Consents that a new case needs", types.map((type) => [type.code, type.name]), known?.required_consent_type_codes),
      textarea("schema", "JSON Schema of its clinical context", { rows: 5 }, JSON.stringify(known?.clinical_context_schema, null, 2)),
      h("details", {}, h("summary", {}, "Photos"), h("div.stack", {}, checkboxes("types", "Types that it takes", photoTypes, policy.mime_types ?? photoTypes.map(([type]) => type)),
        input("largest", "Largest photo, MiB", { type: "number", min: 0.1, max: 128, step: "any", placeholder: 32, value: policy.max_size_bytes && policy.max_size_bytes / mebibyte }),
        input("exif", "EXIF fields that it is given", { value: policy.exif_fields_retained?.join(", ") }, "Such as Make, Model, FocalLength."),
        input("derivatives", "More sizes", { value: policy.derivatives?.map((d) => `${d.name}=${d.longest_side_px}`).join(", ") }, "Each a name and its longest side in pixels, such as card=640."),
        checkbox("scan", "Refuse files unless there is a virus scanner", { checked: policy.virus_scan }))),
      h("details", {}, h("summary", {}, "Who its clients act for"), input("keys", "Address of its keys (JWKS)", { type: "url", value: known?.actor_context_jwks_url }),
        input("issuer", "Issuer", { value: known?.actor_context_issuer }), input("audience", "Audience", { value: known?.actor_context_audience })),
      known && checkbox("retired", "Retired: it opens no more cases", { checked: known.retired }),
    ],
    run: (answers) => {
      const largest = answers.number("largest");
      const settings = {
        code: answers.text("code"), display_name: answers.text("name"), required_consent_type_codes: answers.list("consents"), clinical_context_schema: parsed(answers.text("schema")),
        image_processing_policy_json: {
          mime_types: answers.list("types"), max_size_bytes: largest && Math.round(largest * mebibyte), virus_scan: answers.has("scan"), exif_fields_retained: listOf(answers.text("exif")),
          derivatives: listOf(answers.text("derivatives").replace(/\s*=\s*/g, "=")).map((pair) => ({ name: pair.split("=")[0], longest_side_px: Number(pair.split("=")[1]) || 0 })),
        },
        actor_context_jwks_url: answers.text("keys"), actor_context_issuer: answers.text("issuer"), actor_context_audience: answers.text("audience"), retired: answers.has("retired"),
      };
      return known ? save(known, settings) : callExactly("POST /v1/products", { body: settings }).then(() => "The product is added. Open it to give it a client.");
    },
  });
}

/** @param {API.Product} product */
async function addMapping(product) {
  const mappings = product.diagnosis_code_mappings ?? [];
  ask({
    title: "Map a label", about: "A diagnosis that arrives with this label gets the code, and keeps the label too.", verb: "Save", wide: true,
    fields: [
      h("div.columns", {}, input("system", "The model's or lab's system", { required: true, maxlength: 200, value: mappings.at(-1)?.source_system }), input("label", "Its label", { required: true, maxlength: 100 })),
      await termFields("target", "Diagnosis", "diagnosis"),
    ],
    run: (answers) => {
      const [system = "", code = ""] = termOf(answers, "target");
      return save(product, { diagnosis_code_mappings: [...mappings, { source_system: answers.text("system"), source_code: answers.text("label"), target_system: system, target_code: code }] });
    },
  });
}

/** @param {string} id @returns {import("../lib/screen.js").Screen} */
const productScreen = (id) => async () => {
  const [all, accounts] = await Promise.all([callExactly("GET /v1/products"), call("GET /v1/accounts")]);
  const product = /** @type {API.Product} */ (all.find((one) => one.id === id)), mappings = product.diagnosis_code_mappings ?? [];
  return [
    backButton(), heading(product.display_name, h("code", {}, product.code), button("Edit the product", () => edit(product))),
    h("section.card", { "aria-label": "About the product" }, facts(["State", badge(product.retired ? "retired" : "active")],
      ["A new case needs", product.required_consent_type_codes?.map(words).join(", ") || "No consent"],
      ["Clinical context", product.clinical_context_schema ? "Checked against its schema" : "Any object"], ["Actors' issuer", product.actor_context_issuer], ["Id", h("code", {}, id)])),
    card("Clients", accountTable(accounts.filter(({ product_id }) => product_id === id), "It has no client yet."),
      button("Add a lab", () => createAccount("client", { product_id: id, scopes: ["histology:write"] })),
      button("Add a client", () => createAccount("client", { product_id: id, all_patients: true, scopes: usualScopes }), "primary")),
    card("Code mappings", table(mappings, "No label is mapped.", ["Label", (m) => twoLines(m.source_code, m.source_system)], ["Diagnosis", (m) => twoLines(`${m.target_display} (${m.target_code})`, m.target_system)],
      ["Actions", (m) => confirmed("Remove", "Remove this mapping?", "Diagnoses that have been mapped keep their code.",
        () => save(product, { diagnosis_code_mappings: mappings.filter((other) => other !== m) })), "buttons"]), button("Map a label", () => addMapping(product))),
  ];
};

export async function products() {
  const [all, vocabularies] = await Promise.all([call("GET /v1/products"), call("GET /v1/vocabularies")]);
  return [
    heading("Products", "The systems that keep their cases here. Each one's clients see its own cases alone.", button("Add a product", () => edit(), "primary")),
    card("Products", table(all, "There is no product yet.", ["Name", (p) => twoLines(rowAction(button(p.display_name, () => open(productScreen(p.id)), "link")), h("code", {}, p.code))],
      ["A new case needs", (p) => p.required_consent_type_codes?.map(words).join(", ") || none], ["Mappings", (p) => count(p.diagnosis_code_mappings?.length ?? 0, "label")],
      ["State", (p) => badge(p.retired ? "retired" : "active")])),
    card("Vocabularies", [note("A code is taken only if it is in one of these. Ringfence comes with none: import those that the clinic may use."),
      table(vocabularies, "None has been imported.", ["Of", (v) => words(v.kind)], ["System", (v) => v.system], ["Terms", (v) => number(v.terms), "number"],
        ["In research", (v) => (v.standard ? "Its public codes go to Ring 2" : "Its codes stay in the clinic")])], importVocabularyButton()),
  ];
}
