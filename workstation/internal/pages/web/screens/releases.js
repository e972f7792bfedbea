import { address, call, is, namesOfColleagues, Refusal, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { none, number, sentence, words } from "../lib/format.js";
import { ask, checkbox, confirmed, input, tell } from "../lib/forms.js";
import { backButton, live, open } from "../lib/screen.js";
import { badge, banner, because, button, card, facts, fileLink, heading, note, shortID, table, twoLines } from "../lib/widgets.js";

const order = () => ask({
  title: "Order a release", about: "It is built from Ring 2 and checked. A second person must then approve it.", verb: "Order",
  fields: input("file", "Release file", { type: "file", accept: ".toml,.json", required: true }, "TOML or JSON, as the manual's page on releases describes."),
  run: async (answers) => {
    // The route takes an empty file as an order for a summary, which no one has to approve.
    if (["", "{}", "null"].includes((await answers.file("file").text()).trim())) throw new Refusal({ code: "empty_file", detail: "the file is empty", next: "choose a release file" });
    await call("POST /v1/releases", { file: new Blob([answers.file("file")], { type: "application/toml" }) });
    return "The release is being built.";
  },
});

/** @param {API.Release} release */
const titleOf = (release) => release.title ?? (release.table ? "Summary by modality" : "Unpublished release");

/** @param {string} id @param {string} digest */
const approve = (id, digest) => ask({
  title: "Approve this release?", about: "It becomes public, and cannot be taken back. Your approval covers exactly the draft that is shown.", verb: "Approve and publish",
  fields: checkbox("read", "I have read the preview and its notes", { required: true }),
  run: () => call("POST /v1/releases/{id}/approve", { id, body: { digest } }).then(() => "The release is approved."),
});

/** @param {string} id @returns {import("../lib/screen.js").Screen} */
const preview = (id) => async () => {
  const release = await call("GET /v1/releases/{id}", { id }), awaits = release.stage === "awaiting_approval", isOwn = release.ordered_by === session.account;
  if (!awaits && release.state !== "published") return [backButton(), heading(titleOf(release), badge(release.stage ?? release.state)), because(release.reason)];
  const draft = await call("GET /v1/releases/{id}/preview", { id });
  return [
    backButton(), heading(draft.title, badge(release.stage ?? release.state),
      h("a.button", { href: address("GET /v1/releases/{id}/report", { id }), target: "_blank" }, "Full report"),
      awaits && confirmed("Reject", "Reject this release?", "Nothing is published.", () => call("POST /v1/releases/{id}/reject", { id })),
      awaits && !isOwn && button("Approve", () => approve(id, draft.digest), "primary")),
    awaits && isOwn && banner("info", "You ordered this release.", "Another admin or an auditor must approve it."),
    card("Disclosure control", [
      facts(["People", number(draft.people)], ["Least allowed in a group", draft.k], ["Smallest group", draft.smallest], ["Groups", number(draft.classes)],
        ["Rows", number(draft.rows)], ["Lost or withheld", `${number(100 * draft.loss, 1)}%`], ["Digest", shortID(draft.digest.replace(/^\w+:/, ""))]),
      draft.notes?.map((text) => banner("warn", "", sentence(text))), draft.small_groups && note(`Left out as too small: ${draft.small_groups.join("; ")}.`),
    ]),
    card("The first rows", table(draft.sample, "It has no rows.",
      ...draft.header.map((name, i) => /** @type {import("../lib/widgets.js").Column<string[]>} */ ([name, (row) => row[i]])))),
  ];
};

/** @param {API.Release} release */
const showPublished = ({ id, digest, key, table: summary, withheld }) => tell("Published release", [
  facts(["Id", h("code", {}, id)], ["Digest", digest && h("code", {}, digest)], ["Key that verifies it", key && h("code", {}, key)]),
  summary ? table(summary.groups, "", ["Modality", (group) => group.name.toUpperCase()], ["Patients", (group) => group.patients, "number"],
    ["Means", (group) => Object.entries(group.means).map(([name, mean]) => `${name} ${number(mean, 4)}`).join(", ")])
    : [note("Fetch it from the clinic's public catalog, and check its signature:"), h("pre", {}, `ringfence pull release ${id} FOLDER --from CATALOG --key '${key}'`)],
  withheld && note(`Withheld as too small: ${withheld.join(", ").toUpperCase()}.`),
], "wide");

/** @param {string} name @param {string} about */
const tableOffer = (name, about) => h("li", {}, h("div", {}, twoLines(words(name), about)), h("div.actions", {},
  ["csv", "parquet"].map((format) => fileLink(format === "csv" ? "CSV" : "Parquet", address("GET /v1/tables/{name}", { name, query: { format } }), `${name}.${format}`))));

/** @type {import("../lib/screen.js").Screen} */
export async function releases(signal) {
  const nameOf = await namesOfColleagues();
  /** @type {import("../lib/widgets.js").Column<API.Release>} */
  const people = ["Ordered by", (r) => twoLines(nameOf(r.ordered_by) || none, r.approved_by && `approved by ${nameOf(r.approved_by)}`)];
  return [
    heading("Releases", "Cohorts and aggregates for Ring 3. One person orders, and another approves.", is("admin") && button("Order a release", order, "primary")),
    card("The latest releases", await live(signal, (options) => call("GET /v1/releases", options), (all) => table(all, "None has been ordered.",
      ["Release", (r) => twoLines(titleOf(r), [r.kind && `${words(r.kind)} · `, shortID(r.id)])], ["State", (r) => [badge(r.stage ?? r.state), because(r.reason)]],
      ...(is("researcher") ? [] : [people]),
      ["Actions", (r) => [
        r.stage === "awaiting_approval" && is("admin", "auditor") && button("Review", () => open(preview(r.id)), "primary"),
        r.state === "published" && [r.title && is("admin", "auditor") && button("Preview", () => open(preview(r.id))), button("Details", () => showPublished(r))],
      ], "buttons"]))),
    is("admin", "researcher") && card("Feature tables of Ring 2", [
      note("Only an account that is listed in the setting releases.table_readers can save these. Each read is audited."),
      h("ul.offers", {}, tableOffer("studies", "A row for each modality of a study."), tableOffer("subjects", "A row for each person, with means and trends.")),
    ]),
  ];
}
