// A task with large values is not read again for nothing, and does not swamp its page.
import { until } from "#rig/until";
import { attemptOf } from "../support/caller.ts";
import { startService } from "../support/service.ts";
import { deploy, stepsOf } from "../support/workflows.ts";
import { logIn, openPage, press, sees, stateBecomes } from "./browser.ts";

const PLAN = `${"a line of the plan\n".repeat(10_000)}the last line`;

/** Its first step has ended with these results, and its second is running. */
async function largeTask(results = {}) {
  const [service, page] = [await startService({ behaviour: { playsRuns: false } }), await openPage()];
  const id = await service.submit({ title: "Large", steps: stepsOf(2) });
  const task = await service.taskWhen(id, ({ steps }) => steps.every(({ attempts }) => attempts[0]?.run_id));
  const finish = (name, report, conclusion = "success") => {
    const { runwait_id, run_id } = attemptOf(task, name);
    const run = service.github.runs.find((found) => String(found.id) === run_id);
    return service.report(runwait_id, report).then(() => service.github.finish(run, conclusion));
  };
  await finish("s0", { status: "succeeded", outputs: { plan: PLAN, image: "app:2" }, ...results });
  await service.taskWhen(id, ({ steps }) => steps[0].state === "succeeded");
  await page.clock.install();
  return { service, page, id, finish };
}

const readsUnderWay = new WeakMap();

/**
 * The addresses of the matching reads that are answered from now on.
 * They are counted by their replies, since Chromium can report a body that was read as a stream as aborted.
 */
function readsOf(page, pattern) {
  const [urls, underWay] = [[], new Set()];
  readsUnderWay.set(page, underWay);
  page.on("request", (request) => request.resourceType() === "fetch" && underWay.add(request));
  for (const end of ["requestfinished", "requestfailed"]) page.on(end, (request) => underWay.delete(request));
  page.on("response", (response) => pattern.test(response.url()) && urls.push(response.url()));
  return urls;
}

/**
 * Moves the page's clock on in small steps, until it has made that many more of these reads.
 * It stands still during a read, or a slow machine would let minutes pass for the page.
 */
function afterMore(page, reads, count) {
  const wanted = reads.length + count;
  return until(`${count} more reads`, async () => {
    if (readsUnderWay.get(page).size === 0) await page.clock.runFor(250);
    return reads.length >= wanted;
  });
}

test("a large task is read again after an event or a minute, and not at each poll", async () => {
  const { service, page, id, finish } = await largeTask();
  const [whole, polls] = [readsOf(page, /timeout=0/), readsOf(page, /\/events$/)];
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await sees(page, "image: app:2");
  await afterMore(page, polls, 2);
  expect([whole.length, await page.getByText("out of date").count()]).toEqual([1, 0]);

  await afterMore(page, whole, 1);
  await finish("s1", { status: "succeeded" });
  await stateBecomes(page, "succeeded");
  await sees(page, "The task succeeded");
  await afterMore(page, polls, 2);
  const atTheEnd = whole.length;
  await afterMore(page, polls, 2);
  expect(whole).toHaveLength(atTheEnd);
});

test("a small task is polled slowly while its stream is open, and still learns of a paused queue", async () => {
  const [service, page] = [await startService({ workers: 0 }), await openPage()];
  const [whole, everyTwoSeconds] = [readsOf(page, /timeout=0/), readsOf(page, /\/jobs$/)];
  await page.clock.install();
  await logIn(page, `${service.url}/#/tasks/${await service.submit(deploy)}`);
  await until("the stream", () => service.metric("runwait_streams"));
  await afterMore(page, everyTwoSeconds, 10);
  expect(whole.length).toBeLessThan(everyTwoSeconds.length * 0.6);

  await service.call("put", "/admin/queues/api/queues/dispatch/pause");
  await afterMore(page, whole, 2);
  await sees(page.locator("main"), "The dispatch queue is paused");
});

test("the list polls only summaries, and still says why a task failed", async () => {
  const { service, page, id, finish } = await largeTask();
  await finish("s1", { status: "failed", message: `The disk is full. ${"Really. ".repeat(30)}` }, "failure");
  await service.ended(id);
  const [whole, lists] = [readsOf(page, /timeout=0/), readsOf(page, /\/tasks\?/)];
  await logIn(page, service.url);
  await sees(page, /The disk is full.*…$/);
  await afterMore(page, lists, 3);
  expect([whole.length, lists.filter((url) => !url.includes("view=summary"))]).toEqual([1, []]);
});

test("a long output and a long list of actions are folded, and stay open once opened", async () => {
  const actions = Array.from({ length: 300 }, (_, at) => ({ host: `host-${at}` }));
  const { service, page, id, finish } = await largeTask({ actions });
  await logIn(page, `${service.url}/#/tasks/${id}`);
  await sees(page, "image: app:2");
  expect(await page.locator("main").textContent()).not.toMatch(/the last line|host-299/);

  await press(page, "Show all 300 actions");
  await page.locator("summary", { hasText: "plan" }).press("Enter");
  await finish("s1", { status: "succeeded" });
  await stateBecomes(page, "succeeded");
  await sees(page, "host: host-299");
  expect(await page.locator("details pre").textContent()).toBe(`plan: ${PLAN}`);
});
