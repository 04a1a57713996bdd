import { readWorkflowFile } from "#worker/github/workflows/workflow-file";
import { example } from "../docs/manual.ts";

const ON = { workflow_dispatch: { inputs: { runwait_id: {} } } };
const GUARD = { uses: "acme/runwait/action/guard@main", with: { url: "https://runwait.example.com" } };
const WORK = { run: "./deploy.sh" };
const guard = { steps: [GUARD] };
const curl = (rest) => ({
  run: `curl ${rest.replace("URL", '"$URL/api/v1/attempts/${{ inputs.runwait_id }}/claim"')}`,
});

const read = (workflow) =>
  readWorkflowFile(
    Buffer.from(JSON.stringify({ on: ON, permissions: { "id-token": "write" }, ...workflow })),
  );
const findings = (workflow) =>
  read(workflow)
    .guardFindings.map(({ level, text }) => `${level} ${text}`)
    .join("\n");

const SAFE = /^ok It has the guard\.[^\n]*$/;
const UNGUARDED = /^warn Job "deploy" is unguarded/;
const UNSURE = /^warn It cannot be told whether job "deploy" is guarded/;

test.each([
  ["the guard comes first", { steps: [GUARD, WORK] }, SAFE],
  ["it follows a checkout", { steps: [{ uses: "actions/checkout@v5" }, GUARD, WORK] }, SAFE],
  ["it is a local copy", { steps: [{ ...GUARD, uses: "./runwait/action/guard" }, WORK] }, SAFE],
  ["it comes last", { steps: [WORK, GUARD] }, UNGUARDED],
  ["it has continue-on-error", { steps: [{ ...GUARD, "continue-on-error": true }, WORK] }, UNGUARDED],
  [
    "its continue-on-error is false",
    { steps: [{ ...GUARD, "continue-on-error": "${{ false }}" }, WORK] },
    SAFE,
  ],
  [
    "its continue-on-error is a matrix's",
    { steps: [{ ...GUARD, "continue-on-error": "${{ matrix.x }}" }, WORK] },
    UNSURE,
  ],
  ["it runs in the background", { steps: [{ ...GUARD, background: true }, WORK] }, UNGUARDED],
  [
    "it asks in every run of ours",
    { steps: [{ ...GUARD, if: "inputs.runwait_id != '' && github.run_attempt == 1" }, WORK] },
    SAFE,
  ],
  ["it asks only on a push", { steps: [{ ...GUARD, if: "github.event_name == 'push'" }, WORK] }, UNGUARDED],
  ["it asks in one leg", { steps: [{ ...GUARD, if: "matrix.os == 'linux'" }, WORK] }, UNSURE],
  ["a later step runs always", { steps: [GUARD, { ...WORK, if: "always()" }] }, UNGUARDED],
  [
    "a later step runs unless cancelled",
    { steps: [GUARD, { ...WORK, if: "${{ !cancelled() }}" }] },
    UNGUARDED,
  ],
  [
    "a clean-up step asks about the guard",
    {
      steps: [
        { ...GUARD, id: "Ask" },
        { ...WORK, if: "failure() && steps.ask.outcome == 'success'" },
      ],
    },
    SAFE,
  ],
  [
    "a report runs always",
    { steps: [GUARD, { uses: "acme/runwait/action/report@main", if: "always()" }] },
    SAFE,
  ],
  ["a later step has a plain condition", { steps: [GUARD, { ...WORK, if: "inputs.x" }] }, SAFE],
  ["curl fails on a refusal", { steps: [curl("-sSf URL"), WORK] }, SAFE],
  ["curl ignores a refusal", { steps: [curl("-sS URL"), WORK] }, UNSURE],
  ["curl's failure is ignored", { steps: [curl("--fail \\\n URL || true"), WORK] }, UNSURE],
  ["the guard is commented out", { steps: [{ run: `# ${curl("-f URL").run}` }, WORK] }, /^$/],
])("a job where %s", (_, deploy, expected) => {
  expect(findings({ jobs: { deploy } })).toMatch(expected);
});

test.each([
  ["needs it", { needs: "guard" }, SAFE],
  ["needs it through another job", { needs: ["build"] }, SAFE],
  ["does not need it", {}, UNGUARDED],
  ["runs only on a push", { if: "github.event_name == 'push'" }, SAFE],
  ["runs always", { needs: "guard", if: "always()" }, UNGUARDED],
  ["runs after a failure", { needs: "build", if: "failure()" }, UNGUARDED],
  ["runs after a failure, and asks again", { needs: "build", if: "failure()", steps: [GUARD, WORK] }, SAFE],
  ["checks the guard's result", { needs: "guard", if: "always() && needs.guard.result == 'success'" }, SAFE],
  [
    "accepts a skipped need",
    { needs: "build", if: "!cancelled() && needs.build.result != 'failure'" },
    UNGUARDED,
  ],
  [
    "calls a workflow after it",
    { needs: "guard", steps: undefined, uses: "./.github/workflows/x.yml" },
    SAFE,
  ],
  ["calls a workflow beside it", { steps: undefined, uses: "./.github/workflows/x.yml" }, UNSURE],
  ["needs itself", { needs: "deploy" }, UNGUARDED],
])("beside a guard's job, a job that %s", (_, job, expected) => {
  const jobs = { guard, build: { needs: "guard", steps: [WORK] }, deploy: { steps: [WORK], ...job } };
  expect(findings({ jobs })).toMatch(expected);
});

const NO_IDENTITY = /^fail .*"guard".*id-token: write/;
const CANCELS = /warn (The workflow|Job "deploy") has cancel-in-progress/;
const cancelling = (value, group = "deploy") => ({ concurrency: { group, "cancel-in-progress": value } });

test.each([
  [
    "a guard's job that may fail",
    { jobs: { guard: { ...guard, "continue-on-error": true }, deploy: { needs: "guard", steps: [WORK] } } },
    UNGUARDED,
  ],
  ["no permissions", { permissions: undefined }, NO_IDENTITY],
  ["read-all", { permissions: "read-all" }, NO_IDENTITY],
  ["write-all", { permissions: "write-all" }, SAFE],
  [
    "a job's permissions that replace the workflow's",
    { jobs: { guard: { ...guard, permissions: { contents: "read" } } } },
    NO_IDENTITY,
  ],
  [
    "a secret",
    {
      permissions: {},
      jobs: { guard: { steps: [{ ...GUARD, with: { url: "u", secret: "${{ secrets.S }}" } }] } },
    },
    SAFE,
  ],
  ["no url", { jobs: { guard: { steps: [{ uses: GUARD.uses }] } } }, /^fail .*no url/],
  ["no runwait_id", { on: "workflow_dispatch" }, /^fail .*no runwait_id/],
  ["cancel-in-progress", cancelling(true), CANCELS],
  ["cancel-in-progress by an input", cancelling("${{ inputs.x }}"), CANCELS],
  ["cancel-in-progress for pull requests", cancelling("${{ github.event_name == 'pull_request' }}"), SAFE],
  ["a group for each run", cancelling(true, "${{ github.head_ref || github.run_id }}"), SAFE],
  [
    "a cancelling job behind the guard",
    { jobs: { guard, deploy: { needs: "guard", ...cancelling(true) } } },
    SAFE,
  ],
  ["a cancelling job with the guard", { jobs: { deploy: { ...guard, ...cancelling(true) } } }, CANCELS],
  ["jobs of the wrong shape", { jobs: { a: null, b: { steps: "x", needs: [{}] }, guard } }, SAFE],
])("a workflow with %s", (_, workflow, expected) => {
  expect(findings({ jobs: { guard }, ...workflow })).toMatch(expected);
});

test.each([
  ["Deploy ${{ inputs.runwait_id }}", true],
  ["${{ github.event.inputs['RUNWAIT_ID'] || 'by hand' }}", true],
  ["${{ inputs.runwait_id && format('Deploy {0} {1}', inputs.x, inputs.runwait_id) || '' }}", true],
  ["${{ github.event_name == 'push' && 'Push' || inputs.runwait_id }}", true],
  ["${{ format('}} {0}', inputs.runwait_id) }}", true],
  ["${{ inputs.title || inputs.runwait_id }}", false],
  ["${{ inputs.x && inputs.runwait_id }}", false],
  ["${{ inputs.runwait_id && 'Deploy' }}", false],
  ["${{ format('{0}', inputs.x, inputs.runwait_id) }}", false],
  ["inputs.runwait_id", false],
])("the run-name %s is sure to show the marker: %s", (runName, shows) => {
  expect(read({ "run-name": runName }).showsMarker).toBe(shows);
});

test.each([
  "A workflow that also runs on push",
  "A workflow that calls another",
  "Cleaning up after a failure",
])("the manual's example passes: %s", (heading) => {
  const text = example("docs/ci/workflows.md", heading, "yaml");
  const marker = text.includes("\non:")
    ? ""
    : `run-name: \${{ inputs.runwait_id }}\non: ${JSON.stringify(ON)}\n`;
  expect(readWorkflowFile(Buffer.from(marker + text))).toMatchObject({
    showsMarker: true,
    guardFindings: [{ level: "ok" }],
  });
});
