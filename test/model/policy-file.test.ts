import { Environment } from "#shared/config/environment";
import { readPolicy } from "#shared/config/policy";
import { scratchFile } from "../support/clean-up.ts";

const read = (content) => readPolicy(new Environment({ RUNWAIT_CONFIG: scratchFile(content) }));

const POLICY = `targets:
  prod:
    repository: Acme/App
    workflow: deploy.yml
    ref: 1.20
    inputs: { version: 1.10, agent: 007, big: 12345678901234567890, country: no, city: Zürich, force: true }
    rate_limit: { max: 5, per_seconds: 0.5 }
notifications:
`;

const PROD = {
  repository: "acme/app",
  workflow: "deploy.yml",
  ref: "1.20",
  inputs: {
    version: "1.10",
    agent: "007",
    big: "12345678901234567890",
    country: "no",
    city: "Zürich",
    force: true,
  },
  rate_limit: { max: 5, per_seconds: 0.5 },
};

test("numbers keep their spelling unless they are quantities", () => {
  expect(read(POLICY).targets.get("prod")).toEqual(PROD);
});

test.each([
  ["a byte-order mark and CRLF", `\uFEFF${POLICY.replaceAll("\n", "\r\n")}`],
  ["UTF-16LE", Buffer.from(`\uFEFF${POLICY}`, "utf16le")],
  ["UTF-16BE without a mark", Buffer.from(POLICY, "utf16le").swap16()],
  [
    "JSON indented with tabs",
    JSON.stringify({ targets: { prod: PROD } }, null, "\t").replace('"1.10"', "1.10"),
  ],
])("saved with %s, it reads like the clean file", (_, content) => {
  expect(read(content)).toEqual(read(POLICY));
});

const oidc = (claims, issuer = "https://gitlab.com") =>
  `callers:\n  ci:\n    oidc:\n      issuer: ${issuer}\n      audience: runwait\n      claims: { ${claims} }\n`;

test("callers keep the file's order, whatever their names", () => {
  const rule = "{ oidc: { issuer: 'https://gitlab.com', audience: runwait, claims: { project_id: 1 } } }";
  const file = `callers:\n  previews: &rule ${rule}\n  "42": *rule\n  <<: { merged: *rule }\n  7: *rule\n`;
  expect([...read(file).callers.keys()]).toEqual(["previews", "42", "merged", "7"]);
});

test.each([
  ["an alias within its own anchor", "targets: &all { a: *all }", /line 1: .*larger than 2 MiB/],
  [
    "a misspelt field",
    POLICY.replace("rate_limit", "ratelimit"),
    /line 7: targets.prod.ratelimit is not a known field/,
  ],
  ["a repeated key", POLICY.replace("ref:", "workflow:"), /line 5: this name is given twice/],
  ["a no-break space", POLICY.replace("ref: ", "ref:\u00A0"), /line 5: replace the no-break space/],
  ["a Markdown fence", "```yaml\n" + POLICY + "```", /line 1: remove the Markdown fence/],
  ["an unquoted wildcard", "callers:\n  ci:\n    allow: [*]", /line 3: put quotes around/],
  ["two documents", `${POLICY}---\n${POLICY}`, /line 9: a second document/],
  ["a tab", POLICY.replace("    ref", "\tref"), /line 5/],
  ["Latin-1", Buffer.from(POLICY, "latin1"), /line 6 is not valid UTF-8/],
  [
    "no workflow",
    "targets:\n  prod:\n    repository: acme/app\n",
    /line 2: targets.prod.workflow is required/,
  ],
  [
    "a caller with no proof",
    "callers:\n  ci: { allow: [] }",
    /callers.ci must have either token_sha256 or oidc/,
  ],
  [
    "an unknown target",
    `${oidc("project_id: 1")}    allow: [prod]`,
    /line 7: callers.ci.allow\[0\] must be a target/,
  ],
  [
    "claims that anyone can have",
    oidc("ref: main, environment: production"),
    /line 6: .*would admit anyone's CI job/,
  ],
  ["only a reusable workflow's claim", oidc("job_workflow_ref: a/b/c@d"), /would admit anyone's CI job/],
  ["an issuer without TLS", oidc("project_id: 1", "http://gitlab.example"), /issuer must be an https/],
  [
    "an unsigned destination",
    "notifications:\n  ops: { url: 'https://x.example' }",
    /secret_env is required/,
  ],
  ["more than 1 MiB", `#${"x".repeat(2 ** 20)}`, /larger than 1 MiB/],
])("a file with %s is refused", (_, content, message) => {
  expect(() => read(content)).toThrow(message);
});

test.each([
  ["concurrency: 3", /a.concurrency must be .*\{ limit: N \}/],
  ["concurrency: { limit: 0 }", /a.concurrency.limit must be a whole number/],
  ["concurrency: { group: B, limit: 2 }", /a.concurrency must have the same limit as target b/],
  ["sha_input: Commit, inputs: { commit: x }", /a.sha_input must not also be a fixed input/],
  ["sha_input: runwait_id", /a.sha_input must not be runwait_id/],
  ["notify: [ops]", /a.notify\[0\] must be a destination/],
])("a target with %s is refused", (fields, message) => {
  const where = "repository: acme/app, workflow: deploy.yml";
  expect(() => read(`targets:\n  a: { ${where}, ${fields} }\n  b: { ${where}, forward_only: true }`)).toThrow(
    message,
  );
});

test("among 4,000 callers, two that share a token are found, with their lines", () => {
  const digestOf = (number) => String(number % 3999).padStart(64, "a");
  const callers = Array.from(
    { length: 4000 },
    (_, number) => `  c${number}: { token_sha256: ${digestOf(number)} }`,
  );
  expect(() => read(["callers:", ...callers].join("\n"))).toThrow(
    /mistakes:\n {2}line 2: callers.c0.token_sha256 is also another caller's\n {2}line 4001: callers.c3999.token_sha256 [^\n]*$/,
  );
});
