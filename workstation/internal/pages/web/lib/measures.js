// How a measure is worded, wherever it is shown.
import { capital, number } from "./format.js";
import { badge } from "./widgets.js";

export const researchOnly = "These are research measures, and no diagnosis.";

/** @type {Record<string, [label: string, tone: string]>} */
const places = { ringfence: ["Computed on this workstation", "ring1"], device: ["Computed by the device", "info"], model: ["Computed by the clinic's model", "warn"] };

/** @param {string} by */
export const computedBadge = (by) => badge(by, ...places[by]);

/** Keeps about four digits, which is more than any method here is sure of. @param {number} value @param {string} [unit] */
export const amount = (value, unit = "") => `${number(value, Math.min(3, Math.max(0, 3 - Math.ceil(Math.log10(Math.abs(value) + 1e-9)))))}${unit === "%" ? "" : " "}${unit}`.trim();

/** @param {{ side?: string, region?: string }} term */
export const whereOf = ({ side, region }) => capital([side, region].filter(Boolean).join(", "));
