import { call, is } from "../lib/api.js";
import { count, words } from "../lib/format.js";
import { confirmed } from "../lib/forms.js";
import { live } from "../lib/screen.js";
import { badge, because, card, heading, table } from "../lib/widgets.js";

/** @type {import("../lib/screen.js").Screen} */
export async function keys(signal) {
  return [
    heading("Keys", "The root keys encrypt all other keys. No secret is shown here."),
    card("Root keys", await live(signal, (options) => call("GET /v1/keys", options), (roots) => table(roots, "",
      ["Root", (key) => words(key.name)], ["Kept in", (key) => words(key.kept_in)], ["Generation", (key) => key.generation, "number"],
      ["State", (key) => [key.behind ? badge("pending", `${count(key.behind, "key")} to rewrap`) : key.counting ? badge("pending", "Counting") : badge("ready"), because(key.trouble)]],
      ["Actions", ({ name }) => is("admin") && confirmed("Rotate", "Rotate this root key?", "It gets a new generation, and rewrapping follows in the background. Back up the keyring afterwards.",
        () => call("POST /v1/keys/{name}/rotate", { name })), "buttons"]))),
  ];
}
