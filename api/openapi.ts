import { STATUS_CODES } from "node:http";
import type { TSchema } from "typebox";
import { description, version } from "#shared/package";
import { EventList, ProblemView, TaskView } from "#shared/schemas/replies";
import { OPERATIONS } from "./operations.ts";
import type { Operation } from "./operations/operation.ts";

const HEADERS = {
  "Idempotency-Key": "Up to 255 characters. The same request with the same key gives the same task.",
  Prefer: "`wait=N` waits like `?timeout=N`, but answers 200 if the task is still pending.",
  "X-Runwait-Asking-Run": "The id of the GitHub run that sends this, so that a watch does not wait for it.",
  "Last-Event-ID": "Resumes a stream after this event.",
};
/** A query is text by the time that it is validated, but a caller has a number or a boolean to give. */
const AS_TYPED: Partial<Record<string, object>> = {
  timeout: { type: "number", minimum: 0 },
  after_version: { type: "integer", minimum: 0 },
  limit: { type: "integer", minimum: 1, maximum: 100 },
  repair: { type: ["boolean", "integer"], minimum: 0, maximum: 1 },
};
const EVENT_STREAM = {
  "text/event-stream": {
    schema: {
      type: "string",
      description: "Server-sent events. The data of each is one item of `events`, as JSON.",
    },
  },
};
const NAMED = new Map<TSchema, string>([
  [TaskView, "Task"],
  [ProblemView, "Problem"],
]);

/** Made from the schemas that validate requests, so it cannot drift from them. */
export function openApiDocument(): object {
  const paths: Record<string, object> = {};
  for (const operation of OPERATIONS) {
    paths[operation.path] = { ...paths[operation.path], [operation.method]: describe(operation) };
  }
  return {
    openapi: "3.1.0",
    info: { title: "Runwait", version, description, license: { name: "MIT", identifier: "MIT" } },
    servers: [{ url: "/" }],
    paths,
    components: {
      schemas: Object.fromEntries([...NAMED].map(([schema, name]) => [name, schema])),
      securitySchemes: {
        bearer: {
          type: "http",
          scheme: "bearer",
          description: "A caller's token, or a CI job's OIDC token.",
        },
        reportSignature: { type: "apiKey", in: "header", name: "X-Runwait-Signature-256" },
        webhookSignature: { type: "apiKey", in: "header", name: "X-Hub-Signature-256" },
      },
    },
  };
}

function describe({
  id,
  path,
  summary,
  security = ["bearer"],
  headers = [],
  query,
  body,
  replies,
  problems,
}: Operation) {
  const text = { type: "string" };
  return {
    operationId: id,
    summary,
    security: security.map((scheme) => ({ [scheme]: [] })),
    parameters: [
      ...[...path.matchAll(/\{(\w+)\}/g)].map(([, name]) => ({
        name,
        in: "path",
        required: true,
        schema: text,
      })),
      ...Object.entries(query?.properties ?? {}).map(([name, schema]) => ({
        name,
        in: "query",
        ...((query?.required as string[] | undefined)?.includes(name) && { required: true }),
        schema: AS_TYPED[name] ? { anyOf: [schema, AS_TYPED[name]] } : schema,
      })),
      ...headers.map((name) => ({ name, in: "header", description: HEADERS[name], schema: text })),
    ],
    ...(body && { requestBody: { content: { "application/json": { schema: body } } } }),
    responses: Object.fromEntries([
      ...Object.entries(replies).map(([status, schema]) => reply(status, "application/json", schema)),
      ...problems.map((status) => reply(String(status), "application/problem+json", ProblemView)),
    ]),
  };
}

function reply(status: string, type: string, schema: TSchema | null): [string, object] {
  const name = schema && NAMED.get(schema);
  const content = schema && {
    [type]: { schema: name ? { $ref: `#/components/schemas/${name}` } : schema },
    ...(schema === EventList && EVENT_STREAM),
  };
  return [status, { description: STATUS_CODES[status], ...(content && { content }) }];
}
