import { request as httpRequest } from "node:http";
import { ADMIN_TOKEN } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy } from "../support/workflows.ts";

const step = (name, fields = {}) => ({ name, ...deploy, ...fields });
const manyInputs = Object.fromEntries(Array.from({ length: 26 }, (_, index) => [`input${index}`, "x"]));

test("an invalid request is a 422 that names every bad field, and stores nothing", async () => {
  const service = await startService({ workers: 0 });
  const cases = [
    [{}, ["repository", "workflow"]],
    [[], [""]],
    [{ repository: 7, colour: "red" }, ["colour", "repository", "workflow"]],
    [{ ...deploy, inputs: manyInputs }, ["inputs"]],
    [
      { ...deploy, inputs: { nested: { a: 1 }, list: [], nothing: null } },
      ["inputs.nested", "inputs.list", "inputs.nothing"],
    ],
    [{ ...deploy, inputs: { "a b": 1 } }, ["inputs.a b"]],
    [{ ...deploy, inputs: { RUNWAIT_ID: "mine" } }, ["inputs.RUNWAIT_ID"]],
    [{ ...deploy, inputs: { note: "x".repeat(65_536) } }, ["inputs"]],
    [{ ...deploy, timeout_seconds: 36 * 86_400, dry_run: "yes" }, ["timeout_seconds", "dry_run"]],
    [{ ...deploy, target: "prod" }, ["repository", "workflow"]],
    [{ target: "constructor", notify: ["nobody"] }, ["target", "notify[0]"]],
    [{ ...deploy, steps: [step("a")] }, ["repository", "workflow"]],
    [{ steps: [] }, ["steps"]],
    [{ steps: Array.from({ length: 101 }, (_, index) => step(`s${index}`)) }, ["steps"]],
    [{ steps: [step("a"), step("a")] }, ["steps[1].name"]],
    [{ steps: [step("a", { needs: ["b"] })] }, ["steps[0].needs[0]"]],
    [{ steps: [step("a", { needs: ["b"] }), step("b", { needs: ["a"] })] }, ["steps[0].needs"]],
    [{ steps: [step("a", { needs: ["a"] })] }, ["steps[0].needs"]],
    [{ steps: [step("a", { when: "approved" })] }, ["steps[0].when"]],
    [
      { ...deploy, pull_request: { repository: "acme/app", number: 1, branch: "b" } },
      ["pull_request.branch"],
    ],
  ];
  for (const [body, fields] of cases) {
    const reply = await service.post("/api/v1/tasks", body);
    expect([reply.status, reply.body.errors?.map(({ field }) => field)]).toEqual([422, fields]);
    for (const field of fields) expect(reply.body.detail).toContain(field);
  }
  expect((await service.keys()).filter((key) => !key.endsWith(":meta"))).toEqual([]);
});

test("a commit SHA as ref is refused with the reason", async () => {
  const service = await startService({ workers: 0 });
  const { status, body } = await service.post("/api/v1/tasks", { ...deploy, ref: "a1".repeat(20) });
  expect([status, body.detail]).toEqual([
    422,
    expect.stringMatching(/^ref must be the name of a branch or a tag/),
  ]);
});

test("no name can change which URL is called", async () => {
  const service = await startService();
  const refused = {
    repository: [
      "acme/..",
      "../app",
      "acme/app/../x",
      "acme/app?x=1",
      "acme/app#",
      "acme/%2e%2e",
      "acme",
      "acme/a\nb",
      "",
    ],
    workflow: [
      "..",
      "../x.yml",
      "a/b.yml",
      "x.yml?y",
      "x%2f.yml",
      "x.yml/../../../user",
      "{owner}.yml",
      "Deploy\nnow",
      -1,
      "",
    ],
    ref: ["../x", "a..b", "a?b", "a b", "a\r\nb", "/a", "refs/heads/", "a/./b", ""],
  };
  for (const [field, values] of Object.entries(refused)) {
    for (const value of values) {
      const { body } = await service.post("/api/v1/tasks", { ...deploy, [field]: value });
      expect([value, body.errors?.[0].field]).toEqual([value, field]);
    }
  }

  const ref = "fix/#1&a=%2e{b}é";
  service.github.addRef("acme/app", `heads/${ref}`);
  expect((await service.runToEnd({ ...deploy, ref, dry_run: true })).status).toBe("success");
  expect((await service.runToEnd({ ...deploy, ref })).status).toBe("success");
  expect(service.github.runs[0].ref).toBe(`heads/${ref}`);
});

test("a body is read whatever its content type, byte-order mark or encoding", async () => {
  const service = await startService({ workers: 0 });
  const json = JSON.stringify(deploy);
  const bodies = [
    [Buffer.from(json), "application/x-www-form-urlencoded"],
    [Buffer.from(json), undefined],
    [Buffer.from(`\uFEFF${json}\r\n`), "application/json"],
    [Buffer.from(`\uFEFF${json}`, "utf16le"), "text/plain"],
  ];
  for (const [body, type] of bodies) {
    const headers = { authorization: `bearer ${ADMIN_TOKEN}`, ...(type && { "content-type": type }) };
    expect((await fetch(`${service.url}/api/v1/tasks`, { method: "POST", headers, body })).status).toBe(202);
  }
});

test("a body that is not JSON is a 400 that does not quote it", async () => {
  const service = await startService({ workers: 0 });
  const { status, body } = await service.post("/api/v1/tasks", '{\n"inputs": {"password": "hunter2",}}');
  expect([status, body.code, body.detail]).toEqual([
    400,
    "unparsable_body",
    expect.stringContaining("line 2"),
  ]);
  expect(body.detail).not.toContain("hunter2");
});

test.each([
  ["declared", { "content-length": 2 ** 30 }, "{"],
  ["streamed", {}, " ".repeat(2 ** 20 + 1)],
])("a %s body past 1 MiB is refused before it has ended", async (_, headers, start) => {
  const service = await startService({ workers: 0 });
  const request = httpRequest(`${service.url}/api/v1/tasks`, {
    method: "POST",
    headers: { authorization: `Bearer ${ADMIN_TOKEN}`, ...headers },
  });
  const answered = new Promise((resolve, reject) => request.on("response", resolve).on("error", reject));
  request.write(start);
  expect((await answered).statusCode).toBe(413);
  request.destroy();
});

test("bad tokens, paths, methods and queries get problem documents", async () => {
  const service = await startService({ workers: 0 });
  const id = await service.submit(deploy);
  const replies = await Promise.all([
    service.as(null).post("/api/v1/tasks", deploy),
    service.as("wrong").get(`/api/v1/tasks/${id}`),
    service.get("/api/v1/tasks/nonsense?timeout=60"),
    service.get("/api/v1/tasks/%E0%A4%A"),
    service.get("/nowhere"),
    service.call("put", `/api/v1/tasks/${id}`),
    service.get(`/api/v1/tasks/${id}?timeout=-1`),
    service.get(`/api/v1/tasks/${id}?timout=5`),
  ]);
  expect(replies.map(({ status }) => status)).toEqual([401, 401, 404, 400, 404, 405, 422, 422]);
  expect(new Set(replies.map(({ type }) => type))).toEqual(new Set(["application/problem+json"]));
});

describe("Idempotency-Key", () => {
  const keyed = (key) => ({ "idempotency-key": key });

  test("racing repeats, bare or quoted and in any spelling, give one task and one run", async () => {
    const service = await startService();
    const respelled = { workflow: ".github/workflows/deploy.yml", repository: "ACME/app", dry_run: false };
    const replies = await Promise.all(
      Array.from({ length: 10 }, (_, n) =>
        service.post("/api/v1/tasks", n % 2 ? deploy : respelled, keyed(n % 3 ? "k" : '"k"')),
      ),
    );
    expect(new Set(replies.map(({ body }) => body.id)).size).toBe(1);
    expect(replies.filter(({ headers }) => headers["idempotent-replayed"] === "true")).toHaveLength(9);
    await service.ended(replies[0].body.id);
    expect(service.github.runs).toHaveLength(1);
  });

  test("another request under the same key, an empty key and a long key are 422", async () => {
    const service = await startService({ workers: 0 });
    await service.post("/api/v1/tasks", deploy, keyed("k"));
    expect((await service.post("/api/v1/tasks", { ...deploy, ref: "other" }, keyed("k"))).body.code).toBe(
      "idempotency_key_reused",
    );
    for (const key of ["", "k".repeat(256)])
      expect((await service.post("/api/v1/tasks", deploy, keyed(key))).status).toBe(422);
    expect(await service.keys("task:*")).toHaveLength(1);
  });
});

test("a body of 340,000 empty steps is refused for their number, before any is looked into", async () => {
  const service = await startService({ workers: 0 });
  const { status, body } = await service.post("/api/v1/tasks", { steps: Array(340_000).fill({}) });
  expect([status, body.errors[0]]).toEqual([
    422,
    { field: "steps", message: expect.stringContaining("100") },
  ]);
  expect(body.detail).not.toContain("name is required");
});
