import { address, call, is, namesOfColleagues, Refusal, session } from "../lib/api.js";
import { h } from "../lib/dom.js";
import { none, words } from "../lib/format.js";
import { ask, checkbox, confirmed, input } from "../lib/forms.js";
import { backButton, live, open } from "../lib/screen.js";
import { badge, banner, because, button, card, fileLink, heading, note, rowAction, secret, shortID, table, trouble, twoLines } from "../lib/widgets.js";
import { releaseBuilder } from "./release-builder.js";
import { firstRows, previewCards } from "./release-preview.js";

const order = () => ask({
  title: "Order from a file", about: "It is built from Ring 2 and checked. A second person must then approve it.", verb: "Order",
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
    // Of a published release whose draft is gone, there are only its own files.
    draft.classes ? previewCards(draft) : firstRows(draft),
  ];
};

/** @param {number} value @param {number | undefined} margin */
const withMargin = (value, margin) => (margin ? `${value} ± ${margin}` : String(value));

/** What anyone may see of a published release. @param {API.Release} release @param {string | undefined} catalog @returns {import("../lib/screen.js").Screen} */
const published = (release, catalog) => async () => {
  const { id, digest, key, table: summary, withheld } = release;
  /** @param {string} label @param {string} name */
  const download = (label, name) => catalog && outLink(label, `${catalog.replace(/\/$/, "")}/releases/${id}/${name}`);
  return [
    backButton(), heading(titleOf(release), badge(release.state), summary ? download("JSON", "summary.json")
      : [outLink("Report", address("GET /v1/releases/{id}/published/report", { id })), download("CSV", "data.csv"), download("Parquet", "data.parquet")]),
    summary ? card("The figures", [
      table(summary.groups, "", ["Modality", (group) => group.name.toUpperCase()], ["Patients", (group) => withMargin(group.patients, group.patients_margin_of_error), "number"],
        ["Means", (group) => Object.entries(group.means).map(([name, mean]) => h("div", {}, `${name} ${withMargin(mean, group.margins_of_error?.[name])}`))]),
      withheld && note(`Withheld as too small: ${withheld.join(", ").toUpperCase()}.`),
    ]) : [
      await call("GET /v1/releases/{id}/published", { id }).then(firstRows, trouble),
      card("Fetch it, and check its signature", h("div.padded", {},
        h("p", {}, "The program ", h("code", {}, "ringfence pull release"), " does both. Give it these."),
        secret("Release", id), catalog && secret("Catalog", catalog), secret("Key", key ?? ""), h("div.muted", {}, "Its digest is ", h("code", {}, digest)))),
    ],
  ];
};

/** @param {string} label @param {string} href */
const outLink = (label, href) => h("a.button", { href, target: "_blank", rel: "noreferrer" }, label);

/** @param {string} name @param {string} about */
const tableOffer = (name, about) => h("li", {}, h("div", {}, twoLines(words(name), about)), h("div.actions", {},
  ["csv", "parquet"].map((format) => fileLink(format === "csv" ? "CSV" : "Parquet", address("GET /v1/tables/{name}", { name, query: { format } }), `${name}.${format}`))));

/** @type {import("../lib/screen.js").Screen} */
export async function releases(signal) {
  const [nameOf, { catalog_url: catalog, reads_tables: readsTables }] = await Promise.all([namesOfColleagues(), call("GET /v1/release-options", { signal })]);
  // A researcher can do nothing with one that is not published.
  const shown = (/** @type {API.Release[]} */ all) => all.filter(({ state }) => state === "published" || !is("researcher"));
  /** @type {import("../lib/widgets.js").Column<API.Release>} */
  const people = ["Ordered by", (r) => twoLines(nameOf(r.ordered_by) || none, r.approved_by && `approved by ${nameOf(r.approved_by)}`)];
  return [
    heading("Releases", is("researcher") ? "The cohorts and aggregates that the clinic has published." : "Cohorts and aggregates for Ring 3. One person orders, and another approves.",
      catalog && outLink("Public catalog", catalog), is("admin") && [button("Order from a file", order), button("Build a release", () => open(releaseBuilder), "primary")]),
    card("The latest releases", await live(signal, (options) => call("GET /v1/releases", options), (all) => table(shown(all), is("researcher") ? "None has been published." : "None has been ordered.",
      ["Release", (r) => twoLines(titleOf(r), [r.kind && `${words(r.kind)} · `, shortID(r.id)])], ["State", (r) => [badge(r.stage ?? r.state), because(r.reason)]],
      ...(is("researcher") ? [] : [people]),
      ["Actions", (r) => [
        r.stage === "awaiting_approval" && is("admin", "auditor") && rowAction(button("Review", () => open(preview(r.id)), "primary")),
        r.state === "published" && [r.title && is("admin", "auditor") && button("As approved", () => open(preview(r.id))), rowAction(button("View", () => open(published(r, catalog))))],
      ], "buttons"]))),
    readsTables && card("Feature tables of Ring 2", [
      note("Your account is one of those that may save these. Each read is audited."),
      h("ul.offers", {}, tableOffer("studies", "A row for each modality of a study."), tableOffer("series", "A row for each series or photo, with its measures."),
        tableOffer("subjects", "A row for each person, with means and trends."), tableOffer("findings", "A row for each finding in each photo, with its coded diagnoses.")),
    ]),
  ];
}
