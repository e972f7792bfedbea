// Holds the bundle on standard input against FHIR R4, and prints what is wrong, or else the types that it has.
import { readFileSync } from "node:fs";
import { indexStructureDefinitionBundle, validateResource } from "@medplum/core";
import { readJson } from "@medplum/definitions";

for (const part of ["types", "resources"]) indexStructureDefinitionBundle(readJson(`fhir/r4/profiles-${part}.json`));

const text = readFileSync(0, "utf8");
/** @type {{ entry: { fullUrl: string, resource: { resourceType: string, id: string } }[] }} */
const bundle = JSON.parse(text);
validateResource(bundle); // it throws on an error

// The validator warns of every urn:uuid reference. With each resolved, it warns of those that lead nowhere, or to the wrong type.
const targets = new Map(bundle.entry.map(({ fullUrl, resource }) => [fullUrl, `${resource.resourceType}/${resource.id}`]));
const resolved = JSON.parse(text, (name, value) => (name === "reference" && targets.get(value)) || value);
for (const { resource } of resolved.entry) {
  for (const warning of validateResource(resource)) console.log(warning.details?.text, warning.expression);
}
console.log([...new Set(bundle.entry.map(({ resource }) => resource.resourceType))].sort().join(" "));
