import { ownerIn, requesterIn } from "#api/auth/identity";
import { isolationFor } from "#shared/config/policy-mistakes";

const RUN = { repository: "acme/site", run_id: "7" };
const GITHUB = "https://token.actions.githubusercontent.com";

test.each([
  [GITHUB, RUN, "https://github.com/acme/site/actions/runs/7"],
  [`${GITHUB}/acme`, { ...RUN, run_attempt: "2" }, "https://github.com/acme/site/actions/runs/7/attempts/2"],
  ["https://token.actions.acme.ghe.com", RUN, "https://acme.ghe.com/acme/site/actions/runs/7"],
  ["https://git.example/_services/token", RUN, "https://git.example/acme/site/actions/runs/7"],
  [
    "https://git.example/lab/",
    { project_path: "a/b/c", job_id: 9 },
    "https://git.example/lab/a/b/c/-/jobs/9",
  ],
  [GITHUB, { ...RUN, repository: "acme/../x" }, null],
  [GITHUB, { ...RUN, run_id: "7?x" }, null],
  [
    "https://gitlab.com",
    { project_path: "fork/b", job_project_path: "a/b", job_id: 9 },
    "https://gitlab.com/a/b/-/jobs/9",
  ],
  [GITHUB, {}, null],
])("the job's link, from %s and %j", (iss, claims, jobUrl) => {
  expect(requesterIn({ iss, ...claims }, "org").jobUrl).toBe(jobUrl);
});

test("an owner differs by rule, claim and value, and a token without the claim has none", () => {
  const claims = { a: "1", b: "1", c: "2", empty: "", list: ["1"] };
  const owners = [
    ["x", "a"],
    ["y", "a"],
    ["x", "b"],
    ["x", null],
  ].map(([name, claim]) => ownerIn(claims, name, claim));
  expect(new Set([...owners, ownerIn({ a: "2" }, "x", "a")]).size).toBe(5);
  expect(["empty", "list", "none", "constructor"].map((claim) => ownerIn(claims, "x", claim))).toEqual([
    null,
    null,
    null,
    null,
  ]);
});

test.each([
  [{ oidc: { claims: { repository_owner_id: "9" } } }, "repository_id"],
  [{ oidc: { claims: { namespace_id: "9" } } }, "project_id"],
  [{ oidc: { claims: { repository_owner_id: "9" } }, isolate_by: "repository" }, null],
  [{ oidc: { claims: { repository_id: "9" } } }, null],
  [{ token_sha256: "" }, null],
])("the isolation to suggest for %j", (rule, claim) => {
  expect(isolationFor(rule)).toBe(claim);
});
