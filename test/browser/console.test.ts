import { startReceiver } from "#rig/receiver";
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { ADMIN_TOKEN, attemptOf } from "../support/caller.ts";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";
import { alertOf, logIn, openPage, photograph, stateBecomes } from "./browser.ts";

const rowsBecome = (page, count) =>
  until(`${count} rows`, async () => (await page.locator(".tasks .badge").count()) === count);

test("a log-in covers the console and Bull Board, is hidden from scripts, and can be ended", async () => {
  const [service, page] = [await startService(), await openPage()];
  await service.runToEnd({ ...deploy, workflow: "missing.yml" });
  await page.goto(`${service.url}/admin/queues`);
  await page.getByLabel("Token").fill("wrong");
  await page.keyboard.press("Enter");
  expect(await alertOf(page)).toBe("That token is not valid.");

  await page.getByLabel("Token").fill(ADMIN_TOKEN);
  await page.keyboard.press("Enter");
  await page.getByText("Runwait queues").waitFor();
  await page.goto(`${service.url}/admin/queues/queue/dispatch?status=failed`);
  await page.getByText("dispatch acme/app missing.yml (main)").waitFor();
  await photograph(page, "bull-board");
  expect(await page.evaluate("document.cookie")).toBe("");

  await page.goto(service.url);
  await page.getByRole("button", { name: "Log out" }).click();
  await page.getByLabel("Token").waitFor();
  expect((await page.request.get(`${service.url}/metrics`)).status()).toBe(401);
});

test("a page on another port of the same host cannot act with the session", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  const id = await service.submit(deploy);
  const other = stoppedAfterTest(await startReceiver(() => ({ status: 200, body: "another site" })));
  await logIn(page, service.url);
  await page.goto(other.url);
  await page.evaluate(
    `fetch("${service.url}/api/v1/tasks/${id}/cancel", { method: "POST", mode: "no-cors", credentials: "include" }).catch(() => null)`,
  );
  expect(service.logs.map(({ code }) => code)).toContain("cross_site_request");
  expect((await service.task(id)).status).toBe("pending");
});

test("the list is live and can be filtered, under a strip that shows the service's state", async () => {
  const [service, page] = [await startService({ webhooks: true }), await openPage()];
  await logIn(page, service.url);
  await page.getByText("No tasks here").waitFor();
  await Promise.all([deploy, failing, { ...deploy, repository: "acme/gone" }].map(service.runToEnd));
  await rowsBecome(page, 3);
  await page.getByText("Last webhook just now").waitFor();
  expect(await page.locator("#strip").innerText()).toMatch(
    /Workers 1[^]*Queued jobs \d[^]*GitHub budget \d+ of 5000/,
  );
  await photograph(page, "list");

  await page.getByLabel("Status", { exact: false }).and(page.locator("select")).selectOption("failed");
  await rowsBecome(page, 2);
  await page.getByLabel("Repository").fill("ACME/app");
  await page.keyboard.press("Enter");
  await rowsBecome(page, 1);
});

test("by keyboard alone, the form shows a mistake as a sentence, then runs a target and follows it", async () => {
  const service = await startService({ policy: { targets: { staging: { ...deploy, ref: "main" } } } });
  const page = await openPage({ colorScheme: "dark" });
  await logIn(page, `${service.url}/#/run`);
  await page.getByRole("option", { name: /staging/ }).waitFor({ state: "attached" });
  const type = async (...keys) => {
    for (const key of keys) await (/^[A-Z]/.test(key) ? page.keyboard.press(key) : page.keyboard.type(key));
  };
  await type("Tab", "Tab", "other", "Enter");
  expect(await alertOf(page)).toBe("Target staging does not allow the ref other. It allows main.");
  await photograph(page, "form");

  await type("ControlOrMeta+a", "Backspace", "Tab", "Tab", "1.10", "Enter");
  await stateBecomes(page, "succeeded");
  expect(service.github.runs.map(({ inputs }) => inputs.note)).toEqual(["1.10"]);
});

test("on a phone, a gated pipeline shows its approval and notifications, and can be synced, continued and cancelled", async () => {
  const receiver = stoppedAfterTest(await startReceiver());
  const policy = { notifications: { chat: { url: receiver.url, format: "slack", all_tasks: true } } };
  const service = await startService({ policy, webhooks: true });
  const page = await openPage({ viewport: { width: 375, height: 1400 }, isMobile: true });
  const pull = service.github.pulls.open("acme/app");
  service.github.repository("acme/app").collaborators.set("reviewer", "write");
  const id = await service.submit({
    pull_request: { repository: "acme/app", number: pull.number },
    steps: [
      { name: "apply", ...deploy, when: "approved" },
      { name: "destroy", ...deploy, needs: ["apply"], when: "manual" },
    ],
  });
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await page.getByText("Not approved at this commit").waitFor();
  service.github.pulls.review(pull, "reviewer");
  await page.getByText("Approved by reviewer").waitFor();
  await page.getByText("Delivered task.completed to chat").first().waitFor();
  await photograph(page, "phone");
  expect(await page.evaluate("document.documentElement.scrollWidth")).toBe(375);

  service.github.behaviour.playsRuns = false;
  await page.getByRole("button", { name: "Start destroy" }).click();
  await service.run(1);
  const synced = page.waitForResponse(/\/sync$/);
  await page.getByRole("button", { name: "Sync" }).click();
  expect((await synced).status()).toBe(200);
  await page.getByRole("button", { name: "Cancel" }).click();
  await stateBecomes(page, "cancelled");
  expect(service.github.runs.map(({ conclusion }) => conclusion)).toEqual(["success", "cancelled"]);
});

test("a workflow's text stays text", async () => {
  const [service, page] = [await startService({ behaviour: { playsRuns: false } }), await openPage()];
  const markup = `<img src=x onerror="alert(1)"><b id="injected">`;
  const id = await service.submit(deploy);
  const { runwait_id } = attemptOf(await service.taskWhen(id, (task) => task.github_run_id));
  await service.report(runwait_id, {
    status: "failed",
    message: markup,
    outputs: { [markup]: markup },
    actions: [{ markup }],
  });
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await stateBecomes(page, "failed");
  expect(await page.locator("pre").allInnerTexts()).toEqual([`markup: ${markup}`, `${markup}: ${markup}`]);
  expect(await page.locator("main img, #injected").count()).toBe(0);
});

test("/docs renders the API with nothing from another host", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  await page.goto(`${service.url}/docs`);
  await page.getByText("Queue a workflow or a pipeline").click();
  await page.getByText("Idempotency-Key").first().waitFor();
  await photograph(page, "reference");
  expect(await page.locator(".opblock").count()).toBeGreaterThan(10);
});

test("a slow double click on Retry does not press the Cancel that takes its place", async () => {
  const [service, page] = [await startService(), await openPage()];
  const { id } = await service.runToEnd(failing);
  service.github.behaviour.playsRuns = false;
  const asked = [];
  page.on("dialog", (dialog) => asked.push(dialog.message()));
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await page.getByRole("button", { name: "Retry" }).click();
  await stateBecomes(page, "dispatched");
  await page.getByRole("button", { name: "Cancel" }).dispatchEvent("click", { detail: 2 });
  expect(asked).toEqual([]);
});

test("a log-in or a log-out in one tab reaches the others", async () => {
  const policy = { callers: { team: { token_sha256: sha256("team-token"), allow: ["acme/*"] } } };
  const [service, page] = [await startService({ policy, workers: 0 }), await openPage()];
  const other = await page.context().newPage();
  await other.goto(`${service.url}/#/run`);
  await other.getByLabel("Token").waitFor();
  await logIn(page, service.url, "team-token");
  await other.getByLabel("Title").fill("The team's");

  await page.goto(service.url + (await service.post("/api/v1/session/link")).body.path);
  await other.getByTitle("Logged in as admin").waitFor();
  expect(await other.getByLabel("Title").inputValue()).toBe("");

  await other.getByLabel("Title").fill("The admin's");
  await page.getByRole("button", { name: "Log out" }).click();
  await other.getByLabel("Token").waitFor();
  expect(await other.evaluate("sessionStorage.length")).toBe(0);
});

test("Bull Board shows why a step failed and why a job waits, and links to the task", async () => {
  const [service, page] = [await startService({ policy: { targets: { app: deploy } } }), await openPage()];
  await service.post("/api/v1/targets/app/pause", { reason: "Freeze" });
  await Promise.all([service.submit({ target: "app" }), service.runToEnd(failing)]);
  await logIn(page, service.url);
  await page.goto(`${service.url}/admin/queues/queue/dispatch?status=delayed`);
  await page.getByText("(main): Waiting for target app to be resumed (Freeze).").waitFor();

  await page.goto(`${service.url}/admin/queues/queue/reconcile?status=failed`);
  await page.getByText('The run ended with failure in job "deploy"').waitFor();
  const opened = page.context().waitForEvent("page");
  await page.getByRole("link", { name: /^Task / }).click();
  await stateBecomes(await opened, "failed");
});
