// What the browser's authenticator makes of the workstation's challenges.
import { call, Refusal } from "./api.js";

const unanswered = { code: "no_passkey", detail: "no passkey answered", next: "try again, or use the password" };

export const canUsePasskeys = () => "PublicKeyCredential" in window && "parseRequestOptionsFromJSON" in PublicKeyCredential;

/** @param {API.PasskeyChallenge} challenge @param {Promise<Credential | null>} asked */
async function answer({ ceremony }, asked) {
  const credential = await asked.catch(() => null);
  if (!credential) throw new Refusal(unanswered);
  return { ceremony, credential: JSON.stringify(credential) };
}

export async function showPasskey() {
  const challenge = await call("POST /v1/passkey-challenges");
  return answer(challenge, navigator.credentials.get({ publicKey: PublicKeyCredential.parseRequestOptionsFromJSON(JSON.parse(challenge.options)) }));
}

/** @param {string} name @param {string} password */
export async function addPasskey(name, password) {
  const challenge = await call("POST /v1/session/passkeys/challenge", { body: { password } });
  const made = await answer(challenge, navigator.credentials.create({ publicKey: PublicKeyCredential.parseCreationOptionsFromJSON(JSON.parse(challenge.options)) }));
  await call("POST /v1/session/passkeys", { body: { ...made, name } });
}
