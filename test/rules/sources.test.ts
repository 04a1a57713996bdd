import { readPath } from "#shared/admission/paths";
import { readTaskRequest } from "#shared/admission/task-request";
import { readPostedReport, withSpellings } from "#shared/schemas/report";
import { applyFact, LIMITS, newTask, ROUTE, stepPlan, viewOf } from "../model/simulation.ts";
import { deploy } from "../support/workflows.ts";

const STEPS = [
  { name: "build" },
  { name: "build.outputs" },
  { name: "v1.2", needs: ["build"] },
  { name: "aside" },
  { name: "ship", needs: ["v1.2"] },
];

test.each([
  ["steps.build.outputs.image", { of: "outputs", step: "build", key: "image" }],
  ["steps.build.outputs.a.b", { of: "outputs", step: "build", key: "a.b" }],
  ["steps.build.outputs.sha", { of: "outputs", step: "build", key: "sha" }],
  ["steps.v1.2.sha", { of: "step", step: "v1.2", field: "sha" }],
  ["steps.build.run_url", { of: "step", step: "build", field: "run_url" }],
  ["pull_request.merge_sha", { of: "pull_request", field: "merge_sha" }],
])("the path %s", (path, source) => {
  expect(readPath(path, STEPS.at(-1), STEPS, true)).toEqual({ path, ...source });
});

test.each([
  ["steps.aside.sha", /does not need/],
  ["steps.ship.sha", /does not need/],
  ["steps.biuld.outputs.image", /names no step: "biuld"/],
  ["steps.build.outputs.", /^must be steps.NAME/],
  ["steps.build.head_sha", /^must be/],
  ["${{ steps.build.sha }}", /^must be/],
  ["pull_request.number", /needs the task to have a pull_request/],
])("the path %s is refused", (path, reason) => {
  expect(readPath(path, STEPS.at(-1), STEPS, false)).toMatch(reason);
});

test.each([
  [{ sha: "abc1234" }, "sha"],
  [{ sha: { from: "steps.main.sha" } }, "sha.from"],
  [{ inputs: { a: { from: 1 } } }, "inputs.a"],
  [{ inputs: { a: { from: "pull_request.number", or: "x" } } }, "inputs.a"],
  [{ inputs: { a: { from: "nothing" } } }, "inputs.a.from"],
  [{ sha_input: "RUNWAIT_ID" }, "sha_input"],
  [{ sha_input: "commit", inputs: { Commit: "x" } }, "inputs.Commit"],
])("the request %j is refused at %s", (fields, field) => {
  expect(readTaskRequest({ ...deploy, ...fields }).errors).toMatchObject([{ field }]);
});

const SHA = "a".repeat(40);

/** What the second step gets, after the first has sent these reports and succeeded. */
function takenAfter(reports, field = "inputsFrom") {
  const source = { path: "steps.build.outputs.it", of: "outputs", step: "build", key: "it" };
  const ship = stepPlan("ship", ["build"]);
  ship.action[field] = field === "shaFrom" ? source : { it: source };
  let task = newTask(1, [stepPlan("build"), ship]);
  const [{ id: attemptId }] = task.steps[0].attempts;
  const reported = reports.map((json) => {
    const report = readPostedReport(JSON.parse(json));
    return { type: "reported", report: { ...report, results: withSpellings(report.results, json) } };
  });
  const facts = [
    { type: "sending", queuedAt: 0, route: ROUTE, limits: LIMITS, clockOffsetMs: 0, actor: "us" },
    { type: "dispatch-answered", call: 1, answer: { kind: "accepted", runId: "1" } },
    ...reported,
    {
      type: "run-seen",
      run: { id: "1", runAttempt: 1, status: "completed", conclusion: "success", headSha: SHA, createdAt: 0 },
    },
  ];
  for (const fact of facts) ({ task } = applyFact(task, { attemptId, ...fact }, 0));
  const [{ resolved_inputs, sha }] = viewOf(task).steps[1].attempts;
  return viewOf(task).error_code ?? resolved_inputs.it ?? sha;
}

const outputs = (json) => `{"outputs": {"it": ${json}}}`;

test.each([
  [['"${{ x }}"'], "${{ x }}"],
  [['""'], ""],
  [["0"], "0"],
  [["false"], "false"],
  [["1e3"], "1e3"],
  [["-0"], "-0"],
  [['[1.0, {"a": "\\" 2.0"}]'], '[1.0,{"a":"\\" 2.0"}]'],
  [["1.10", "2"], "2"],
  [["2", "1.10"], "1.10"],
  [["null"], "missing_output"],
  [[], "missing_output"],
  [[JSON.stringify("x".repeat(65_535))], "inputs_too_large"],
])("after outputs %#, the input is %s", (values, expected) => {
  expect(takenAfter(values.map(outputs))).toBe(expected);
});

test("a later report of other outputs leaves a number's spelling", () => {
  expect(takenAfter([outputs("1.10"), '{"outputs": {"other": 2.0}}'])).toBe("1.10");
});

test.each([
  [`"${"B".repeat(40)}\\n"`, "b".repeat(40)],
  ['"main"', "missing_output"],
])("the output %s, as a sha, is %s", (json, expected) => {
  expect(takenAfter([outputs(json)], "shaFrom")).toBe(expected);
});
