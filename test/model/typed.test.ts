// What people type, where it can mean only one thing.
import { createPrivateKey } from "node:crypto";
import { marked } from "marked";
import { markdownLines } from "#cli/output/markdown";
import { readTaskRequest } from "#shared/admission/task-request";
import { Environment } from "#shared/config/environment";
import { readPolicy } from "#shared/config/policy";
import { secondsIn } from "#shared/text/duration";
import { similarTo } from "#shared/text/similar";
import { readGitHubSettings } from "#worker/github/client/settings";
import { readWorkflowFile } from "#worker/github/workflows/workflow-file";
import { scratchFile } from "../support/clean-up.ts";
import { newAppKeys } from "../support/service.ts";

test.each([
  ["90", 90],
  [".5", 0.5],
  ["30m", 1800],
  ["1h30m", 5400],
  ["1d2h3m4s", 93_784],
  ["1.5h", 5400],
  ...["", "m", "1h30", "30 minutes", "-1", "1e3", "5s1m"].map((text) => [text, null]),
])("the time %j is %j seconds", (text, seconds) => {
  expect(secondsIn(text)).toBe(seconds);
});

const pipeline = (fields, top = {}) => ({
  ...top,
  steps: [
    { name: "build", target: "a" },
    { name: "ship", target: "b", ...fields },
  ],
});

test.each([
  [pipeline({ needs: "build" }), pipeline({ needs: ["build"] })],
  [pipeline({ inputs: null, needs: null }), pipeline({})],
  [pipeline({ timeout_seconds: "1800" }), pipeline({ timeout_seconds: 1800 })],
  [pipeline({ timeout_seconds: "30m" }), pipeline({ timeout_seconds: 1800 })],
  [
    pipeline({ inputs: { a: "True", b: "07" } }, { dry_run: "True", notify: "ops" }),
    pipeline({ inputs: { a: "True", b: "07" } }, { dry_run: true, notify: ["ops"] }),
  ],
])("%j is read as it was meant", (typed, meant) => {
  expect(readTaskRequest(typed).request).toEqual(readTaskRequest(meant).request ?? "a valid request");
});

test.each([
  { sha: null },
  { ref: null },
  { notify: null },
  { dry_run: null },
  { dry_run: "yes" },
  { timeout_seconds: "" },
  { inputs: { a: null } },
])("%j may be an unset variable, and is refused", (fields) => {
  expect(readTaskRequest({ target: "a", ...fields }).refused).toBe("invalid");
});

test("a misspelt field gets a suggestion", () => {
  expect(readTaskRequest({ target: "a", "dry-run": true }).errors[0].message).toMatch(/dry_run/);
});

test("the policy file is read in the same way", () => {
  const read = (target, allow) => {
    const text = `targets:\n  a:\n    repository: acme/app\n    workflow: d.yml\n    ${target}\ncallers:\n  c: { token_sha256: "${"a".repeat(64)}", allow: ${allow} }`;
    return readPolicy(new Environment({ RUNWAIT_CONFIG: scratchFile(text) }));
  };
  expect(read('inputs:\n    refs: main\n    rate_limit: { max: "5", per_seconds: 1h }', "a")).toEqual(
    read("refs: [main]\n    rate_limit: { max: 5, per_seconds: 3600 }", "[a]"),
  );
});

test.each([
  ["region", "Region"],
  ["replica", "replicas"],
  ["dry-run", "dry_run"],
  ["rgeion", "Region"],
  ["id", undefined],
  ["colour", undefined],
])("for the input %s, the suggestion is %s", (typed, meant) => {
  expect(similarTo(typed, ["Region", "replicas", "dry_run", "ip"])).toBe(meant);
});

describe("an App's key", () => {
  const { privateKey: pem } = newAppKeys();
  const read = (GITHUB_APP_PRIVATE_KEY) =>
    readGitHubSettings(new Environment({ GITHUB_APP_ID: "1", GITHUB_APP_PRIVATE_KEY })).credential.privateKey;

  test.each([
    ["quoted", `"${pem}"`],
    ["indented", pem.replace(/^/gm, "    ")],
    ["joined by spaces", pem.replaceAll("\n", " ")],
    ["as JSON with CRLF", JSON.stringify(pem.replaceAll("\n", "\r\n"))],
    ["in base64", btoa(pem)],
  ])("is read when %s", (_, given) => {
    expect(read(given)).toBe(createPrivateKey(pem).export({ type: "pkcs8", format: "pem" }));
  });

  test.each([
    ["./secrets/app.pem", /_FILE/],
    ["secrets/app_key", /_FILE/],
    [pem.split("\n")[0], /put quotes around it/],
  ])("gets a hint when it is %s", (given, hint) => {
    expect(() => read(given)).toThrow(hint);
  });
});

test.each([
  ["a quoted string that goes on at its key's indentation", 'x: "one\n      two"', "valid"],
  ["a list that closes at the margin", "x: [\n  a,\n]", "valid"],
  ["a string that never closes", 'x: "one', "invalid"],
])("a workflow with %s", (_, odd, kind) => {
  const text = `on:\n  workflow_dispatch:\n    inputs:\n      v: { required: True, default: null, options: [1.10] }\nenv:\n      ${odd}\n`;
  const inputs = [{ name: "v", needsValue: true, options: ["1.10"] }];
  expect(readWorkflowFile(Buffer.from(text))).toMatchObject(
    kind === "valid" ? { inputs, oddity: expect.stringMatching(/^line/) } : { kind },
  );
});

describe("as Markdown", () => {
  const taskWith = (text, count = 1) => ({
    ...{
      id: "id",
      status: "failed",
      dry_run: true,
      title: text,
      errors: [text],
      warnings: [text],
      outputs: { [text]: text },
    },
    actions: Array(count).fill({ action_type: text }),
    steps: [
      {
        ...{ name: "main", state: "failed", error_code: "run_failed" },
        attempts: [
          {
            run_id: "7",
            run_url: text,
            failed_jobs: [{ name: text, failed_steps: [text], log_tail: [text], annotations: [] }],
          },
        ],
      },
    ],
  });

  test.each([
    "```\n@all\n/merge",
    "` @all <img src=x> `",
    "x)](http://evil) [y](http://evil",
    "</pre>\r/merge\u2028# big",
    "~~~\n| a |",
  ])("%j stays text", (text) => {
    const markdown = markdownLines(taskWith(text)).join("\n");
    const outsideCode = marked.parse(markdown).replace(/<code[^]*?<\/code>/g, "");
    expect(outsideCode).toBe(
      marked.parse(markdownLines(taskWith("plain")).join("\n")).replace(/<code[^]*?<\/code>/g, ""),
    );
    expect(markdown).not.toMatch(/^\s*\//m);
  });

  test("a huge plan fits a comment, and leaves room for the errors", () => {
    const markdown = markdownLines(taskWith("x".repeat(5000), 500)).join("\n");
    expect(markdown.length).toBeLessThan(65_536);
    expect(markdown).toMatch(/more line\(s\)[^]*Errors:/);
  });
});
