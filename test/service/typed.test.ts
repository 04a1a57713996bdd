import { startService } from "../support/service.ts";
import { deploy, MARKED, PLAIN } from "../support/workflows.ts";

const named = (workflow, more = {}) => ({ repository: "acme/app", workflow, ...more });

test("a workflow is found by its display name, in any case, and an enabled one goes first", async () => {
  const service = await startService();
  service.github.putWorkflow("acme/app", "ci.yml", PLAIN.replace("Plain", "CI / Build 🚀"));
  service.github.repository("acme/app").workflows.get("reporting.yml").enabled = false;
  for (const name of ["deploy", "CI / Build 🚀"]) await service.runToEnd(named(name));
  expect(service.github.runs.map(({ workflow }) => workflow.file)).toEqual(["deploy.yml", "ci.yml"]);
});

test("two workflows of one name are both listed, and a wrong name gets a suggestion", async () => {
  const service = await startService();
  const tasks = await Promise.all(
    ["Deploy", "Plane", "reporting"].map((name) => service.runToEnd(named(name))),
  );
  expect(tasks.map(({ errors }) => errors[0])).toEqual(
    ["deploy.yml, reporting.yml", 'mean "Plain"', 'mean "reporting.yml"'].map((text) =>
      expect.stringContaining(text),
    ),
  );
  expect(service.callsTo("dispatch")).toEqual([]);
});

test.each([false, true])("a misspelt input gets a suggestion, with dry_run %s", async (dry_run) => {
  const service = await startService();
  const { errors } = await service.runToEnd({ ...deploy, dry_run, inputs: { Note: "x", fails: true } });
  expect(errors.join()).toMatch(/mean "note".*"fail"/);
  expect(errors.join()).not.toContain("Leave the input out");
});

test("YAML that only a strict parser refuses is a warning in a dry run, and runs with its marker", async () => {
  const service = await startService();
  service.github.putWorkflow("acme/app", "deploy.yml", `${MARKED}env:\n  TEXT: "one\n  two"\n`);
  const [dry, real] = [await service.runToEnd({ ...deploy, dry_run: true }), await service.runToEnd(deploy)];
  expect([dry, real]).toMatchObject([
    { status: "success", warnings: [expect.stringContaining("not strict YAML")] },
    { status: "success" },
  ]);
  expect(service.github.runs[0].title).toContain(real.id);
});

const job = (steps, more = "") => `{ ${more} steps: ${steps} }`;
const FAILS = "[{ run: exit 1 }]";

test.each([
  ["steps without a dash", `{ a: ${job("{ run: echo }")} }`, "startup_failure"],
  ["an indented exit", `{ a: ${job('[{ run: "if false; then\\n  exit 1\\nfi" }]')} }`, "success"],
  ["exit $?", `{ a: ${job('[{ run: "exit $?" }]')} }`, "success"],
  [
    "a job's if: false, and a job that needs it",
    `{ a: ${job(FAILS, "if: false,")}, b: ${job(FAILS, "needs: a,")}, c: ${job("[]")} }`,
    "success",
  ],
  ["a job's if that holds", `{ a: ${job(FAILS, `if: "github.ref_name == 'main'",`)} }`, "failure"],
  [
    "a job above the one that it needs",
    `{ b: ${job(FAILS, "needs: a,")}, a: ${job("[]", "if: false,")} }`,
    "skipped",
  ],
  [
    "a job for when another has failed",
    `{ a: ${job("[]")}, b: ${job(FAILS, `needs: a, if: "always() && needs.a.result == 'failure'",`)} }`,
    "success",
  ],
  [
    "failure() after a skipped job",
    `{ a: ${job("[]", "if: false,")}, b: ${job(FAILS, "needs: a, if: failure(),")} }`,
    "skipped",
  ],
  [
    "an earlier step's outcome",
    `{ a: ${job(`[{ id: c, run: echo }, { if: "steps.c.outcome == 'success'", run: exit 1 }]`)} }`,
    "failure",
  ],
  ["an exit in a here-document", `{ a: ${job('[{ run: "cat <<END\\nexit 1\\nEND" }]')} }`, "success"],
  ["continue-on-error on a step", `{ a: ${job("[{ run: exit 1, continue-on-error: true }]")} }`, "success"],
  ["continue-on-error on a job", `{ a: ${job(FAILS, "continue-on-error: true,")} }`, "success"],
])("the sandbox acts out %s", async (_, jobs, conclusion) => {
  const service = await startService();
  service.github.putWorkflow("acme/app", "x.yml", `on: workflow_dispatch\njobs: ${jobs}`);
  await service.runToEnd(named("x.yml"));
  expect(service.github.runs[0].conclusion).toBe(conclusion);
});

test("the sandbox acts out cancel-in-progress", async () => {
  const service = await startService();
  const text = `on: workflow_dispatch\nconcurrency: { group: g, cancel-in-progress: true }\njobs: { a: ${job("[{ run: sleep 600 }]")} }`;
  service.github.putWorkflow("acme/app", "x.yml", text);
  const first = await service.submit(named("x.yml"));
  await service.taskWhen(first, ({ state }) => state === "running");
  await service.taskWhen(await service.submit(named("x.yml")), ({ state }) => state === "running");
  expect((await service.ended(first)).error_code).toBe("run_cancelled");
});
