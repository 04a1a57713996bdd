// The list, the targets and the timeline call things what they are.
import { readFileSync } from "node:fs";
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";
import { alertOf, logIn, lookBothWays, openPage, region, sees, stateBecomes } from "./browser.ts";

test("a target links only to tasks that the caller may open", async () => {
  const caller = (name) => [name, { token_sha256: sha256(name), allow: ["app"] }];
  const policy = {
    targets: { app: { ...deploy, concurrency: "production" } },
    callers: Object.fromEntries(["ana", "ben"].map(caller)),
  };
  const [service, page] = [await startService({ policy }), await openPage()];
  await service.as("ben").runToEnd({ target: "app" });
  service.github.behaviour.playsRuns = false;
  await service.as("ben").submit({ target: "app", title: "Release 1" });
  await service.run(1);
  await service.as("ana").submit({ target: "app", title: "Release 2" });

  await logIn(page, `${service.url}/#/targets`, "ana");
  await sees(page, "Release 1");
  const links = page.locator('a[href^="#/tasks/"]');
  expect(await links.allInnerTexts()).toEqual(["Release 2"]);
  await links.click();
  await page.getByRole("heading", { name: "Release 2" }).waitFor();
});

test("a step that waits behind another target's gives its name, its reason, its group and its place", async () => {
  const inGroup = { ...deploy, concurrency: "production" };
  const policy = { targets: { api: inGroup, web: inGroup } };
  const [service, page] = [await startService({ policy, behaviour: { playsRuns: false } }), await openPage()];
  await service.submit({ target: "api" });
  await service.run();
  await service.submit({ target: "api" });
  await service.submit({ steps: [{ name: "roll-out", target: "web" }] });

  await logIn(page, `${service.url}/#/targets`);
  await sees(region(page, "api"), "holds the turn in group production");
  await sees(region(page, "web"), "step roll-out");
  await sees(region(page, "web"), "Waiting for its turn in group production, at place 2 in line");
  await service.post("/api/v1/targets/web/pause", { reason: "An incident" });
  await sees(region(page, "web"), "Waiting for target web to be resumed (An incident)");
  await sees(region(page, "web"), "in group production, at place 2 in line");
  await lookBothWays(page, "group");
});

test("a manual step that is left, a cancel and a timeout are each marked, and can be filtered", async () => {
  const [service, page] = [await startService(), await openPage()];
  const steps = [
    { name: "plan", ...deploy },
    { name: "apply", ...deploy, needs: ["plan"], when: "manual" },
  ];
  await service.runToEnd({ title: "Done", ...deploy });
  const left = await service.runToEnd({ title: "Planned", steps });
  await service.runToEnd({ title: "Broken", ...failing });
  service.github.behaviour.playsRuns = false;
  const slow = await service.runToEnd({ title: "Slow", ...deploy, timeout_seconds: 1 });
  const unwanted = await service.submit({ title: "Unwanted", ...deploy });
  await service.act(unwanted, "cancel");
  await service.ended(unwanted);

  await logIn(page, service.url);
  await sees(page, "Waiting for a manual start of apply");
  await lookBothWays(page, "marks");
  for (const [label, row] of [
    ["manual step left", /^○ manual step left\s+Planned/],
    ["cancelled", /^⊘ cancelled\s+Unwanted/],
    ["timed out", /^✕ timed out\s+Slow/],
    ["failed with an error", /^✕ failed\s+Broken/],
    ["succeeded, nothing left", /^✓ succeeded\s+Done/],
  ]) {
    await page.locator("select").selectOption({ label });
    await page.reload();
    await page.locator(".tasks").waitFor();
    expect(await page.locator(".tasks li").allInnerTexts()).toEqual([expect.stringMatching(row)]);
    expect(await page.locator("option:checked").textContent()).toBe(label);
  }

  await service.act(unwanted, "retry");
  for (const [id, ending] of [
    [left.id, "It waits for a manual start of apply."],
    [slow.id, "The task timed out."],
    [unwanted, "The task was cancelled."],
  ]) {
    await page.goto(`${service.url}/#/tasks/${id}`);
    await sees(page.locator(".timeline"), ending);
    expect(await page.locator(".timeline").innerText()).not.toMatch(/The task (failed|succeeded)/);
  }
});

test("a filter that cannot be used is explained in plain words, with no old results under it", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  await service.submit({ ...deploy, title: "Nightly" });
  const filterBy = async (text) => {
    await page.getByLabel("Repository").fill(text);
    await page.keyboard.press("Enter");
  };
  await logIn(page, service.url);
  await sees(page, "Nightly");
  await filterBy("acme");
  expect(await alertOf(page)).toBe("Type the repository's owner and its name, such as acme/app.");
  expect(await page.getByText("Nightly").count()).toBe(0);
  await filterBy("https://github.com/acme/app");
  await sees(page, "Nightly");

  await page.route(/repository=acme%2Fother/, (route) => route.abort());
  await filterBy("acme/other");
  expect([await alertOf(page), await page.getByText("Nightly").count()]).toEqual([
    "The service cannot be reached.",
    0,
  ]);

  await page.goto(`${service.url}/#/?cursor=cut-short`);
  await page.getByRole("link", { name: "Show all tasks" }).click();
  await sees(page, "Nightly");
});

test("GitHub's words are put plainly, and a user's words that look the same are left alone", async () => {
  const [service, page] = [await startService({ behaviour: { playsRuns: false } }), await openPage()];
  const id = await service.submit({ steps: [{ name: "timed_out", ...deploy }] });
  service.github.finish(await service.run(), "timed_out");
  await service.ended(id);
  await service.act(id, "retry");
  const { inputs } = await service.run(1);
  await service.report(inputs.runwait_id, { status: "deploying", message: "moving in_progress rows" });

  await logIn(page, `${service.url}/#/tasks/${id}`);
  await stateBecomes(page, "deploying");
  const timeline = await page.locator(".timeline").innerText();
  expect(timeline).toContain("Round 2 starts timed_out.");
  expect(timeline).toContain("moving in_progress rows");
  expect(timeline).toContain("timed_out The run ended with a timeout");
});

test("a pipeline's plan is in sentences, and the form is not offered for it", async () => {
  const [service, page] = [await startService(), await openPage()];
  const steps = [
    { name: "build", ...deploy },
    {
      name: "ship",
      ...deploy,
      needs: ["build"],
      when: "manual",
      inputs: { note: { from: "steps.build.outputs.tag" } },
    },
  ];
  const { id } = await service.runToEnd({ steps, dry_run: true });
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await sees(page, "ship: Start deploy.yml in acme/app on main, after build, when someone starts it.");
  expect(await page.locator(".planned pre").innerText()).toBe("note: from steps.build.outputs.tag");
  expect(await page.locator("main").getByRole("button").allInnerTexts()).toEqual(["Sync"]);
});

test("the strip names a paused queue for as long as it is paused", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  await logIn(page, service.url);
  await service.call("put", "/admin/queues/api/queues/dispatch/pause");
  await sees(page, "The dispatch queue is paused");
  await service.call("put", "/admin/queues/api/queues/dispatch/resume");
  await until("the notice to go", async () => !(await page.locator("#strip").innerText()).includes("paused"));
});

test("a log-in link that has been used says so", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  const { path } = (await service.post("/api/v1/session/link")).body;
  await page.goto(service.url + path);
  await page.getByRole("button", { name: "Log out" }).click();
  await page.getByLabel("Token").waitFor();
  await page.goto(service.url + path);
  expect(await alertOf(page)).toBe("That link has been used or has expired.");
});

test("the console's script carries Preact's licence", async () => {
  const service = await startService({ workers: 0 });
  const script = await (await fetch(`${service.url}/assets/main.js`)).text();
  expect(script).toContain(`/* preact\n${readFileSync("node_modules/preact/LICENSE", "utf8")}*/`);
});

test("a workflow's results keep their shape, and a value that is cut short says so", async () => {
  const options = { policy: { targets: { app: deploy } }, behaviour: { playsRuns: false } };
  const [service, page] = [await startService(options), await openPage()];
  const id = await service.submit({ target: "app", inputs: { note: "n".repeat(300) } });
  const { steps } = await service.taskWhen(id, ({ github_run_id }) => github_run_id);
  const actions = [{ mail: { from: "ops" }, to: ["Doe, Jane", "Roe"], cc: ["a", "b"] }];
  await service.report(steps[0].attempts[0].runwait_id, { status: "succeeded", actions });
  service.github.finish(await service.run());
  await service.ended(id);
  await logIn(page, `${service.url}/#/tasks/${id}`);
  expect(await page.locator(".planned pre").innerText()).toBe(
    'mail:\n  from: ops\nto: ["Doe, Jane","Roe"]\ncc: a, b',
  );
  await page.getByRole("link", { name: "Targets" }).click();
  await sees(page, /^note: n{200}…$/);
});

test("the timeline gives the day of an event that was not today", async () => {
  const [service, page] = [await startService(), await openPage({ locale: "en-US" })];
  const { id } = await service.runToEnd(deploy);
  await page.clock.install({ time: Date.now() + 3 * 86_400_000 });
  await logIn(page, `${service.url}/#/tasks/${id}`);
  expect(await page.locator(".timeline time").first().innerText()).toMatch(/^[A-Z][a-z]{2} \d+\n\d+:\d\d/);
});
