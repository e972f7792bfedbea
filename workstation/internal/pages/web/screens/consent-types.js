import { call, is } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { moment, none } from "../lib/format.js";
import { ask, checkbox, input, tell, textarea } from "../lib/forms.js";
import { badge, button, card, heading, rowAction, table, twoLines } from "../lib/widgets.js";
import { latestText, wording } from "./consent.js";
import { importButton } from "./imports.js";

/** @param {API.ConsentType} [type] */
const edit = (type) => ask({
  title: type ? `Edit: ${type.name}` : "Add a type of consent", verb: "Save",
  fields: [
    !type && input("code", "Code", { required: true, pattern: "[a-z][a-z0-9_]*" }, "Lower-case letters, digits and _, such as teaching."),
    input("name", "Name", { required: true, maxlength: 100, value: type?.name }), input("legal_basis", "Legal basis", { maxlength: 500, value: type?.legal_basis }),
    type && checkbox("retired", "Retired: it can no longer be granted", { checked: type.retired }),
  ],
  run: (answers) => call("PUT /v1/consent-types/{code}", {
    code: type?.code ?? answers.text("code"), body: { name: answers.text("name"), legal_basis: answers.text("legal_basis"), retired: answers.has("retired") },
  }).then(() => "The type is saved."),
});

/** @param {API.ConsentType} type */
const publish = (type) => ask({
  title: `Publish a text: ${type.name}`, about: "A published text never changes. Earlier consents keep the version that the patient saw.", verb: "Publish", wide: true,
  fields: [input("locale", "Language", { required: true, value: latestText(type)?.locale ?? "en" }), textarea("body", "Text", { required: true, rows: 10 }, latestText(type)?.body)],
  run: (answers) => call("POST /v1/consent-types/{code}/texts", { code: type.code, body: { locale: answers.text("locale"), body: answers.text("body") } })
    .then(({ version }) => `Version ${version} is published.`),
});

export async function consentTypes() {
  return [
    heading("Consent", "What patients are asked, and in which words. Their answers are on each patient's page.",
      is("admin") && [importButton("consents"), button("Add a type", () => edit(), "primary")]),
    card("Types of consent", table(await call("GET /v1/consent-types"), "None is defined.",
      ["Use", (type) => twoLines(type.name, h("code", {}, type.code))], ["Legal basis", (type) => type.legal_basis ?? none],
      ["Text", (type) => (type.texts.length ? twoLines(`Version ${latestText(type)?.version}`, moment(latestText(type)?.published)) : badge("waiting", "None yet"))],
      ["State", (type) => badge(type.retired ? "retired" : "active")],
      ["Actions", (type) => [
        type.texts.length > 0 && rowAction(button("Read", () => tell(type.name, type.texts.map(wording), "wide"))),
        is("admin") && [button("Publish a text", () => publish(type)), button("Edit", () => edit(type))],
      ], "buttons"])),
  ];
}
