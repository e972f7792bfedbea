import { input } from "../lib/forms.js";

/** The name, the id and the birth date come first. @param {API.PatientIdentity} known */
export const identityFields = (known = {}) => [
  input("name", "Name", { value: known.name, placeholder: "Family, Given" }), input("id", "Patient ID", { value: known.id }),
  input("birth_date", "Birth date", { type: "date", value: known.birth_date }),
  input("issuer", "Issuer of the ID", { value: known.issuer }), input("postcode", "Postcode", { value: known.postcode }),
];

/** @param {import("../lib/forms.js").Answers} answers @returns {API.PatientIdentity} */
export const identityOf = (answers) => Object.fromEntries(["name", "id", "birth_date", "issuer", "postcode"].map((name) => [name, answers.text(name)]));
