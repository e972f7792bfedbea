// Turns openapi.json into api.d.ts, so that tsc checks the pages against the routes as they are.
import { readFileSync, writeFileSync } from "node:fs";

const spec = JSON.parse(readFileSync(new URL("openapi.json", import.meta.url), "utf8"));

function typeOf(schema) {
  if (!schema) return "undefined";
  if (schema.$ref) return schema.$ref.split("/").pop();
  // The pages read a null list as an empty one.
  switch ([schema.type].flat()[0]) {
    case "array": return `${typeOf(schema.items)}[]`;
    case "integer": return "number";
    case "object": return schema.properties ? fieldsOf(schema) : `Record<string, ${typeOf(schema.additionalProperties || {})}>`;
    default: return [schema.type ?? "unknown"].flat()[0];
  }
}

function fieldsOf({ properties, required }) {
  const fields = Object.entries(properties).map(([name, field]) => `"${name}"${required?.includes(name) ? "" : "?"}: ${typeOf(field)}`);
  return `{ ${fields.join("; ")} }`;
}

const jsonOf = (message) => typeOf(message?.content?.["application/json"]?.schema);
const schemas = Object.entries(spec.components.schemas).map(([name, schema]) => `type ${name} = ${typeOf(schema)};`);
const routes = Object.entries(spec.paths).flatMap(([path, methods]) => Object.entries(methods).map(([method, operation]) => {
  const success = Object.entries(operation.responses).find(([status]) => status.startsWith("2"))?.[1];
  return `"${method.toUpperCase()} ${path}": { body: ${jsonOf(operation.requestBody)}; reply: ${jsonOf(success)} };`;
}));
writeFileSync(new URL("api.d.ts", import.meta.url), ["declare namespace API {", ...schemas, "interface Routes {", ...routes, "}", "}", ""].join("\n"));
