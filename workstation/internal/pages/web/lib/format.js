const moments = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "short" });
const days = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });

export const none = "–";

/** @param {string | undefined} time */
export const moment = (time) => (time ? moments.format(new Date(time)) : none);

/** Takes a date as DICOM or JSON writes it. One that is no date is shown as it is. @param {string | undefined} date */
export function day(date) {
  const parsed = new Date(date?.replace(/^(\d{4})(\d\d)(\d\d)$/, "$1-$2-$3") ?? "");
  return Number.isNaN(parsed.getTime()) ? date || none : days.format(parsed);
}

/** Shows the last day of something that ends at this instant. @param {string | undefined} end */
export const lastDay = (end) => (end ? days.format(new Date(end).getTime() - 1) : none);

/** @param {number} value */
export const number = (value, digits = 0) => value.toLocaleString("en", { maximumFractionDigits: digits });

/** @param {number} amount @param {string} one */
export const count = (amount, one, many = one + "s") => `${number(amount)} ${amount === 1 ? one : many}`;

/** @param {string} text */
export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);

/** @param {string} text */
export const sentence = (text) => (text ? capital(text).replace(/\.?$/, ".") : "");

/** Turns a code such as needs_attending into words. @param {string | undefined} code */
export const words = (code) => capital((code ?? "").toLowerCase().replaceAll("_", " ").replace(/\b(id|baa|oidc|uid|ai|tls)\b/g, (short) => short.toUpperCase())
  .replace(/\bring(\d)/, "Ring $1"));

/** @param {API.PatientRecord} patient */
export function nameOf({ identity }) {
  const [family, ...given] = (identity.name ?? "").split("^").filter(Boolean);
  return [family, given.join(" ")].filter(Boolean).join(", ") || identity.id || "Unnamed patient";
}

/** @param {API.PatientRecord} patient */
export const detailsOf = ({ identity }) => [identity.id, identity.birth_date && `born ${day(identity.birth_date)}`].filter(Boolean).join(" · ");

/** @template T @param {T[]} items @param {(item: T) => number} amountOf */
export const sum = (items, amountOf) => items.reduce((total, item) => total + amountOf(item), 0);
