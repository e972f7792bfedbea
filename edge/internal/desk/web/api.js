// The edge's routes. The token lives in this page's memory alone, so loading the page again signs its operator out.

/**
 * The bodies of internal/wire/desk.go.
 * @typedef {{ id: string, issuer?: string, name?: string, birth_date?: string }} Patient
 * @typedef {{ id: string, expires: string, patient: Patient, accession?: string, scanner?: string }} Session
 * @typedef {{ capture: string, taken: string, what: string, where: string, tone: string }} Captures
 * @typedef {{ capture: string, taken: string, reason: { why: string, next: string } }} Refused
 * @typedef {{ id: string, name: string, modality: string, noticed: boolean, disclosed: boolean, active: boolean, streaming: boolean, taking?: string, doing: string }} Zone
 * @typedef {{ name: string, local: boolean, idle_seconds: number, colleagues: { id: string, name: string }[] }} Operator
 * @typedef {{ code: string, tone: string, text: string }} Notice
 * @typedef {{ operator: Operator, time: string, notices: Notice[], session?: Session, captures: Captures[], refused: Refused[], zones: Zone[],
 *   longest_clip: number, longest_retention: number }} State
 */

const patienceMillis = 20000, slowestBytesPerMilli = 20;

export const link = { token: "", /** Reads the edge's state, and shows it. */ refresh: async () => {} };

/** @param {string} text */
export const sentence = (text) => text && `${text[0].toUpperCase()}${text.slice(1)}.`;

export class Refusal extends Error {
  /** A status of 0 is no answer. @param {{ status: number, code: string, detail: string, next: string }} problem */
  constructor({ status, code, detail, next }) {
    super(`${sentence(detail)} ${sentence(next)}`);
    this.status = status;
    this.code = code;
  }
}

/** Fails with a Refusal. @param {string} route @param {object} [body] @returns {Promise<unknown>} */
export async function call(route, body) {
  const [method, path] = route.split(" "), isFile = body instanceof Blob;
  let response, answer;
  try {
    response = await fetch(path, {
      method, body: isFile ? body : JSON.stringify(body), cache: "no-store", credentials: "omit", headers: { Authorization: `Bearer ${link.token}` },
      signal: AbortSignal.timeout(patienceMillis + (isFile ? Math.ceil(body.size / slowestBytesPerMilli) : 0)),
    });
    answer = await response.json();
  } catch {
    throw new Refusal({ status: 0, code: "no_answer", detail: "the edge does not answer", next: "check this tablet's network, and that the edge is on" });
  }
  if (!response.ok) throw new Refusal(answer);
  return answer;
}
