import { createHmac } from "node:crypto";
import { Ajv } from "ajv";
import addFormats from "ajv-formats";
import supertest from "supertest";
import { openApiDocument } from "#api/openapi";
import { OPERATIONS } from "#api/operations";
import { until } from "#rig/until";

export const ADMIN_TOKEN = "admin-token-for-tests";
export const CALLBACK_SECRET = "callback-secret-for-tests";

const document = JSON.parse(JSON.stringify(openApiDocument()));
const ajv = addFormats(new Ajv({ strict: false, removeAdditional: false })).addSchema({
  ...document,
  $id: "api",
});

/** Every reply in every test is held against the published OpenAPI document. */
function expectDocumented(method, url, { status, type, body }) {
  const path = url.split("?")[0];
  const operation = OPERATIONS.find(
    (known) =>
      known.method === method && new RegExp(`^${known.path.replace(/\{\w+\}/g, "[^/%]+")}$`).test(path),
  );
  if (!operation) return;
  const replies = document.paths[operation.path][method].responses;
  if (!replies[status])
    throw new Error(`${operation.id} does not document status ${status}: ${JSON.stringify(body)}`);
  if (status === 204) return;
  const pointer = ["paths", operation.path, method, "responses", String(status), "content", type, "schema"]
    .map((part) => encodeURIComponent(part.replaceAll("/", "~1")))
    .join("/");
  if (!ajv.validate(`api#/${pointer}`, body))
    throw new Error(`${operation.id} ${status}: ${ajv.errorsText()}`);
}

/** The API as one caller sees it, over HTTP. */
export function callerAt(url, token = ADMIN_TOKEN) {
  async function call(method, path, body, headers = {}) {
    const sending = supertest(url)[method](path);
    const request = sending.set({ ...(token && { authorization: `Bearer ${token}` }), ...headers });
    const reply = await (body === undefined ? request : request.send(body));
    expectDocumented(method, path, reply);
    return reply;
  }
  const get = (path, headers) => call("get", path, undefined, headers);
  const post = (path, body, headers) => call("post", path, body, headers);
  const bodyOf = ({ status, body }, expected) => {
    if (status !== expected) throw new Error(`Expected ${expected}, got ${status}: ${JSON.stringify(body)}`);
    return body;
  };

  const caller = {
    url,
    call,
    get,
    post,
    as: (other) => callerAt(url, other),
    submit: async (request) => bodyOf(await post("/api/v1/tasks", request), 202).id,
    task: async (id) => bodyOf(await get(`/api/v1/tasks/${id}?timeout=0`), 200),
    ended: async (id) => bodyOf(await get(`/api/v1/tasks/${id}?timeout=60`), 200),
    runToEnd: async (request) => caller.ended(await caller.submit(request)),
    events: async (id) => bodyOf(await get(`/api/v1/tasks/${id}/events`), 200).events,
    act: (id, action, body, headers) => post(`/api/v1/tasks/${id}/${action}`, body, headers),
    taskWhen: (id, holds) =>
      until(`the task to satisfy ${holds}`, async () => [await caller.task(id)].find(holds)),
    eventWhen: (id, type) =>
      until(`a ${type} event`, async () => (await caller.events(id)).find((event) => event.type === type)),
    async metric(line) {
      const { text } = await get("/metrics");
      const samples = text.split("\n").filter((sample) => sample.startsWith(line));
      return samples.reduce((sum, sample) => sum + Number(sample.split(" ").at(-1)), 0);
    },
    waitersReach: (count) =>
      until(`${count} waiters`, async () => (await caller.metric("runwait_waiters")) === count),
    claim: (runwaitId, claim) => caller.report(runwaitId, claim, CALLBACK_SECRET, "claim"),
    target: async (name) =>
      bodyOf(await get("/api/v1/targets"), 200).targets.find((target) => target.name === name),
    report(runwaitId, report, secret = CALLBACK_SECRET, route = "status") {
      const body = typeof report === "string" ? report : JSON.stringify(report);
      const signature = `sha256=${createHmac("sha256", secret).update(`${runwaitId}.${body}`).digest("hex")}`;
      return callerAt(url, null).post(`/api/v1/attempts/${runwaitId}/${route}`, body, {
        "x-runwait-signature-256": signature,
      });
    },
  };
  return caller;
}

export const stepOf = (task, name) => task.steps.find((step) => step.name === name);
export const attemptOf = (task, name = "main") => stepOf(task, name).attempts.at(-1);
export const statesOf = (task) => Object.fromEntries(task.steps.map(({ name, state }) => [name, state]));
