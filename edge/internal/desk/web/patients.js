// Choosing the patient, and the session that is open for them.
import { call } from "./api.js";
import { ask, banner, button, card, choice, clock, count, field, form, make } from "./parts.js";
import { photoControls, unsentOf } from "./photos.js";

/** @typedef {import("./api.js").Patient} Patient */

/** @param {Patient} patient */
export function nameOf({ name = "" }) {
  const writings = name.split("=").map((writing) => writing.split("^")).map(([family, ...rest]) => [family, rest.join(" ").trim()].filter(Boolean).join(", "));
  return writings.filter(Boolean).join(" · ") || "No name given";
}

/** The month is in letters, so that no one reads it as the day. @param {Patient} patient */
function idsOf({ id, issuer, birth_date = "" }) {
  const born = new Date(birth_date.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3"));
  const day = birth_date && born.toLocaleDateString("en-GB", { day: "numeric", month: "long", year: "numeric", timeZone: "UTC" });
  return [day && `Born ${day}`, `ID ${id}${issuer ? ` (${issuer})` : ""}`].filter(Boolean).join(" · ");
}

/** @param {string} text */
const search = async (text) => /** @type {{ patients: Patient[], more: boolean }} */ (await call("POST /v1/patients/search", { text }));

/** @param {Patient[]} patients */
const listOf = (patients) => make("ul", "list", ...patients.map((patient) =>
  make("li", "", make("button", { type: "button", className: "choice", onclick: () => confirm(patient) }, make("strong", "", nameOf(patient)), make("small", "", idsOf(patient))))));

/** @param {boolean} isLocal The workstation does not know this operator, and so lists no one. */
export function chooser(isLocal) {
  const heading = make("div", "row", make("h1", "grow", "Who is in the room?"), button("Type a patient", () => type(isLocal), isLocal ? "main" : ""));
  if (isLocal) return [heading, make("p", "soft", "To choose from the workstation's patients, sign in with your login.")];
  const found = make("div", { className: "stack", ariaLive: "polite" });
  let latest = 0;
  const show = async (/** @type {string} */ text) => {
    const turn = ++latest;
    const parts = await search(text).then(({ patients, more }) => [
      make("h2", "", text ? "Patients found" : "Today's patients"),
      patients.length ? listOf(patients) : make("p", "soft", text ? "No patient matches that." : "No one has been registered or imaged today. Search for the patient, or type them."),
      ...(more ? [make("p", "soft", "There are more. Search to narrow the list.")] : []),
    ], (error) => [error.status === 503 ? make("p", "soft", "The list of patients needs the workstation. Type the patient instead.") : banner("bad", error.message)]);
    if (turn === latest) found.replaceChildren(...parts);
  };
  show("");
  return [heading, make("section", "card",
    form((answers) => show(answers("text").trim()), make("div", "search", field("Name, ID or birth date", "text", { type: "search", maxLength: 60 }), make("button", "", "Search"))), found)];
}

/** @param {boolean} isLocal */
function type(isLocal) {
  const part = { pattern: "[^\\\\^=]*", title: "Without \\, ^ or =", maxLength: 64 };
  ask("Type a patient", "Continue", async (answers) => {
    const [id, family, given, birth_date] = ["id", "family", "given", "born"].map((name) => answers(name).trim());
    // A slip in one digit of the ID is how a study lands under someone else.
    const known = isLocal ? [] : await search(id).then(({ patients }) => patients.filter((patient) => patient.id.toLowerCase() === id.toLowerCase()), () => []);
    confirm({ id, name: family || given ? `${family}^${given}` : "", birth_date }, known);
  },
  field("Patient ID, as the scanners use it", "id", { ...part, required: true, pattern: "[^\\\\]*[^\\\\\\s][^\\\\]*", title: "Without \\" }),
  make("div", "pair", field("Family name", "family", part), field("Given name", "given", part)),
  field("Birth date", "born", { type: "date", min: "1880-01-01", max: new Date(Date.now() + 864e5).toISOString().slice(0, 10) }));
}

/** @param {Patient} patient @param {Patient[]} [known] Those who have this ID already. */
function confirm(patient, known = []) {
  const same = known.find((other) => nameOf(other).toLowerCase() === nameOf(patient).toLowerCase() && (other.birth_date ?? "") === patient.birth_date);
  ask("Check with the patient", "Open the session",
    (answers) => call("POST /v1/sessions", { patient: same ?? patient, sex: answers("sex"), accession: answers("accession") }),
    make("div", "card patient", make("div", "", make("h2", "", nameOf(patient)), make("p", "ids", idsOf(patient)))),
    !same && known.length > 0 && make("div", "stack", banner("warn", "The workstation has this ID with other details. If that is your patient, choose them here."), listOf(known)),
    make("div", "pair",
      choice("Sex, for the scanner", "sex", [["", "Not given"], ["F", "Female"], ["M", "Male"], ["O", "Other"]]), field("Accession number, if any", "accession", { maxLength: 16 })));
}

/** @param {import("./api.js").Session} session */
export function sessionScreen(session) {
  return [
    make("section", "card patient", make("div", "row",
      make("div", "grow", make("h1", "", nameOf(session.patient)), make("p", "ids", idsOf(session.patient))), button("Close the session", () => close(session), "stop")),
    make("p", "soft", make("span", { id: "scanner" }), ` The session closes by itself at ${clock(session.expires)}.`)),
    card("Photos", ...photoControls(session.id)),
  ];
}

/** @param {import("./api.js").Session} session */
function close(session) {
  const unsent = unsentOf(session.id);
  ask(`Close the session of ${nameOf(session.patient)}?`, unsent ? "Close anyway" : "Close it", () => call(`DELETE /v1/sessions/${session.id}`),
    unsent > 0 && banner("bad", `This tablet has yet to send ${count(unsent, "photo")}. Once the session is closed, none can join this patient.`),
    make("p", "", "The scanners no longer see this patient, and any recording of them stops. Captures that are on the edge are still delivered."));
}
