// Pages keep themselves up to date without getting in the way, and say so when they cannot.
import { until } from "#rig/until";
import { startService } from "../support/service.ts";
import { deploy, failing, stepsOf } from "../support/workflows.ts";
import {
  alertOf,
  holdRequests,
  logIn,
  openPage,
  photograph,
  press,
  sees,
  setHidden,
  stateBecomes,
} from "./browser.ts";

const streamsBecome = (service, count) =>
  until(`${count} streams`, async () => (await service.metric("runwait_streams")) === count);

test("seven tasks open in tabs share one stream, so Cancel gets through in each", async () => {
  const [service, first] = [await startService({ workers: 0 }), await openPage()];
  await logIn(first, service.url);
  const tabs = [];
  for (let count = 0; count < 7; count += 1) {
    const [page, id] = [await first.context().newPage(), await service.submit(deploy)];
    await page.goto(`${service.url}/#/tasks/${id}`);
    await stateBecomes(page, "requested");
    tabs.push({ page, id });
  }
  await streamsBecome(service, 1);

  // A tab without the stream still follows its task.
  await service.act(tabs[0].id, "cancel");
  for (const { page } of tabs.slice(1)) await press(page, "Cancel");
  for (const { page } of tabs) await stateBecomes(page, "cancelled");
  await streamsBecome(service, 0);
});

test("a hidden page holds no stream and makes no request, and catches up when it is shown", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  const id = await service.submit(deploy);
  await page.clock.install();
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await streamsBecome(service, 1);
  await sees(page, "Requested.");
  await setHidden(page, true);
  await streamsBecome(service, 0);
  await service.act(id, "cancel");

  const reads = await holdRequests(page, "**/api/v1/**");
  await page.clock.runFor(60_000);
  expect(reads.count).toBe(0);
  await setHidden(page, false);
  await sees(page, /This page may be out of date: it was last read 1 min \d+ s ago/);
  reads.release();
  await stateBecomes(page, "cancelled");
  expect(await page.getByText("out of date").count()).toBe(0);
});

test("a finished page holds no stream, yet sees a retry from elsewhere, and the task's removal", async () => {
  const [service, page] = [await startService({ behaviour: { playsRuns: false } }), await openPage()];
  const id = await service.submit(deploy);
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await streamsBecome(service, 1);
  service.github.finish(await service.run(), "failure");
  await stateBecomes(page, "failed");
  await streamsBecome(service, 0);

  await service.act(id, "retry");
  await streamsBecome(service, 1);
  service.github.finish(await service.run(1));
  await stateBecomes(page, "succeeded");
  await until(
    "the removal",
    async () => (await service.call("delete", `/api/v1/tasks/${id}`)).status === 204,
  );
  expect(await alertOf(page)).toBe("There is no such task.");
  expect(await page.locator("main").getByRole("button").count()).toBe(0);
});

test.each([
  ["the list", () => "#/", "Nightly"],
  ["the targets", () => "#/targets", "Deployed"],
  ["a task", (id) => `#/tasks/${id}`, "Nightly"],
])("when requests hang, %s times out, says how old it is, and recovers", async (_, addressOf, content) => {
  const [service, page] = [await startService({ policy: { targets: { app: deploy } } }), await openPage()];
  const { id } = await service.runToEnd({ target: "app", title: "Nightly" });
  await page.clock.install();
  await logIn(page, `${service.url}/${addressOf(id)}`);
  await Promise.all([sees(page, content), sees(page, "Workers 1")]);

  const reads = await holdRequests(page, /\/api\/v1\/(tasks|targets|status)/);
  await until("the page and the strip to ask", () => reads.count >= 2);
  await page.clock.fastForward("05:00");
  expect(await alertOf(page)).toMatch(/^The service did not answer within 10 s\./);
  await sees(page, /This page may be out of date: it was last read 5 min \d+ s ago/);
  await sees(page.locator("#strip"), /did not answer within 10 s\. Last read 5 min/);
  expect(await page.locator("main").innerText()).toContain(content);
  expect(await page.locator("body").innerText()).not.toContain("just now");

  reads.release();
  await page.getByText("out of date").waitFor({ state: "detached" });
  await sees(page, "Workers 1");
});

test.each([
  ["an error page", { status: 502, contentType: "text/html", body: "<h1>Bad gateway</h1>" }],
  ["JSON of its own", { status: 404, json: { message: "no route" } }],
  ["its own log-in page", { status: 200, contentType: "text/html", body: "<h1>Sign in</h1>" }],
])("a gateway that answers with %s is taken neither for the service nor for a log-out", async (_, reply) => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  await logIn(page, `${service.url}/#/tasks/${await service.submit(deploy)}`);
  await stateBecomes(page, "requested");
  await page.route("**/api/v1/**", (route) => route.fulfill(reply));
  const problem = `The reply (HTTP ${reply.status}) did not come from the service.`;
  await sees(page, `${problem} This page may be out of date`);
  await press(page, "Sync");
  await sees(page, `${problem} It is not known whether this was done.`);

  await page.reload();
  expect(await alertOf(page)).toBe(problem);
  await page.unrouteAll();
  await stateBecomes(page, "requested");
});

test("a selection, the graph's scroll and the focus stay while a pending task changes", async () => {
  const policy = { targets: { held: { ...deploy, repository: "acme/held" } } };
  const [service, page] = [await startService({ policy }), await openPage()];
  await service.post("/api/v1/targets/held/pause", { reason: "First" });
  const chain = stepsOf(8).map((step, at) => ({ ...step, needs: [at === 0 ? "held" : `s${at - 1}`] }));
  const id = await service.submit({
    steps: [{ name: "test", ...failing }, { name: "held", target: "held" }, ...chain],
  });
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await page.locator(".graph").focus();
  await page.locator(".graph").evaluate((graph) => (graph.scrollLeft = 300));
  await page
    .locator(".attempt pre")
    .evaluate((log) => log.ownerDocument.getSelection().selectAllChildren(log));

  for (const reason of ["Second", "Third"]) {
    await service.post("/api/v1/targets/held/pause", { reason });
    await sees(page.locator(".step"), `(${reason})`);
  }
  await photograph(page, "selection");
  expect(
    await page.evaluate(
      "[String(getSelection()), document.activeElement.className, document.activeElement.scrollLeft]",
    ),
  ).toEqual([expect.stringContaining("the roll-out broke"), "card graph", 300]);
});

test("the focus and a half-typed filter stay while new tasks arrive in the list", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  await service.submit({ ...deploy, title: "First" });
  await logIn(page, service.url);
  await page.getByRole("link", { name: "First" }).focus();
  await service.submit({ ...deploy, title: "Second" });
  await sees(page, "Second");
  expect(await page.locator(":focus").innerText()).toContain("First");

  await page.getByLabel("Repository").fill("acme/a");
  await service.submit({ ...deploy, title: "Third" });
  await sees(page, "Third");
  expect(await page.locator(":focus").inputValue()).toBe("acme/a");
});
