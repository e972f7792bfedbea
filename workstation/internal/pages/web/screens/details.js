// A patient's other identifiers and how to reach them, with what the record said before.
import { authorOf, clearing } from "../cases/fields.js";
import { call, is } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { day, moment, nameOf, words } from "../lib/format.js";
import { ask, input, select, textarea } from "../lib/forms.js";
import { button, facts, table, twoLines } from "../lib/widgets.js";

/** @param {API.Identifier[]} all */
const linesOf = (all = []) => all.map(({ scheme, value }) => `${scheme} = ${value}`).join("\n");

/** @param {string} text @returns {API.Identifier[]} */
const identifiersOf = (text) => text.split("\n").filter((line) => line.trim()).map((line) => {
  const [scheme, ...value] = line.split(" = ").length > 1 ? line.split(" = ") : line.split("=");
  return { scheme: scheme.trim(), value: value.join("=").trim() };
});

/** @param {API.EarlierIdentity[]} earlier */
const history = (earlier) => earlier.length > 0 && [h("h3", {}, "What the record said before"), table(earlier.toReversed(), "",
  ["Until", (e) => twoLines(moment(e.replaced_at), authorOf(e.actor_snapshot))],
  ["Patient", ({ identity }) => twoLines(nameOf({ id: "", identity }), [identity.id, identity.birth_date && `born ${day(identity.birth_date)}`, identity.postcode].filter(Boolean).join(" · "))],
  ["Details", (e) => h("span.prose", {}, [words(e.sex_at_birth), e.gender_identity, e.email, e.phone, linesOf(e.identifiers)].filter(Boolean).join("\n"))])];

/** @param {API.Person} person */
export const detailsButton = (person) => button("Details", async () => ask({
  title: "Details", verb: "Save", wide: true,
  fields: [
    h("div.columns", {}, select("sex", "Sex at birth", [["", "Not recorded"], "female", "male", "other", "unknown"], person.sex_at_birth),
      input("gender", "Gender", { maxlength: 100, value: person.gender_identity }), input("email", "Email", { type: "email", value: person.email }), input("phone", "Phone", { type: "tel", value: person.phone })),
    is("admin") ? textarea("identifiers", "Identifiers, each on a line as: who gave it = the number", { rows: 3 }, linesOf(person.identifiers))
      : facts(...(person.identifiers ?? []).map(({ scheme, value }) => /** @type {[string, string]} */ ([scheme, value]))),
    history(await call("GET /v1/patients/{id}/history", { id: person.id })),
  ],
  run: async (answers) => {
    const details = clearing({ sex_at_birth: answers.text("sex"), gender_identity: answers.text("gender"), email: answers.text("email"), phone: answers.text("phone") });
    const isEdited = is("admin") && answers.text("identifiers").replaceAll("\r", "") !== linesOf(person.identifiers);
    await call("PATCH /v1/patients/{id}", { id: person.id, body: { ...details, identifiers: isEdited ? identifiersOf(answers.text("identifiers")) : undefined, revision: person.revision } });
    return "The details are saved.";
  },
}));
