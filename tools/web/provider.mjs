// An OIDC provider for the browser tests, on loopback, that gives the claims of a large one.
//
//   node provider.mjs KIND PORT CERT KEY REDIRECT_URL
import { createPrivateKey, generateKeyPairSync, randomUUID } from "node:crypto";
import { readFileSync } from "node:fs";
import { createServer } from "node:https";
import { text } from "node:stream/consumers";
import Provider, { interactionPolicy } from "oidc-provider";

const [kind, port, cert, key, redirect] = process.argv.slice(2);
const email = "ada@clinic.example", oid = "7b0c6f0e-52c1-4d0b-9a55-0d6f3c1e8a42";

// Google has no prompt "login", and goes on with its session whatever max_age says.
const google = interactionPolicy.base();
google.get("login").checks.remove("max_age");
google.get("login").checks.remove("login_prompt");
google.get("login").requestable = false;
google.add(new interactionPolicy.Prompt({ name: "select_account", requestable: true }));
const emailScope = ["email", "email_verified"];

const kinds = {
  okta: { claims: { openid: ["sub", "amr"], email: emailScope }, about: (use) => use === "userinfo" ? { email, email_verified: true } : { email } },
  entra: {
    claims: { openid: ["sub"], email: ["email"], profile: ["oid"] }, about: () => ({ email, oid }),
    subjectTypes: ["pairwise"], pairwiseIdentifier: (_, account, client) => Buffer.from(account + client.clientId).toString("base64url"),
  },
  google: { claims: { openid: ["sub"], email: emailScope, amr: null }, policy: google, features: { claimsParameter: { enabled: true } } },
  "google-unverified": { claims: { openid: ["sub"], email: emailScope }, policy: google },
  keycloak: { claims: { openid: ["sub", "acr"], email: emailScope }, acrValues: ["1"] },
  "keycloak-mapper": { claims: { openid: ["sub", "acr", "amr"], email: emailScope }, acrValues: ["1"] },
};
const { about = () => ({ email, email_verified: true }), policy = interactionPolicy.base(), features, ...settings } = kinds[kind];

// By way of PEM, since Node can deadlock while it exports a key object that it has just generated.
const { privateKey: signingKey } = generateKeyPairSync("rsa", {
  modulusLength: 2048, publicKeyEncoding: { type: "spki", format: "pem" }, privateKeyEncoding: { type: "pkcs8", format: "pem" },
});

const provider = new Provider(`https://127.0.0.1:${port}`, {
  ...settings,
  clients: [{ client_id: "ringfence", client_secret: "test-secret", redirect_uris: [redirect], subject_type: settings.subjectTypes?.[0] ?? "public" }],
  jwks: { keys: [createPrivateKey(signingKey).export({ format: "jwk" })] },
  cookies: { keys: [randomUUID()] },
  conformIdTokenClaims: false,
  features: { ...features, devInteractions: { enabled: false } },
  interactions: { policy },
  findAccount: (_, accountId) => ({ accountId, claims: (use) => ({ sub: accountId, ...about(use) }) }),
  // The clinic's admin has consented for everyone.
  async loadExistingGrant({ oidc }) {
    const grant = new provider.Grant({ clientId: oidc.client.clientId, accountId: oidc.session.accountId });
    grant.addOIDCScope("openid email profile");
    grant.addOIDCClaims(["amr", "auth_time"]);
    await grant.save();
    return grant;
  },
});

async function interact(request, response) {
  const { prompt } = await provider.interactionDetails(request, response);
  const finish = (result) => provider.interactionFinished(request, response, { select_account: {}, ...result });
  if (prompt.name === "select_account") return finish({});
  if (request.method === "GET") {
    response.setHeader("Content-Type", "text/html");
    return response.end(`<link rel="icon" href="data:,"><h1>Who is there?</h1><form method="post">
      <button name="amr" value="pwd">Password alone</button><button name="amr" value="pwd otp">Password and code</button></form>`);
  }
  return finish({ login: { accountId: "00u1ada", acr: "1", amr: new URLSearchParams(await text(request)).get("amr").split(" ") } });
}

const protocol = provider.callback();
createServer({ cert: readFileSync(cert), key: readFileSync(key) }, (request, response) => {
  (request.url.startsWith("/interaction/") ? interact : protocol)(request, response);
}).listen(Number(port), "127.0.0.1", () => console.error("provider started"));
