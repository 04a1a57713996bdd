import fc from "fast-check";
import { applyFact as applyWith, createTask } from "#shared/task/apply";
import { attemptsOf, findAttempt } from "#shared/task/state/lookups";
import { claimsOfStep, claimsOfTask } from "#shared/task/steps/claims";
import { turnsOf } from "#shared/task/steps/turns";
import { viewOf as viewWith } from "#shared/task/view/task-view";

export const SEEDED = { seed: 20_261_218, numRuns: 400 };
export const LIMITS = { callMs: 15_000, settleMs: 120_000, resolveMs: 1_800_000, maxSends: 3 };

export const ROUTE = {
  ...{ repository: "acme/app", repositoryId: "1", repositoryUrl: "https://github.com/acme/app" },
  ...{ workflowId: "2", workflowPath: ".github/workflows/deploy.yml", ref: "main" },
  ...{ carriesId: true, showsMarker: true, oneAtATime: false },
};

export function stepPlan(name, needs = [], when = "auto", resultArtifact = null) {
  const action = {
    ...{
      kind: "dispatch",
      target: null,
      repository: "acme/app",
      followsRename: true,
      workflow: "deploy.yml",
    },
    ...{ ref: "main", inputs: {}, headSha: null, resultArtifact },
  };
  return { name, needs, when, timeoutMs: 3_600_000, action };
}

// What the store would hold beside each version of a task.
const values = new WeakMap();
export const valuesOf = (task) => values.get(task) ?? new Map();

function keepValues(before, applied) {
  const written = [...(applied.written ?? [])].map(([ref, json]) => [ref, JSON.parse(json)]);
  values.set(
    applied.task,
    written.length > 0 ? new Map([...valuesOf(before), ...written]) : valuesOf(before),
  );
  return applied;
}

// Versions of a task share their unchanged steps, so a rule that changed one in place would corrupt the earlier version.
export const applyFact = (task, fact, now) =>
  keepValues(task, applyWith(deepFreeze(task), fact, now, valuesOf(task)));
export const viewOf = (task) => viewWith(task, valuesOf(task));

export const withFields = (task, fields) => keepValues(task, { task: { ...task, ...fields } }).task;
export const turnsIn = ({ steps, dryRun }) => steps.flatMap((step) => turnsOf(step, dryRun));
export const claimsIn = (task) => [
  ...claimsOfTask(task),
  ...task.steps.flatMap((step) => claimsOfStep(step, turnsOf(step, task.dryRun))),
];

export function newTask(number, steps, plan = {}) {
  const requester = { name: "test", repository: null, ref: null, actor: null, jobUrl: null };
  const origin = {
    id: `00000000-0000-4000-8000-00000000000${number}`,
    owner: "test",
    requester,
    idempotency: [],
  };
  const whole = { title: null, dryRun: false, notify: ["ops"], pullRequest: null, steps, ...plan };
  return keepValues(null, createTask(whole, origin, 0)).task;
}

// Few run ids, so that attempts keep colliding over them.
export const SHA = "abc";
const runId = fc.integer({ min: 1, max: 8 }).map(String);
const call = fc.constantFrom(0, 0, 0, 1);
const listedAgo = fc.constantFrom(0, 0, 0, 100_000);
const run = fc.record({
  id: runId,
  runAttempt: fc.constantFrom(1, 1, 1, 2),
  status: fc.constantFrom("queued", "waiting", "in_progress", "completed", "completed"),
  conclusion: fc.constantFrom("success", "success", "failure", "cancelled", "skipped"),
  updatedAt: fc.nat(3),
});
const failedCall = fc
  .constantFrom(
    ["invalid_input", 422],
    ["bad_credentials", 401],
    ["unreachable", null],
    ["internal_error", null],
  )
  .map(([code, status]) => ({ failure: { code, message: "No." }, status, waitingFor: code }));
const artifact = fc.oneof(
  fc.constantFrom(null, { kind: "missing" }, { kind: "replaced" }),
  fc
    .constantFrom(null, null, "failed")
    .map((status) => ({ kind: "read", status, results: {}, problems: [], warnings: [] })),
);
const explanation = fc.constantFrom(null, { failedJobs: [], problems: [], warnings: [] });
const answer = fc.oneof(
  fc.record({ kind: fc.constant("accepted"), runId: fc.option(runId) }),
  { weight: 3, arbitrary: fc.constant({ kind: "unknown", reason: "500." }) },
  fc.record({ kind: fc.constant("refused"), failedCall }),
  fc.constant({ kind: "not-sent", reason: { kind: "rate_limit", until: 0 }, retryAt: 0 }),
);
const report = fc.record({
  digest: fc.string({ maxLength: 1 }),
  status: fc.constantFrom(null, "building", "deploying", "succeeded", "failed"),
  runId: fc.option(runId),
  results: fc.constantFrom({}, { outputs: { small: 1 } }, { outputs: { large: "x".repeat(400) } }),
});

const weighted = (weight, type, fields = {}) => ({
  weight,
  arbitrary: fc.record({ type: fc.constant(type), ...fields }),
});
const anyFact = fc.oneof(
  weighted(8, "sending"),
  weighted(8, "dispatch-answered", { call, answer }),
  weighted(6, "absence-shown", { call, listedAgo }),
  weighted(2, "run-found", { run, matchedBy: fc.constantFrom("marker", "time_window") }),
  weighted(5, "run-seen", { run }),
  weighted(1, "reported", { report }),
  weighted(3, "details-collected", { artifact, explanation }),
  weighted(2, "call-failed", { failedCall }),
  weighted(2, "waiting", {
    reason: fc.constantFrom(
      null,
      ...["replicas", "dispatch_disabled", "write_limit", "earlier_dispatch"].map((kind) => ({ kind })),
    ),
  }),
  weighted(2, "cancel-answered", { runId, isAccepted: fc.boolean() }),
  weighted(1, "cancel", { force: fc.boolean() }),
  weighted(2, "time-passed"),
  weighted(2, "retry", { force: fc.boolean() }),
  ...["run-vanished", "twin-reported", "inference-withdrawn"].map((type) => weighted(1, type, { runId })),
  ...["ambiguity-seen", "woken"].map((type) => weighted(1, type)),
);

const move = (sketch, delays) =>
  fc.record({ sketch, times: fc.constantFrom(1, 1, 2), afterMs: fc.constantFrom(...delays) });
const SOON = [0, 0, 1000, 20_000, 40_000];
const AROUND_SETTLE_TIME = [0, 119_999, 120_000, 140_000, 140_000];
const about = (type, fields, delays = SOON) => move(weighted(1, type, fields).arbitrary, delays);

// Chance alone seldom gets as far as a second send or a verdict, so these stories are mixed in.
const doubtfulSend = fc.tuple(
  about("sending"),
  about("dispatch-answered", { call, answer }),
  about("absence-shown", { call, listedAgo }, AROUND_SETTLE_TIME),
  about("sending"),
);
const wholeRun = fc
  .tuple(run, about("sending"), about("details-collected", { artifact, explanation }))
  .map(([seen, sending, collected]) => [
    sending,
    { ...sending, sketch: { type: "dispatch-answered", answer: { kind: "accepted", runId: seen.id } } },
    { ...sending, sketch: { type: "run-seen", run: seen } },
    collected,
  ]);
const episode = fc.oneof(
  { weight: 10, arbitrary: fc.tuple(move(anyFact, [...SOON, ...AROUND_SETTLE_TIME, 2_000_000])) },
  { weight: 4, arbitrary: doubtfulSend },
  { weight: 3, arbitrary: wholeRun },
);

const historyOf = (episodes) =>
  fc
    .array(fc.tuple(fc.nat(1000), episodes), { maxLength: 60, size: "max" })
    .map((all) => all.flatMap(([subject, moves]) => moves.map((move) => ({ ...move, subject }))));

/** Facts of every kind about any attempt, in any order, some of them twice, with time passing between. */
const anyHistory = historyOf(episode);

const claim = about("claimed", { runId, shas: fc.constantFrom([], [SHA], [SHA], [SHA], ["other"]) });
const takingTurn = about("turn-taken", { seat: fc.nat(2) });
const headSha = fc.constantFrom(SHA, SHA, "other");
const guardedRun = fc
  .tuple(takingTurn, wholeRun, claim, claim, headSha)
  .map(([turn, moves, own, other, headSha]) => {
    const [sending, answered, seen, collected] = moves;
    const followed = { ...own, sketch: { ...own.sketch, runId: seen.sketch.run.id } };
    const onCommit = { ...seen, sketch: { ...seen.sketch, run: { ...seen.sketch.run, headSha } } };
    return [turn, sending, answered, followed, other, followed, onCommit, collected];
  });
const ofTarget = fc.oneof(
  ...[
    claim,
    takingTurn,
    about("turn-released"),
    about("superseded"),
    about("retry", { force: fc.boolean() }),
  ],
  ...[
    about("waiting", { reason: fc.nat(2).map((place) => ({ kind: "turn", group: "g", place })) }),
    about("waiting", { reason: fc.constant({ kind: "paused", target: "prod", reason: "why" }) }),
  ],
);

// A run that has ended, is held or has timed out is given to a retry, and is then heard of again.
const perhapsHeld = fc.oneof(
  run,
  run.map((seen) => ({ ...seen, status: "completed", conclusion: "action_required" })),
);
const givenRun = fc
  .tuple(takingTurn, runId, fc.constantFrom(0, 4_000_000), perhapsHeld, perhapsHeld, run)
  .map(([turn, id, afterMs, first, sought, later]) => {
    const then = (sketch) => ({ ...turn, sketch });
    return [
      turn,
      then({ type: "sending" }),
      then({ type: "dispatch-answered", answer: { kind: "accepted", runId: id } }),
      then({ type: "run-seen", run: { ...first, id } }),
      { ...then({ type: "time-passed" }), afterMs },
      then({ type: "retry", steps: ["main"], runId: id }),
      then({ type: "run-sought", run: { ...sought, id } }),
      then({ type: "run-seen", run: { ...later, id } }),
    ];
  });

/** The same, with guards that ask and with turns. */
export const orderedHistory = historyOf(
  fc.oneof(
    { weight: 4, arbitrary: episode },
    { weight: 4, arbitrary: fc.tuple(ofTarget) },
    { weight: 4, arbitrary: guardedRun },
    { weight: 2, arbitrary: givenRun },
    { weight: 1, arbitrary: fc.tuple(takingTurn, doubtfulSend, claim, claim).map((moves) => moves.flat()) },
  ),
);

function factFrom(sketch, { step, attempt }, now) {
  const snapshot = sketch.run && {
    ...{ repositoryId: "1", workflowId: "2", event: "workflow_dispatch", branch: "main", actor: "us" },
    ...{ title: attempt.id, headSha: SHA, createdAt: now, ...sketch.run },
    conclusion: sketch.run.status === "completed" ? sketch.run.conclusion : null,
  };
  return {
    ...{
      attemptId: attempt.id,
      step: step.name,
      route: ROUTE,
      workflow: ROUTE,
      limits: LIMITS,
      settleMs: LIMITS.settleMs,
      clockOffsetMs: 0,
      actor: "us",
      sha: attempt.sha,
      queuedAt: attempt.queuedAt,
      ...(sketch.type === "details-collected" && { runId: attempt.run?.id }),
    },
    ...{ phase: attempt.phase, force: false, steps: null, idempotency: null, ...sketch },
    ...{ run: snapshot, call: attempt.calls - (sketch.call ?? 0), listedAt: now - (sketch.listedAgo ?? 0) },
  };
}

export const twoTasks = () => [
  newTask(1, [stepPlan("main", [], "auto", "result")]),
  newTask(2, [stepPlan("first"), stepPlan("second", ["first"])]),
];

export const GROUP_LIMIT = 2;

/** Four tasks that want one commit, and two seats between them. */
export function orderedTasks() {
  const plan = stepPlan("main");
  const order = { group: "g", limit: GROUP_LIMIT, mode: "latest", forwardOnly: false };
  Object.assign(plan.action, { target: "prod", sha: SHA, order });
  return [1, 2, 3, 4].map((number) => newTask(number, [plan]));
}

/** Plays a history on some tasks, refusing a change that wants another's claim, as the store's commit does. */
function* play(history, tasks) {
  let now = 0;
  for (const { sketch, subject, times, afterMs } of history) {
    now += afterMs;
    const position = subject % tasks.length;
    const attempts = attemptsOf(tasks[position]);
    // Mostly the latest, so that histories get far; sometimes any, as late news does.
    const fact = factFrom(
      sketch,
      subject < 800 ? attempts.at(-1) : attempts[(subject >> 1) % attempts.length],
      now,
    );
    for (let repeat = 0; repeat < times; repeat += 1) {
      const before = tasks[position];
      const applied = applyFact(before, fact, now);
      const held = new Map(tasks.flatMap(claimsIn).map(({ name, owner }) => [name, owner]));
      if (claimsIn(applied.task).some(({ name, owner }) => (held.get(name) ?? owner) !== owner)) continue;
      tasks[position] = applied.task;
      yield { before, after: applied.task, applied, fact, now, tasks };
    }
  }
}

function deepFreeze(value) {
  if (typeof value === "object" && value !== null && !Object.isFrozen(value))
    Object.values(Object.freeze(value)).forEach(deepFreeze);
  return value;
}

/** `check` returns true for each move that really put it to the test. Too few of those would prove nothing. */
export function holdsForEveryMove(check, histories = anyHistory, tasksFor = twoTasks) {
  let tested = 0;
  fc.assert(
    fc.property(histories, (history) => {
      const memory = new Map();
      for (const move of play(history, tasksFor())) if (check(move, memory) === true) tested += 1;
    }),
    SEEDED,
  );
  expect(tested).toBeGreaterThan(50);
}

export const allAttempts = (task) => attemptsOf(task).map(({ attempt }) => attempt);
export const attemptIn = (task, id) => findAttempt(task, id)?.attempt;
