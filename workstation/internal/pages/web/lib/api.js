// The one place from which a page reaches the workstation.

/** The caller's session, once they have signed in. */
export const session = /** @type {API.Session} */ ({});

/** @param {string[]} roles */
export const is = (...roles) => roles.includes(session.role);

/** When a request last put off the idle lock, and what to do once the session is over. */
export const link = { usedAt: Date.now(), onEnd: () => {} };

/** A refusal, with its cause and the next step. */
export class Refusal extends Error {
  /** @param {Pick<API.Problem, "code" | "detail" | "next"> & Partial<API.Problem>} problem */
  constructor(problem) {
    super(problem.detail);
    this.problem = problem;
  }
}

const unreachable = { code: "unreachable", detail: "the workstation did not answer", next: "check the network, and try again" };

/**
 * @typedef {object} Where
 * @property {string} [id] @property {string} [code] @property {string} [account] @property {string} [name] @property {string} [session]
 * @property {string} [kind] @property {string} [image_id] @property {string} [file_id]
 * @property {Record<string, string | number | boolean | undefined>} [query]
 */
/**
 * @template Body
 * @typedef {Where & { body?: Body, file?: Blob, signal?: AbortSignal, background?: boolean }} Options
 */

/** Returns a route's address. @param {keyof API.Routes} route @param {Where} where */
export function address(route, where = {}) {
  const path = route.split(" ")[1].replace(/\{(\w+)\}/g, (_, /** @type {"id"} */ name) => encodeURIComponent(where[name] ?? ""));
  const query = new URLSearchParams(Object.entries(where.query ?? {}).filter(([, value]) => value).map(([name, value]) => [name, String(value)]));
  return query.size ? `${path}?${query}` : path;
}

/** Returns a successful response, or throws a Refusal. @param {keyof API.Routes} route @param {Options<unknown>} options */
export async function request(route, options) {
  const headers = new Headers({ "X-CSRF-Token": session.csrf ?? "" });
  if (options.body) headers.set("Content-Type", "application/json");
  if (options.background) headers.set("Ringfence-Background", "1");
  else link.usedAt = Date.now();
  // A field that was left empty is left out.
  const body = options.file ?? JSON.stringify(options.body, (_, value) => (value === "" ? undefined : value));
  const response = await fetch(address(route, options), { method: route.split(" ")[0], headers, body, signal: options.signal }).catch((error) => {
    throw options.signal?.aborted ? error : new Refusal(unreachable);
  });
  if (response.ok) return response;
  throw await refusalOf(response);
}

/** @param {Response} response */
async function refusalOf(response) {
  const problem = await response.json().catch(() => ({ code: "no_answer", detail: `the request failed with status ${response.status}`, next: "try again" }));
  if (problem.code === "unauthenticated" || problem.code === "session_locked") link.onEnd();
  return new Refusal(problem);
}

/**
 * Sends an upload's content, but not its name. Only XMLHttpRequest tells how far that has come. It does not put off the idle lock.
 * @param {string} id @param {Blob} file @param {AbortSignal} signal @param {(bytes: number) => void} onProgress
 * @returns {Promise<API.UploadStatus>}
 */
export function sendContent(id, file, signal, onProgress) {
  return new Promise((resolve, reject) => {
    signal.throwIfAborted();
    const sending = new XMLHttpRequest(), stop = () => sending.abort();
    sending.open("PUT", address("PUT /v1/uploads/{id}/content", { id }));
    for (const [name, value] of Object.entries({ "X-CSRF-Token": session.csrf ?? "", "Ringfence-Background": "1", "Content-Type": "application/octet-stream" })) sending.setRequestHeader(name, value);
    sending.upload.addEventListener("progress", ({ loaded }) => onProgress(loaded));
    sending.addEventListener("loadend", () => {
      signal.removeEventListener("abort", stop);
      if (!sending.status) return reject(signal.aborted ? signal.reason : new Refusal(unreachable));
      const response = new Response(sending.responseText, { status: sending.status });
      resolve(response.ok ? response.json() : refusalOf(response).then((refusal) => Promise.reject(refusal)));
    });
    signal.addEventListener("abort", stop);
    sending.send(file);
  });
}

/**
 * @template {keyof API.Routes} Route
 * @param {Route} route @param {Options<API.Routes[Route]["body"]>} options
 * @returns {Promise<API.Routes[Route]["reply"]>}
 */
export async function call(route, options = {}) {
  const text = await (await request(route, options)).text();
  // Only an empty list is ever null.
  return text ? JSON.parse(text, (_, value) => value ?? []) : undefined;
}

export const newID = () => crypto.randomUUID().replaceAll("-", "");

/** Returns what gives an account's name for its id. */
export async function namesOfColleagues() {
  const names = new Map((is("admin", "clinician", "auditor") ? await call("GET /v1/colleagues") : []).map(({ id, name }) => [id, name]));
  return (/** @type {string | undefined} */ id) => names.get(id ?? "") ?? "";
}
