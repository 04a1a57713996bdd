// What takes days, or a particular order of events, to show itself.
import fc from "fast-check";
import { nextTryAt } from "#shared/task/state/failed-calls";
import { neededWork } from "#shared/task/work";
import { applyFact, newTask, SEEDED, stepPlan, viewOf } from "../model/simulation.ts";

const HOUR = 3_600_000;
const gated = () =>
  newTask(1, [stepPlan("apply", [], "merged")], {
    pullRequest: { repository: "acme/app", number: 7, branch: null, base: null },
  });

test("a notification is tried for about a day under one id, and then given up", () => {
  let { task } = applyFact(newTask(1, [stepPlan("main")]), { type: "cancel" }, 0);
  const tried = [];
  for (let work; (work = neededWork(task)[0]);) {
    const result = { kind: "failed", reason: "500", retryAfterMs: null };
    const fact = { type: "delivery-tried", id: work.id, destination: "ops", tries: tried.length, result };
    const applied = applyFact(task, fact, work.at);
    tried.push({ ...work, told: applied.events[0].type });
    task = applied.task;
  }
  expect(new Set(tried.map(({ id }) => id)).size).toBe(1);
  expect(tried).toHaveLength(10);
  expect(tried.at(-1).at / HOUR).toBeCloseTo(23.6, 1);
  expect(tried.at(-1).told).toBe("notification.abandoned");
});

test("a gate times out after 30 days, and not before", () => {
  const after = (ms) => viewOf(applyFact(gated(), { type: "time-passed", step: "apply" }, ms).task);
  expect(after(30 * 24 * HOUR - 1).status).toBe("pending");
  expect(after(30 * 24 * HOUR)).toMatchObject({ state: "timed_out", error_code: "gate_timed_out" });
});

test.each([
  ["a dry run's check", { kind: "check" }, []],
  [
    "a Slack apply",
    { kind: "slack", workspace: "acme", usergroups: [] },
    [{ type: "apply-progressed", applied: null, writing: null }],
  ],
])("%s that no worker can finish ends after 35 days, and no backlog ends it sooner", (_, action, facts) => {
  const plan = stepPlan("main");
  const queued = newTask(1, [{ ...plan, timeoutMs: 1000, action: { ...plan.action, ...action } }]);
  const attemptId = queued.steps[0].attempts[0].id;
  const task = facts.reduce((task, fact) => applyFact(task, { ...fact, attemptId }, 0).task, queued);
  const after = (ms) => viewOf(applyFact(task, { type: "time-passed", step: "main" }, ms).task);
  expect([after(35 * 24 * HOUR - 1).status, after(35 * 24 * HOUR).error_code]).toEqual([
    "pending",
    "internal_error",
  ]);
});

test("trouble that keeps changing its kind is tried ever less often, and ends at the step's timeout", () => {
  let task = newTask(1, [stepPlan("main")]);
  const tries = [];
  for (let now = 0; task.finishedAt === null && tries.length < 1000;) {
    const [code, status] = tries.push(now) % 2 ? ["permission_denied", 403] : ["workflow_not_found", 404];
    const failedCall = { failure: { code, message: "No." }, status, waitingFor: code };
    task = applyFact(
      task,
      { type: "call-failed", attemptId: task.steps[0].attempts[0].id, phase: "queued", failedCall },
      now,
    ).task;
    const { failureStreak } = task.steps[0].attempts[0];
    if (failureStreak) now = nextTryAt(failureStreak);
  }
  expect([viewOf(task).error_code, Math.floor(tries.at(-1) / 60_000)]).toEqual(["unreachable", 60]);
  expect(viewOf(task).errors).toEqual([expect.stringMatching(/kept failing or refusing .* No\.$/)]);
  expect(tries.length).toBeLessThan(100);
});

test("in whatever order and however often a pull request's events come, the newest facts stand", () => {
  const event = (updatedAt, headSha, review) => ({
    type: "pull-request-heard",
    pull: {
      repository: "acme/app",
      number: 7,
      url: "",
      open: true,
      merged: false,
      author: "author",
      headSha,
      updatedAt,
    },
    review: review && { reviewer: "writer", canWrite: true, commitSha: headSha, ...review },
  });
  const events = [
    event(1000, "a", null),
    event(2000, "a", { id: 1, state: "changes_requested", submittedAt: 2000 }),
    event(3000, "b", null),
    event(4000, "b", { id: 2, state: "approved", submittedAt: 4000 }),
    event(5000, "b", { id: 2, state: "dismissed", submittedAt: 4000 }),
  ];
  const newestOf = fc.integer({ min: 4, max: 5 }).chain((count) => {
    const twice = [...events.slice(0, count), ...events.slice(0, count)];
    return fc.tuple(fc.constant(count === 4), fc.shuffledSubarray(twice, { minLength: twice.length }));
  });
  fc.assert(
    fc.property(newestOf, ([approved, arrivals]) => {
      const task = arrivals.reduce((task, fact) => applyFact(task, fact, 6000).task, gated());
      expect(viewOf(task)).toMatchObject({ pull_request: { head_sha: "b" }, approval: { approved } });
    }),
    SEEDED,
  );
});
