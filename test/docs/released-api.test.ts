// A program that was written against the released API keeps working: requests may only widen, and replies only gain.
import { readFileSync } from "node:fs";
import { openApiDocument } from "#api/openapi";

const releasedWith = (format) =>
  JSON.parse(readFileSync(`test/fixtures/format-${format}/openapi.json`, "utf8"));
const today = () => JSON.parse(JSON.stringify(openApiDocument()));

const resolved = (schema, document) =>
  schema?.$ref ? document.components.schemas[schema.$ref.split("/").at(-1)] : schema;
const typesOf = ({ type, anyOf }) => (anyOf ? anyOf.flatMap(typesOf) : [type ?? []].flat());
const lacking = (these = [], from = []) => these.filter((one) => !from.includes(one));
const BOUNDS = [
  "pattern",
  "format",
  "maximum",
  "minimum",
  "exclusiveMinimum",
  "maxLength",
  "minLength",
  "maxItems",
  "minItems",
  "maxProperties",
];

/** How the schema `now` breaks a program that sent, or read, `then`. */
function breaks(given, current, isRequest, documents, path) {
  const { released, document } = documents;
  const [then, now] = [resolved(given, released), resolved(current, document)];
  const inner = (a, b, name) => breaks(a, b, isRequest, documents, `${path}.${name}`);
  if (typeof then !== "object") return [];
  if (typeof now !== "object") return [`${path} is gone`];
  if (then.anyOf) return then.anyOf.flatMap((choice) => inner(choice, now, "|"));
  if (now.anyOf) {
    const gained = isRequest || path.endsWith("|") ? [] : lacking(typesOf(now), typesOf(then));
    const fits = now.anyOf.some((choice) => inner(then, choice, "|").length === 0);
    return fits && gained.length === 0 ? [] : [`${path} has another type`];
  }
  const [from, to] = isRequest ? [then, now] : [now, then];
  return [
    ...lacking(typesOf(from), typesOf(to)).map((type) => `${path}: the type ${type}`),
    ...lacking(to.required, from.required).map((name) => `${path}: whether ${name} is required`),
    ...(now.enum ? lacking(then.enum, now.enum) : []).map((word) => `${path}: the value ${word}`),
    ...BOUNDS.filter((bound) => isRequest && now[bound] !== undefined && now[bound] !== then[bound]).map(
      (bound) => `${path}: ${bound}`,
    ),
    ...Object.entries(then.properties ?? {}).flatMap(([name, schema]) =>
      inner(schema, now.properties?.[name], name),
    ),
    ...["items", "additionalProperties"].flatMap((part) => inner(then[part], now[part], part)),
  ];
}

function breaksIn(document, released = releasedWith(1)) {
  const documents = { released, document };
  const operations = Object.entries(released.paths).flatMap(([path, methods]) =>
    Object.entries(methods).map(([method, then]) => [then, document.paths[path]?.[method]]),
  );
  return operations.flatMap(([then, now]) => {
    const id = then.operationId;
    if (now?.operationId !== id) return [`${id} is gone`];
    const bodies = (a, b, isRequest, name) =>
      Object.entries(a?.content ?? {}).flatMap(([type, { schema }]) =>
        breaks(schema, b?.content?.[type]?.schema, isRequest, documents, `${id} ${name}`),
      );
    const required = ({ parameters }) => parameters.filter((one) => one.required).map(({ name }) => name);
    return [
      ...lacking(required(now), required(then)).map((name) => `${id} requires ${name}`),
      ...then.parameters.flatMap(({ name, schema }) =>
        breaks(
          schema,
          now.parameters.find((one) => one.name === name)?.schema,
          true,
          documents,
          `${id} ${name}`,
        ),
      ),
      ...bodies(then.requestBody, now.requestBody, true, "request"),
      ...Object.entries(then.responses).flatMap(([status, reply]) =>
        now.responses[status]
          ? bodies(reply, now.responses[status], false, status)
          : [`${id} ${status} is gone`],
      ),
    ];
  });
}

test.each([1, 2])(
  "today's OpenAPI document only adds to that of the release that stored format %i",
  (format) => {
    expect(breaksIn(today(), releasedWith(format))).toEqual([]);
  },
);

const requestOf = ({ paths }) => paths["/api/v1/tasks"].post.requestBody.content["application/json"].schema;

test.each([
  ["a route that is gone", (document) => delete document.paths["/api/v1/status"]],
  ["a reply's field that is gone", ({ components }) => delete components.schemas.Task.properties.outputs],
  [
    "a reply's field that may be null",
    ({ components }) =>
      (components.schemas.Task.properties.id = { anyOf: [{ type: "string" }, { type: "null" }] }),
  ],
  ["a request's field that is now required", (document) => (requestOf(document).required = ["title"])],
  ["a request's field that takes less", (document) => (requestOf(document).properties.ref.maxLength = 9)],
])("that check sees %s", (_, change) => {
  const document = today();
  change(document);
  expect(breaksIn(document)).not.toEqual([]);
});
