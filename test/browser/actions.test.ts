// Each button says what really happened, where it was pressed.
import { TOTP } from "otpauth";
import { until } from "#rig/until";
import { sha256 } from "#shared/text/digest";
import { ADMIN_TOKEN, statesOf } from "../support/caller.ts";
import { ownRedis } from "../support/redis.ts";
import { NO_POLLING, startService } from "../support/service.ts";
import { deploy, failing } from "../support/workflows.ts";
import {
  alertOf,
  holdRequests,
  logIn,
  lookBothWays,
  loseNextReply,
  openPage,
  photograph,
  press,
  region,
  sees,
  stateBecomes,
} from "./browser.ts";

const NEVER = "0 6 29 2 *";
const tasksOf = async (service) => (await service.get("/api/v1/tasks")).body.tasks;

test("Sync and Repair say so when no worker has read GitHub", async () => {
  const [service, page] = [
    await startService({ workers: 0, env: { RUNWAIT_MAX_TIMEOUT: "2" } }),
    await openPage(),
  ];
  await logIn(page, `${service.url}/#/tasks/${await service.submit(deploy)}`);
  await press(page, "Sync");
  await sees(page, "Not synced: no worker finished reading GitHub in time");
  expect(await page.getByText("Synced.").count()).toBe(0);

  const worker = await service.addWorker();
  await stateBecomes(page, "succeeded");
  await press(page, "Sync");
  await sees(page, "Synced.");
  await worker.stop();
  await press(page, "Repair");
  await sees(page, /The repair is not done.*No step was started again/);
  await lookBothWays(page, "repair");
});

test("Sync does not claim to have read a GitHub that is down", async () => {
  const options = { env: { RUNWAIT_MAX_TIMEOUT: "2" }, behaviour: { playsRuns: false } };
  const [service, page] = [await startService(options), await openPage()];
  await logIn(page, `${service.url}/#/tasks/${await service.submit(deploy)}`);
  await page.getByRole("link", { name: /^run \d+/ }).waitFor();
  service.github.traffic.intercept = () => ({ status: 500 });
  await press(page, "Sync");
  await sees(page, "Not synced: no worker finished reading GitHub in time");
});

test("while Redis hangs, nobody is logged out, and Run is safe to press until it answers", async () => {
  const redis = await ownRedis();
  const options = { env: { RUNWAIT_REDIS_URL: redis.url }, policy: { targets: { app: deploy } } };
  const [service, page] = [await startService(options), await openPage()];
  await logIn(page, `${service.url}/#/run`);
  await page.getByLabel("note").fill("once");
  redis.signal("SIGSTOP");
  try {
    await press(page, "Run");
    expect(await alertOf(page)).toMatch(/^The service cannot use its Redis just now. It may have started/);
  } finally {
    redis.signal("SIGCONT");
  }
  await until("the API to be ready", async () => (await service.get("/readyz")).status === 200);
  await press(page, "Run");
  await stateBecomes(page, "succeeded");
  expect(service.github.runs.map(({ inputs }) => inputs.note)).toEqual(["once"]);
});

test("Release says when the turn's holder is unsent, and when the turn was released", async () => {
  const policy = { targets: { app: { ...deploy, concurrency: "production" } } };
  const [service, page] = [await startService({ policy, behaviour: { playsRuns: false } }), await openPage()];
  await logIn(page, `${service.url}/#/targets`);
  await region(page, "app").waitFor();
  const outage = { isOn: true };
  service.github.traffic.intercept = () => (outage.isOn ? { status: 500 } : undefined);
  const id = await service.submit({ target: "app" });
  const release = () => press(page, `Release the turn of app from ${id.slice(0, 8)}`);
  await release();
  await sees(page, `Nothing was released: task ${id.slice(0, 8)} has not been sent yet`);
  await photograph(page, "release");

  outage.isOn = false;
  await service.taskWhen(id, ({ github_run_id }) => github_run_id);
  await release();
  await sees(page, `Released the turn of task ${id.slice(0, 8)}`);
  expect((await service.target("app")).running).toMatchObject([{ holds_turn: false }]);
});

test("Log out says when the service is down, and works once it is back", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  await logIn(page, service.url);
  await sees(page, "No tasks here");
  await service.stop();
  await press(page, "Log out");
  expect(await alertOf(page.locator("header"))).toBe(
    "The service cannot be reached. You may still be logged in.",
  );
  await sees(page, "This page may be out of date");
  await lookBothWays(page, "down");

  await service.addApi({ PORT: new URL(service.url).port });
  await press(page, "Log out");
  await page.getByLabel("Token").waitFor();
});

test("Cancel says when it came too late, and when a run has yet to stop", async () => {
  const [service, page] = [await startService({ behaviour: { playsRuns: false } }), await openPage()];
  const late = await service.submit(deploy);
  await logIn(page, `${service.url}/#/tasks/${late}`);
  const cancels = await holdRequests(page, "**/cancel");
  await press(page, "Cancel");
  service.github.finish(await service.run());
  await service.ended(late);
  cancels.release();
  await sees(page, "No step was cancelled: the task had already ended (succeeded).");

  await page.goto(`${service.url}/#/tasks/${await service.submit(deploy)}`);
  Object.assign(await service.run(1), { cancels: "ignored" });
  await press(page, "Cancel");
  await sees(page, "Asked to cancel. The task ends when its runs have stopped.");
});

test("an action that hangs times out, holds up no other button, and says that its effect is unknown", async () => {
  const [service, page] = [await startService({ workers: 0, env: NO_POLLING }), await openPage()];
  await page.clock.install();
  await logIn(page, `${service.url}/#/tasks/${await service.submit(deploy)}`);
  const syncs = await holdRequests(page, "**/sync");
  await press(page, "Sync");
  await until("the sync", () => syncs.count);
  await press(page, "Cancel");
  await sees(page, /^Cancelled\.$/);
  await page.clock.fastForward(20_000);
  await sees(page, "The service did not answer within 20 s. It is not known whether this was done.");
});

test("a refusal far down the page is shown beside its button, and a pause's reason is kept", async () => {
  const targets = Object.fromEntries(Array.from({ length: 20 }, (_, at) => [`app-${at}`, deploy]));
  const policy = { targets, schedules: { drift: { cron: NEVER, request: { target: "app-0" } } } };
  const [service, page] = [await startService({ policy, behaviour: { playsRuns: false } }), await openPage()];
  await service.post("/api/v1/schedules/drift/run");
  await logIn(page, `${service.url}/#/targets`);
  async function refusalIn(name) {
    const text = await alertOf(region(page, name));
    const { y, height } = await region(page, name).getByRole("alert").boundingBox();
    expect(y).toBeGreaterThan(0);
    expect(y + height).toBeLessThan(page.viewportSize().height);
    return text;
  }
  await press(page, "Run now drift");
  expect(await refusalIn("drift")).toMatch(/is still going/);

  const [tooLong, offered] = ["The database is being restored. ".repeat(20), []];
  page.removeAllListeners("dialog");
  page.on("dialog", (dialog) => {
    offered.push(dialog.defaultValue());
    return dialog.accept(offered.length === 1 ? tooLong : "Restoring");
  });
  await press(page, "Pause app-15");
  expect(await refusalIn("app-15")).toMatch(
    /^The reason must be a text of up to 500 characters.\nYour reason is kept/,
  );
  await press(page, "Pause app-15");
  await sees(region(page, "app-15"), "Paused app-15.");
  await press(page, "Resume app-15");
  await sees(region(page, "app-15"), "Resumed app-15.");
  await press(page, "Pause app-15");
  expect(offered).toEqual(["", tooLong, ""]);
});

test("a schedule shows its last slot and its last run by hand, each with its time", async () => {
  const policy = { schedules: { drift: { cron: "* * * * * *", overlap: "allow", request: deploy } } };
  const [service, page] = [await startService({ policy }), await openPage()];
  const shown = async () => (await service.get("/api/v1/schedules")).body.schedules[0];
  await until("a slot", async () => (await shown()).last_slot_run);
  await service.post("/api/v1/schedules/drift/pause");
  await logIn(page, `${service.url}/#/targets`);
  await press(page, "Run now drift");
  await stateBecomes(page, "succeeded");
  await page.goBack();

  const { last_slot_run: slot, last_manual_run: byHand } = await shown();
  for (const { task_id, at } of [slot, byHand])
    await page.locator(`a[href$="${task_id}"] time[datetime="${at}"]`).waitFor();
  expect(await region(page, "drift").innerText()).toMatch(
    /Last\s.*\d:\d\d[^]*By hand\s.*\d:\d\d.* by admin ✓ succeeded/,
  );
  await lookBothWays(page, "schedule");

  await service.call("delete", `/api/v1/tasks/${byHand.task_id}`);
  await sees(page, "removed");
  expect(await page.locator(`a[href$="${byHand.task_id}"]`).count()).toBe(0);
});

test("Run now, long after a lost reply, starts a new task", async () => {
  const policy = { schedules: { drift: { cron: NEVER, request: deploy } } };
  const [service, page] = [await startService({ policy }), await openPage()];
  await page.clock.install();
  await logIn(page, `${service.url}/#/targets`);
  await loseNextReply(page, "**/drift/run");
  await press(page, "Run now drift");
  expect(await alertOf(page)).toMatch(/It may have started even so. Pressing again within 2 minutes/);
  const [first] = await tasksOf(service);
  await service.ended(first.id);

  await page.clock.fastForward("02:01");
  await press(page, "Run now drift");
  await stateBecomes(page, "succeeded");
  expect([page.url().includes(first.id), service.github.runs.length]).toEqual([false, 2]);
});

test("Retry after a lost reply opens one round, until the page has shown that round", async () => {
  const [service, page] = [await startService(), await openPage()];
  const { id } = await service.runToEnd(failing);
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await stateBecomes(page, "failed");
  const reads = await holdRequests(page, /timeout=0/);
  await loseNextReply(page, "**/retry");
  await press(page, "Retry");
  await sees(page, "It may have started even so");
  await service.ended(id);
  await press(page, "Retry");
  await sees(page, "Your earlier press had already started it");

  reads.release();
  await sees(page, "· round 2 ·");
  await press(page, "Retry");
  await sees(page, "Round 3 has begun.");
});

test("a cancelled manual step offers Start and not Retry, and asks for its code beside that button", async () => {
  const secret = "JBSWY3DPEHPK3PXPJBSWY3DPEHPK3PXP";
  const policy = {
    targets: { plan: deploy, apply: { ...deploy, require_totp: true } },
    callers: {
      team: { token_sha256: sha256("team-token"), allow: ["plan", "apply"], totp_secret_env: "TOTP" },
    },
  };
  const [service, page] = [await startService({ policy, env: { TOTP: secret } }), await openPage()];
  const steps = [
    { name: "plan", target: "plan" },
    { name: "apply", target: "apply", needs: ["plan"], when: "manual" },
  ];
  const { id } = await service.as("team-token").runToEnd({ steps });
  await service.post("/api/v1/targets/apply/pause");
  await service.act(id, "retry", { steps: ["apply"] });
  await service.act(id, "cancel");
  expect(statesOf(await service.ended(id))).toEqual({ plan: "succeeded", apply: "cancelled" });
  await service.post("/api/v1/targets/apply/resume");

  await logIn(page, `${service.url}/#/tasks/${id}`, "team-token");
  const step = page.locator(".step", { has: page.getByRole("heading", { name: "apply" }) });
  await press(step, "Start apply");
  expect(await alertOf(step)).toBe("Target apply needs a TOTP code.");
  expect(await page.getByRole("button", { name: "Retry" }).count()).toBe(0);
  await step.getByLabel("TOTP code").fill("12345");
  await press(step, "Confirm");
  await sees(step, "The TOTP code must be six digits.");
  expect(await step.getByLabel("TOTP code").inputValue()).toBe("12345");
  await lookBothWays(page, "start");

  await step.getByLabel("TOTP code").fill(new TOTP({ secret }).generate());
  await page.keyboard.press("Enter");
  await sees(step, "Round 3 has begun.");
  await stateBecomes(page, "succeeded");
});

test("Start on a step that someone else has already run says so in plain words", async () => {
  const [service, page] = [await startService(), await openPage()];
  const steps = [
    { name: "plan", ...deploy },
    { name: "apply", ...deploy, needs: ["plan"], when: "manual" },
  ];
  const { id } = await service.runToEnd({ steps });
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await stateBecomes(page, "manual step left");
  await holdRequests(page, /timeout=0/);
  await service.act(id, "retry", { steps: ["apply"] });
  await service.ended(id);
  await press(page, "Start apply");
  expect([await alertOf(page), service.github.runs.length]).toEqual([
    'Step "apply" has already succeeded.',
    2,
  ]);
});

test("an answer that comes after its page was left is shown on the page that is open", async () => {
  const [service, page] = [await startService({ policy: { targets: { app: deploy } } }), await openPage()];
  const late = page.locator("#late-results");
  await logIn(page, service.url);
  async function runAndLeave(ref) {
    await page.getByRole("navigation").getByRole("link", { name: "Run" }).click();
    await page.getByLabel("note").waitFor();
    await page.getByLabel("Branch or tag").fill(ref);
    const posts = await holdRequests(page, "**/api/v1/tasks");
    await press(page, "Run");
    await page.getByRole("link", { name: "Targets" }).click();
    await region(page, "app").waitFor();
    posts.release();
  }
  await runAndLeave("other");
  await sees(late, /^Run: Target app /);
  await lookBothWays(page, "late-result");
  await press(late, "Dismiss");

  await runAndLeave("");
  await sees(late, "Your task was accepted.");
  await late.getByRole("link", { name: "Open the task" }).click();
  await stateBecomes(page, "succeeded");
  expect(await late.locator(".alert").count()).toBe(1);
});

test("a button that found the session ended says, after the log-in, that nothing was done", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  await logIn(page, `${service.url}/#/tasks/${await service.submit(deploy)}`);
  const refusal = await service.as("expired").get("/api/v1/caller");
  await page.route("**/cancel", (route) => route.fulfill({ status: 401, json: refusal.body }));
  await press(page, "Cancel");
  await page.getByLabel("Token").fill(ADMIN_TOKEN);
  await page.keyboard.press("Enter");
  await sees(page, "Cancel: Nothing was done, because your session had ended.");
});

test("Retry opens one round when it is pressed again before a slow page has shown the first", async () => {
  const [service, page] = [await startService(), await openPage()];
  const { id } = await service.runToEnd(failing);
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await stateBecomes(page, "failed");
  await holdRequests(page, /timeout=0/);
  await press(page, "Retry");
  await sees(page, "Round 2 has begun.");
  await service.ended(id);
  await press(page, "Retry");
  await sees(page, "Your earlier press had already started it");
  expect((await service.task(id)).round).toBe(2);
});
