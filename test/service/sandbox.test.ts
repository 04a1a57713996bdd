import { generateKeyPairSync } from "node:crypto";
import { readFileSync } from "node:fs";
import { Ajv } from "ajv";
import addFormats from "ajv-formats";
import { SignJWT } from "jose";
import { until } from "#rig/until";
import { SANDBOX_TOKEN } from "#sandbox/github/traffic";
import { addSamples } from "#sandbox/samples";
import { startSandbox } from "#sandbox/start";
import { stoppedAfterTest } from "../support/clean-up.ts";

const REPO = "/repos/acme/infra";

function schemasOf(file) {
  // OpenAPI 3.0 lets `nullable` stand beside a composition, where JSON Schema needs a union.
  const widen = (_, node) =>
    node?.nullable === true && !node.type
      ? { anyOf: [{ ...node, nullable: undefined }, { type: "null" }] }
      : node;
  const document = JSON.parse(
    readFileSync(new URL(`../fixtures/github/${file}.json`, import.meta.url)),
    widen,
  );
  const ajv = addFormats(new Ajv({ strict: false, allErrors: true, logger: false })).addSchema(
    document,
    file,
  );
  return (name, value) =>
    ajv.validate(`${file}#/components/schemas/${name}`, value) ? [] : [`${name}: ${ajv.errorsText()}`];
}

async function setUp() {
  const sandbox = stoppedAfterTest(await startSandbox());
  addSamples(sandbox);
  const call = (method, path, body, headers = {}) =>
    fetch(sandbox.url + path, {
      method,
      body: typeof body === "object" ? JSON.stringify(body) : body,
      headers: { authorization: `Bearer ${SANDBOX_TOKEN}`, ...headers },
      redirect: "manual",
    });
  return { github: sandbox.github, call };
}

test("its replies and webhooks satisfy GitHub's published schemas", async () => {
  const { github, call } = await setUp();
  const [rest, webhooks] = [schemasOf("rest"), schemasOf("webhooks")];
  github.webhooks.hook = { urls: [], secret: "s", contentType: "json" };
  github.behaviour.sendsWebhooks = false;
  const problems = [];
  async function check(operation, method, path, body, headers) {
    const reply = await call(method, path, body, headers);
    expect([operation, reply.ok]).toEqual([operation, true]);
    problems.push(...rest(operation, await reply.json()));
  }

  await check("actions.create-workflow-dispatch", "POST", `${REPO}/actions/workflows/apply.yml/dispatches`, {
    ref: "main",
    return_run_details: true,
  });
  await until("the run to end", () => github.runs[0].conclusion);
  const pull = github.pulls.open("acme/infra");
  github.pulls.push(pull);
  github.pulls.dismiss(pull, github.pulls.review(pull, "reviewer"));
  github.pulls.close(pull);
  github.pulls.reopen(pull);
  github.pulls.close(pull, { merged: true });

  const run = `${REPO}/actions/runs/${github.runs[0].id}`;
  const job = Object.assign(github.runs[0].jobs[0], { annotations: ["It broke."] });
  const { sha, tagSha } = github.addRef("acme/infra", "tags/v1", { annotated: true });
  const reads = {
    "git.get-tag": `${REPO}/git/tags/${tagSha}`,
    "git.get-commit": `${REPO}/git/commits/${sha}`,
    "repos.compare-commits": `${REPO}/compare/${sha}...${github.push("acme/infra")}`,
    "actions.list-repo-workflows": `${REPO}/actions/workflows`,
    "actions.get-workflow": `${REPO}/actions/workflows/apply.yml`,
    "actions.get-workflow-run": run,
    "actions.get-workflow-run-attempt": `${run}/attempts/1`,
    "actions.list-workflow-runs": `${REPO}/actions/workflows/apply.yml/runs`,
    "actions.list-workflow-runs-for-repo": `${REPO}/actions/runs`,
    "actions.list-jobs-for-workflow-run-attempt": `${run}/attempts/1/jobs`,
    "actions.list-workflow-run-artifacts": `${run}/artifacts`,
    "checks.list-annotations": `${REPO}/check-runs/${job.id}/annotations`,
    "checks.list-for-ref": `${REPO}/commits/main/check-runs`,
    "repos.get": REPO,
    "repos.get-content": `${REPO}/contents/.github/workflows/apply.yml`,
    "repos.get-collaborator-permission-level": `${REPO}/collaborators/reviewer/permission`,
    "git.get-ref": `${REPO}/git/ref/heads/main`,
    "pulls.get": `${REPO}/pulls/2`,
    "pulls.list": `${REPO}/pulls?state=all`,
    "pulls.list-reviews": `${REPO}/pulls/2/reviews`,
    "users.get-authenticated": "/user",
  };
  for (const [operation, path] of Object.entries(reads)) await check(operation, "GET", path);
  await check("repos.create-commit-status", "POST", `${REPO}/statuses/${sha}`, { state: "success" });
  for (const act of ["cancel", "force-cancel"]) {
    const { id } = github.startRun("acme/infra", "plan.yml");
    await check(`actions.${act}-workflow-run`, "POST", `${REPO}/actions/runs/${id}/${act}`);
  }

  const { publicKey, privateKey } = generateKeyPairSync("rsa", { modulusLength: 2048 });
  github.traffic.appPublicKey = publicKey.export({ type: "spki", format: "pem" });
  const asApp = {
    authorization: `Bearer ${await new SignJWT({}).setProtectedHeader({ alg: "RS256" }).sign(privateKey)}`,
  };
  await check("apps.get-authenticated", "GET", "/app", undefined, asApp);
  await check("apps.get-repo-installation", "GET", `${REPO}/installation`, undefined, asApp);
  await check(
    "apps.create-installation-access-token",
    "POST",
    "/app/installations/1/access_tokens",
    undefined,
    asApp,
  );

  const sent = new Map(
    github.webhooks.deliveries.map(({ event, payload }) => [
      `${event}-${payload.action}`.replaceAll("_", "-"),
      payload,
    ]),
  );
  for (const [name, payload] of sent) problems.push(...webhooks(name, JSON.parse(JSON.stringify(payload))));
  expect(sent.size).toBe(9);
  expect(problems).toEqual([]);
  expect(rest("actions.get-workflow-run", { id: 1 })).not.toEqual([]);
});

test("it pages, sends ETags that make a repeat free, and redirects after a rename", async () => {
  const { github, call } = await setUp();
  github.behaviour.playsRuns = false;
  for (let count = 0; count < 120; count += 1) github.startRun("acme/infra", "plan.yml");
  const first = await call("GET", `${REPO}/actions/runs?per_page=500`);
  const { workflow_runs } = await first.json();
  expect([workflow_runs.length, workflow_runs[0].run_number, first.headers.get("link")]).toEqual([
    100,
    120,
    expect.stringContaining("page=2"),
  ]);

  const repeat = await call("GET", `${REPO}/actions/runs?per_page=500`, undefined, {
    "if-none-match": first.headers.get("etag"),
  });
  expect([repeat.status, repeat.headers.get("x-ratelimit-remaining")]).toEqual([
    304,
    first.headers.get("x-ratelimit-remaining"),
  ]);
  github.rename("acme/infra", "acme/platform");
  expect([
    (await call("GET", REPO)).status,
    (await call("POST", `${REPO}/actions/workflows/plan.yml/dispatches`, {})).status,
  ]).toEqual([301, 307]);
});

test("a concurrency group cancels its pending run when a newer one arrives", async () => {
  const { github } = await setUp();
  github.putWorkflow(
    "acme/app",
    "one.yml",
    "on: workflow_dispatch\nconcurrency: only-${{ github.ref_name }}",
  );
  const runs = [1, 2, 3].map(() => github.startRun("acme/app", "one.yml"));
  expect(runs.map(({ status }) => status)).toEqual(["queued", "completed", "pending"]);
  await until("the last run to end", () => runs[2].conclusion);
  expect(runs.map(({ conclusion }) => conclusion)).toEqual(["success", "cancelled", "success"]);
});

test("it can be steered over HTTP", async () => {
  const { github, call } = await setUp();
  const dispatch = async (body = {}) =>
    (await call("POST", "/repos/my/repo/actions/workflows/mine.yml/dispatches", { ref: "main", ...body }))
      .status;
  await call("PUT", "/_sandbox/repos/my/repo/workflows/mine.yml", "on: workflow_dispatch");
  await call("PATCH", "/_sandbox/behaviour", { runDetails: "refused", playsRuns: false });
  await call("POST", "/_sandbox/faults", { on: "dispatch", status: 502, takesEffect: true });
  expect([await dispatch(), await dispatch({ return_run_details: true }), await dispatch()]).toEqual([
    502, 422, 204,
  ]);
  await call("POST", "/_sandbox/rate-limit", {});
  expect(await dispatch()).toBe(403);

  await call("PATCH", `/_sandbox/runs/${github.runs[0].id}`, { conclusion: "stale" });
  expect(
    (await (await call("GET", "/_sandbox/runs")).json()).runs.map(({ conclusion }) => conclusion),
  ).toEqual(["stale", null]);
  await call("POST", "/_sandbox/repos/my/repo/pulls", { title: "Mine" });
  for (const act of ["approve", "merge"]) await call("POST", `/_sandbox/repos/my/repo/pulls/1/${act}`);
  expect(github.repository("my/repo").pulls).toMatchObject([
    { title: "Mine", merged: true, reviews: [{ state: "approved" }] },
  ]);
  expect((await call("PATCH", "/_sandbox/behaviour", { lag: 1 })).status).toBe(422);
});
