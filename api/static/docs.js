// Lists the routes of the OpenAPI document, with the shape of each request and answer.

import { $, element } from "./dom.js";

const spec = await (await fetch("openapi.json")).json();

function shape(schema, indent = "") {
  if (schema.$ref) return shape(spec.components.schemas[schema.$ref.split("/").pop()], indent);
  if (schema.anyOf) return schema.anyOf.map((choice) => shape(choice, indent)).join(" | ");
  if (schema.enum) return schema.enum.map((choice) => JSON.stringify(choice)).join(" | ");
  if (schema.items) return `[${shape(schema.items, indent)}]`;
  if (!schema.properties) return schema.format ?? schema.type ?? "any";
  const fields = Object.entries(schema.properties).map(
    ([name, field]) => `${indent}  ${name}${schema.required?.includes(name) ? "" : "?"}: ${shape(field, `${indent}  `)}\n`,
  );
  return `{\n${fields.join("")}${indent}}`;
}

for (const [path, methods] of Object.entries(spec.paths)) {
  for (const [method, route] of Object.entries(methods)) {
    const json = (part) => part?.content?.["application/json"]?.schema;
    const parts = {
      Parameters: route.parameters?.map(({ name, schema }) => `${name}: ${shape(schema)}`).join("\n"),
      Request: json(route.requestBody) && shape(json(route.requestBody)),
      Answer: json(route.responses[200]) && shape(json(route.responses[200])),
    };
    const blocks = Object.entries(parts).flatMap(([title, text]) => (text ? [element("b", "", title), element("pre", "", text)] : []));
    const title = element("summary", "", element("b", "", `${method.toUpperCase()} ${path}`), element("span", "quiet", ` · ${route.description}`));
    $("main").append(element("details", "card", title, ...blocks));
  }
}
