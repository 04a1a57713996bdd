import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { startService } from "../support/service.ts";
import { deploy, guarded } from "../support/workflows.ts";
import { logIn, lookBothWays, loseNextReply, openPage, stateBecomes } from "./browser.ts";

const RICH = `name: Rich
on:
  workflow_dispatch:
    inputs:
      runwait_id: {}
      environment: {}
      region: { type: choice, options: [eu, us], default: us, description: Where it goes }
      version: { required: true, description: <b>The tag</b> }
      migrate: { type: boolean, default: true, description: Run the migrations first }
      replicas: { type: number, default: 2 }
jobs:
  build: { steps: [{ name: Compile, run: echo done }] }
  deploy: { steps: [{ name: Upload, run: echo done }, { name: Roll out, run: sleep 600 }] }
`;
const policy = {
  targets: {
    production: { ...guarded, sha_input: "commit", concurrency: "production" },
    staging: { repository: "acme/app", workflow: "rich.yml", inputs: { environment: "staging" } },
  },
  schedules: { drift: { cron: "0 6 29 2 *", time_zone: "Europe/Berlin", request: { target: "production" } } },
  callers: { team: { token_sha256: sha256("team-token"), allow: ["staging"] } },
};

async function setUp(options = {}) {
  const [service, page] = [await startService({ policy, ...options }), await openPage()];
  service.github.putWorkflow("acme/app", "rich.yml", RICH);
  return { service, page, press: (name) => page.getByRole("button", { name }).click() };
}

test("the targets page says what is deployed and who waits, and can pause, release and run a schedule", async () => {
  const { service, page, press } = await setUp();
  const { steps } = await service.runToEnd({ target: "production", inputs: { image: "app:1.4" } });
  service.github.behaviour.playsRuns = false;
  await service.submit({ target: "production", title: "Release 1.5" });
  await service.run(1);
  await service.submit({ target: "production", title: "Release 1.6" });
  await logIn(page, `${service.url}/#/targets`);
  await press("Pause production");
  await page.getByText("Paused by admin").waitFor();
  expect(await page.getByRole("region", { name: "production" }).innerText()).toMatch(
    new RegExp(
      `An incident[^]*${steps[0].sha.slice(0, 12)} by admin, just now[^]*app:1.4[^]*1.5.*holds the turn[^]*Waiting\\s+Release 1.6`,
    ),
  );
  await lookBothWays(page, "targets");

  await press("Resume production");
  await press("Release the turn of production");
  await service.run(2);
  await press("Run now drift");
  await page.getByText("requested by schedule:drift").waitFor();
});

test("a second press of Run now, after the first's answer was lost, starts nothing more", async () => {
  const { service, page, press } = await setUp();
  await logIn(page, `${service.url}/#/targets`);
  await loseNextReply(page, "**/schedules/drift/run");
  const isTheRun = (request) => request.url().endsWith("/schedules/drift/run");
  await Promise.all([page.waitForEvent("requestfailed", isTheRun), press("Run now drift")]);
  const [{ id }] = (await service.get("/api/v1/tasks")).body.tasks;
  await press("Run now drift");
  await page.waitForURL(/#\/tasks\/./);
  expect(page.url()).toContain(id);
});

test("a caller logs in, fills in the declared inputs, sees the run's jobs, and has no operator's controls", async () => {
  const { service, page, press } = await setUp();
  const other = await service.runToEnd({ ...deploy, title: "Not the team's" });
  const refused = [];
  page.on("response", (response) => response.status() === 403 && refused.push(response.url()));
  await logIn(page, `${service.url}/#/targets`, "team-token");
  await page.getByRole("region", { name: "staging" }).getByRole("link", { name: "Run" }).click();
  await page.getByLabel("version").fill("1.10");
  expect(await page.locator("form label:visible").allInnerTexts()).toEqual(
    [
      /^Target\s+staging [^\n]*$/,
      /Branch/,
      /region\s+Where it goes/,
      /version \(required\)\s+<b>The tag/,
      /migrate/,
      /replicas/,
      /Commit/,
      /Title/,
      /Dry run/,
    ].map((pattern) => expect.stringMatching(pattern)),
  );
  await page.getByLabel("region").selectOption("eu");
  await page.getByLabel("migrate").uncheck();
  await page.getByLabel("Title").fill("Release 1.10");
  await lookBothWays(page, "form");
  await press("Run");
  await page.locator(".jobs .jobs li", { hasText: /Roll out [2-9] s/ }).waitFor();
  expect({ ...service.github.runs[1].inputs, runwait_id: undefined }).toEqual({
    environment: "staging",
    region: "eu",
    version: "1.10",
    migrate: "false",
    replicas: "2",
  });
  await page.getByRole("img", { name: /waiting \d s, queued \d s, running \d+ s/ }).waitFor();
  expect(await page.locator("main").innerText()).not.toContain("in_progress");
  await lookBothWays(page, "running");

  await page.getByRole("link", { name: "Tasks" }).click();
  await page.getByText("Release 1.10").waitFor();
  await lookBothWays(page, "list");
  expect([
    await page.getByText("Not the team's").count(),
    await page.getByRole("link", { name: "Queues" }).count(),
    refused,
  ]).toEqual([0, 0, []]);
  await page.goto(`${service.url}/#/run?target=production`);
  await page.getByText("There is no target production that you may run").waitFor();
  expect(await page.getByLabel("Target").inputValue()).toBe("");
  await page.goto(`${service.url}/#/tasks/${other.id}`);
  await page
    .getByRole("alert")
    .getByText(/no such task|no task/i)
    .waitFor();
});

test("the form reads the inputs of a workflow that is no target's", async () => {
  const { service, page, press } = await setUp({ policy: undefined });
  await logIn(page, `${service.url}/#/run`);
  await page.getByLabel("Repository").fill("acme/app");
  await page.getByLabel("Workflow", { exact: true }).fill("Rich");
  await page.keyboard.press("Tab");
  await page.getByLabel("version").fill("2");
  await press("Run");
  expect((await service.run()).inputs.version).toBe("2");
});

test("a run that is left over can be cancelled, then by force, and Sync offers a repair", async () => {
  const { service, page, press } = await setUp({ behaviour: { playsRuns: false } });
  const { id } = await service.runToEnd({ ...deploy, timeout_seconds: 1 });
  const run = Object.assign(await service.run(), { cancels: "ignored" });
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await stateBecomes(page, "timed out");
  await press(/^Cancel/);
  await press("Force cancel");
  await until("the run to stop", () => run.conclusion);
  await page.getByRole("button", { name: /cancel/i }).waitFor({ state: "detached" });

  await press("Sync");
  const repaired = page.waitForResponse(/repair=1$/);
  await press("Repair");
  expect((await repaired).status()).toBe(200);
});
