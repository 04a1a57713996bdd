import { ordersIn } from "#shared/admission/order";
import { offersRef, refusalToRun } from "#shared/admission/permissions";
import { planSlack } from "#shared/admission/plan-slack";
import { planTask } from "#shared/admission/plan-task";
import { priceOf } from "#shared/admission/price";
import { isRefused } from "#shared/admission/refusals";
import { readTaskRequest } from "#shared/admission/task-request";
import { SHA } from "./story.ts";

const app = { repository: "acme/app", workflow: "deploy.yml" };
const web = { repository: "acme/web", workflow: "deploy.yml" };
const TARGETS = {
  prod: {
    ...app,
    ref: "main",
    refs: ["v*"],
    inputs: { env: "prod" },
    sha_input: "commit",
    timeout_seconds: 60,
    notify: ["ops"],
    forward_only: true,
  },
  plan: { ...app, dry_run_input: "dry" },
  limited: { ...app, rate_limit: { max: 2, per_seconds: 1.5 }, require_totp: true, concurrency: "Shared" },
  other: {
    repository: "acme/other",
    workflow: "deploy.yml",
    concurrency: { group: "g", limit: 2, mode: "latest" },
  },
};
const policyWith = (targets = TARGETS) => ({
  targets: new Map(Object.entries(targets)),
  notifications: new Map(Object.entries({ ops: {}, chat: {}, all: { all_tasks: true } })),
  slackWorkspaces: new Map([["acme", {}]]),
});
const POLICY = policyWith();
const caller = (fields) => ({
  name: "ci",
  admin: false,
  allow: ["prod", "plan", "limited", "Acme/W*"],
  dryRunOnly: false,
  marks: [],
  ...fields,
});
const ADMIN = { admin: true, allow: [] };

/** The plan, or "forbidden", or the fields that are wrong. */
function admit(body, grant) {
  const read = readTaskRequest(body);
  const plan = isRefused(read) ? read : planTask(POLICY, caller(grant), read.request);
  const refusal = isRefused(plan)
    ? plan
    : plan.steps.map(({ action }) => refusalToRun(POLICY, caller(grant), action, plan.dryRun)).find(Boolean);
  return refusal ? (refusal.errors?.map(({ field }) => field) ?? refusal.refused) : plan;
}
const steps = (...all) => ({
  steps: all.map((fields, at) => ({ name: "abc"[at], ...(fields.target ? {} : web), ...fields })),
});
const inputs = (count, value = "x") =>
  Object.fromEntries(Array.from({ length: count }, (_, at) => [`i${at}`, value]));
const pull_request = { repository: "acme/web" };
const run_url = "https://github.com/Acme/Web/actions/runs/7";

test.each([
  [null, [""]],
  [{}, ["repository", "workflow"]],
  [{ target: "prod", ...app }, ["repository", "workflow"]],
  [{ ...web, ...steps({}) }, ["repository", "workflow"]],
  [{ steps: [{ name: "a" }, 7] }, ["steps[1]", "steps[0].repository", "steps[0].workflow"]],
  [{ target: "nope", notify: ["ops", "nope"] }, ["target", "notify[1]"]],
  [steps({}, { name: "a" }), ["steps[1].name"]],
  [{ ...steps({}, { name: "A" }), commit_status: { ...pull_request, sha: SHA } }, ["steps[1].name"]],
  [steps({}, { needs: ["a", "nope"] }), ["steps[1].needs[1]"]],
  [steps({ needs: ["b"] }, { needs: ["c"] }, { needs: ["b"] }), ["steps[1].needs"]],
  [steps({ needs: ["a"] }), ["steps[0].needs"]],
  [steps({ when: "approved" }, { when: "merged" }, { when: "manual" }), ["steps[0].when", "steps[1].when"]],
  [{ ...web, pull_request: { ...pull_request, number: 1, branch: "a" } }, ["pull_request.branch"]],
  [{ ...web, pull_request: { ...pull_request, base: "main" } }, ["pull_request.base"]],
  [{ ...web, inputs: { Runwait_ID: "x" } }, ["inputs.Runwait_ID"]],
  [{ ...web, sha_input: "Runwait_id" }, ["sha_input"]],
  [{ ...web, sha_input: "Commit", inputs: { COMMIT: "x" } }, ["inputs.COMMIT"]],
  [
    steps({}, { sha: { from: "steps.a.sha" }, inputs: { v: { from: "pull_request.number" } } }),
    ["steps[1].inputs.v.from", "steps[1].sha.from"],
  ],
  [{ target: "prod", timeout_seconds: 61 }, ["timeout_seconds"]],
  [{ target: "prod", inputs: inputs(24) }, ["inputs"]],
  [{ ...web, inputs: { a: "x".repeat(65_528) } }, ["inputs"]],
  [
    steps({}, { target: "prod", needs: ["a"], inputs: inputs(24, { from: "steps.a.sha" }) }),
    ["steps[1].inputs"],
  ],
  [{ watch: {} }, ["watch.repository", "watch.workflow", "watch.sha"]],
  [{ watch: { run_url, event: "push", sha: SHA }, ref: "main" }, ["ref", "watch.sha", "watch.event"]],
  [{ watch: { ...web, sha: { from: "nope" } } }, ["watch.sha.from"]],
])("request %# is invalid in just these fields", (body, fields) => {
  expect(admit(body)).toEqual(fields);
});

test.each([
  ["a target that is not listed", { target: "other" }],
  ["a repository that is not", { ...web, repository: "else/web" }],
  ["one that only begins like one", web, { allow: ["acme/we", "cme/web"] }],
  ["one that a bare * does not cover", web, { allow: ["*"] }],
  ["one that a dot does not cover", web, { allow: ["acme/w.b"] }],
  ["one that has targets", app, { allow: ["acme/*"] }],
  ["a real run, for dry_run_only", web, { dryRunOnly: true }],
  ["a ref that is not offered", { target: "prod", ref: "dev" }],
  ["any ref, where none is", { target: "plan", ref: "main" }],
  ["a fixed input", { target: "prod", inputs: { env: "dev" } }],
  ["it in another case", { target: "prod", inputs: { ENV: "prod" } }],
  [
    "it from another step",
    steps({}, { target: "prod", needs: ["a"], inputs: { env: { from: "steps.a.sha" } } }),
  ],
  ["the commit's input", { target: "prod", inputs: { Commit: SHA } }],
  ["another sha_input", { target: "prod", sha_input: "x" }],
  ["the dry run's input, even as it would be", { target: "plan", inputs: { dry: false } }],
  ["a stranger's pull request", { ...web, pull_request: { repository: "acme/other" } }],
  ["a stranger's run", { watch: { run_url: run_url.replace("Web", "other") } }],
  [
    "a commit that is not listed",
    { ...web, commit_status: { ...pull_request, sha: SHA } },
    { marks: ["acme/app"] },
  ],
  ["a target's refs, for the admin too", { target: "prod", ref: "dev" }, ADMIN],
])("%s is forbidden", (_, body, grant = {}) => {
  expect(admit(body, grant)).toBe("forbidden");
});

const action = (fields) => ({ steps: [{ action: fields }] });

test.each([
  [
    {
      ...web,
      repository: "https://github.com/Acme/Web.git",
      workflow: ".github/workflows/deploy.yml",
      inputs: { n: 1, b: true },
    },
    {
      title: null,
      dryRun: false,
      pullRequest: null,
      notify: ["all"],
      steps: [
        {
          name: "main",
          needs: [],
          when: "auto",
          timeoutMs: 86_400_000,
          action: {
            kind: "dispatch",
            target: null,
            ...web,
            followsRename: false,
            ref: null,
            inputs: { n: "1", b: "true" },
            headSha: null,
            resultArtifact: null,
          },
        },
      ],
    },
  ],
  [
    { ...web, title: " A\n\u202Eb ", notify: ["chat"], timeout_seconds: 0.0015 },
    { title: "A b", notify: ["chat", "all"], steps: [{ timeoutMs: 2 }] },
  ],
  [
    {
      ...web,
      ref: "dev",
      sha: SHA.toUpperCase(),
      head_sha: SHA.toUpperCase(),
      sha_input: "c",
      result_artifact: "r",
      rollback: true,
    },
    action({ ref: "dev", sha: SHA, headSha: SHA, shaInput: "c", resultArtifact: "r", rollback: true }),
  ],
  [{ ...web, inputs: inputs(25) }, action({ inputs: inputs(25) })],
  [{ ...web, inputs: { a: "x".repeat(65_527) } }, action({ kind: "dispatch" })],
  [
    { target: "prod", inputs: { env: "prod", n: 1 } },
    {
      notify: ["ops", "all"],
      steps: [
        {
          timeoutMs: 60_000,
          action: {
            target: "prod",
            ...app,
            followsRename: true,
            ref: "main",
            shaInput: "commit",
            inputs: { env: "prod", n: "1" },
            order: { group: "prod", limit: 1, mode: "fifo", forwardOnly: true },
          },
        },
      ],
    },
  ],
  [{ target: "prod", ref: "v1", timeout_seconds: 60 }, action({ ref: "v1" })],
  [
    { target: "prod", dry_run: true },
    { notify: ["all"], ...action(expect.not.objectContaining({ order: expect.anything() })) },
  ],
  [{ ...web, dry_run: true }, action({ kind: "check" }), { dryRunOnly: true }],
  [{ target: "plan" }, action({ kind: "dispatch", ref: null, inputs: { dry: "false" } })],
  [{ target: "plan", dry_run: true }, action({ kind: "dispatch", inputs: { dry: "true" } })],
  [
    {
      dry_run: true,
      ...steps(
        {},
        { target: "plan", needs: ["a"], sha: { from: "steps.a.sha" } },
        { target: "plan", needs: ["b"], inputs: { v: { from: "steps.b.run_id" } } },
      ),
    },
    { steps: Array(3).fill({ action: { kind: "check" } }) },
  ],
  [
    {
      dry_run: true,
      ...steps({ target: "plan" }, { target: "plan", needs: ["a"], sha: { from: "steps.a.sha" } }),
    },
    { steps: Array(2).fill({ action: { kind: "dispatch" } }) },
  ],
  [
    { dry_run: true, pull_request, target: "plan", sha: { from: "pull_request.head_sha" } },
    action({ kind: "check" }),
  ],
  [
    { pull_request, ...web, sha: { from: "pull_request.head_sha" } },
    action({ kind: "dispatch", shaFrom: { field: "head_sha" } }),
  ],
  [
    steps(
      {},
      { name: "A", needs: ["a", "a"], when: "manual" },
      { needs: ["a", "A"], inputs: { v: { from: "steps.a.outputs.k" } } },
    ),
    {
      steps: [
        {},
        { needs: ["a"], when: "manual" },
        { action: { inputs: {}, inputsFrom: { v: { of: "outputs", key: "k" } } } },
      ],
    },
  ],
  [
    {
      ...steps({ when: "merged" }),
      pull_request: { repository: "Acme/App", branch: "refs/heads/fix", base: "main" },
    },
    { pullRequest: { repository: "acme/app", number: null, branch: "fix", base: "main" } },
  ],
  [
    { ...web, pull_request: { ...pull_request, number: 7 } },
    { pullRequest: { number: 7, branch: null, base: null } },
  ],
  [
    { ...web, commit_status: { repository: "Acme/Site", sha: SHA.toUpperCase() } },
    { commitStatus: { repository: "acme/site", sha: SHA } },
    { marks: ["else/*", "ACME/*"] },
  ],
  [
    { watch: { ...app, sha: SHA }, timeout_seconds: 5 },
    action({ kind: "watch", ...app, sha: SHA, watch: { event: "push", runId: null, showsLogs: false } }),
  ],
  [
    { watch: { run_url } },
    action({ repository: "acme/web", workflow: "", watch: { runId: "7", showsLogs: true } }),
  ],
  [
    { ...app, pull_request: { repository: "any/one" }, commit_status: { repository: "any/one", sha: SHA } },
    action({ followsRename: true }),
    ADMIN,
  ],
  [
    { target: "other" },
    action({ order: { group: "g", limit: 2, mode: "latest", forwardOnly: false } }),
    ADMIN,
  ],
])("request %# is planned", (body, plan, grant = {}) => {
  expect(admit(body, grant)).toMatchObject(plan);
});

test.each([
  [["main"], "refs/heads/main", true],
  [["main"], "refs/tags/main", false],
  [["main"], "mainline", false],
  [["v*"], "refs/tags/v1", true],
  [["refs/tags/v*"], "refs/tags/v1", true],
  [["refs/tags/v*"], "v1", false],
  [["*"], "refs/pull/1/head", false],
])("refs %j offer %s: %s", (refs, ref, offered) => {
  expect(offersRef({ refs }, ref)).toBe(offered);
});

test.each([
  ["refs/tags/v*", "refs/tags/v1"],
  ["refs/heads/v*", "refs/heads/v1"],
])("a bare name is sent as the target's pattern %s has it", (pattern, ref) => {
  const { request } = readTaskRequest({ target: "t", ref: "v1" });
  expect(planTask(policyWith({ t: { ...app, refs: [pattern] } }), caller(), request)).toMatchObject(
    action({ ref }),
  );
});

test.each([
  ["prod", { repository: "acme/web" }],
  ["prod", { workflow: "other.yml" }],
  ["prod", { sha_input: "other" }],
  ["prod", { inputs: { env: "prod", more: "x" } }],
  ["plan", { ref: "main" }],
  ["plan", { dry_run_input: undefined }, true],
  ["plan", null],
])("a stored step of %s is refused once the target has %j", (target, change, dry_run = false) => {
  const [{ action: stored }] = admit({ target, dry_run }).steps;
  const policy = policyWith(change ? { [target]: { ...TARGETS[target], ...change } } : {});
  expect(refusalToRun(policy, caller(), stored, dry_run)?.refused).toBe("forbidden");
});

const limited = { target: "limited" };

test.each([
  [steps({}, { target: "prod" }), {}, { totpTarget: null, rates: [] }],
  [
    steps(limited, limited),
    {},
    { totpTarget: "limited", rates: [{ name: "target:limited", count: 2, max: 2, windowMs: 1500 }] },
  ],
  [limited, ADMIN, { totpTarget: null, rates: [{ count: 1 }] }],
  [{ ...limited, dry_run: true }, {}, { totpTarget: null, rates: [] }],
  [steps(limited, limited, limited), {}, { refused: "forbidden" }],
])("the price of %j", (body, grant, price) => {
  const plan = admit(body, grant);
  expect(
    priceOf(
      POLICY,
      caller(grant),
      plan.steps.map((step) => step.action),
      plan.dryRun,
    ),
  ).toMatchObject(price);
});

test("a group's name ignores case, and a plain target has no order", () => {
  expect(Object.fromEntries(ordersIn(POLICY))).toMatchObject({
    limited: { group: "shared" },
    plan: undefined,
  });
});

describe("a Slack request", () => {
  const workspace = (name, ...handles) => ({
    name,
    managed_usergroups: ["@OnCall", "a@b"],
    usergroups: handles.map((handle) => ({ handle, config: { users: ["u"] } })),
  });

  test("is a dry run of one step for each workspace, for whoever is allowed that", () => {
    const plan = planSlack(POLICY, { title: "T", workspaces: [workspace("acme", "@ONCALL", "a@b")] });
    const usergroups = [{ handle: "oncall", users: ["u"] }, { handle: "a@b" }];
    expect(plan).toMatchObject({
      title: "T",
      dryRun: true,
      notify: ["all"],
      steps: [{ name: "acme", needs: [], when: "auto", action: { kind: "slack", usergroups } }],
    });
    const refusals = [["slack:acme"], ["acme"]].map((allow) =>
      refusalToRun(POLICY, caller({ allow }), plan.steps[0].action, true),
    );
    expect(refusals).toMatchObject([null, { refused: "forbidden" }]);
  });

  test("has each mistake named", () => {
    const { errors } = planSlack(POLICY, {
      notify: ["nope"],
      workspaces: [workspace("acme", "oncall", "OnCall", "other"), workspace("acme"), workspace("nope")],
    });
    expect(errors.map(({ field }) => field)).toEqual([
      "notify[0]",
      "workspaces[0].usergroups[1].handle",
      "workspaces[0].usergroups[2].handle",
      "workspaces[1].name",
      "workspaces[2].name",
    ]);
  });
});
