// A rule's table tells a short story of facts, and says what must be true at its end. Nothing here is async.
import { neededWork } from "#shared/task/work";
import {
  applyFact,
  claimsIn,
  LIMITS,
  newTask,
  ROUTE,
  stepPlan,
  turnsIn,
  viewOf,
  withFields,
} from "../model/simulation.ts";

export const [HOUR, DAY] = [3_600_000, 86_400_000];
export const [SHA, OTHER_SHA] = ["a".repeat(40), "b".repeat(40)];
export const { settleMs: SETTLE, resolveMs: RESOLVE } = LIMITS;

export function step(name = "main", { needs = [], when = "auto", timeoutMs = HOUR, ...action } = {}) {
  const plan = stepPlan(name, needs, when);
  return { ...plan, timeoutMs, action: { ...plan.action, ...action } };
}

export const watchStep = (watch, action) =>
  step("main", {
    kind: "watch",
    ref: null,
    sha: SHA,
    watch: { event: "push", runId: null, ...watch },
    ...action,
  });

/** `steps` and the rest of a plan, for the stories that need more than one plain step. */
export const given = (steps, plan = {}) => ({ given: { steps: [steps].flat(), plan } });
export const wait = (ms) => ({ wait: ms });
/** The facts that follow are about this step's attempt: its latest, or the one with this number. */
export const about = (name, number) => ({ about: [name, number] });
/** For states that would take thousands of facts to reach. */
export const having = (fields) => ({ having: fields });
/** `fields` may be a function of the attempt and the time. */
export const fact = (type, fields = {}) => ({ type, fields });

function snapshot(attempt, now, { conclusion = null, ...fields } = {}) {
  return {
    ...{
      id: "7",
      runAttempt: 1,
      repositoryId: "1",
      workflowId: "2",
      event: "workflow_dispatch",
      branch: "main",
      actor: "us",
    },
    ...{ title: `Deploy ${attempt?.id}`, headSha: SHA, createdAt: 0, updatedAt: now },
    ...{ status: conclusion ? "completed" : "in_progress", conclusion, ...fields },
  };
}
export const withRun = (type, run, more = {}) =>
  fact(type, (attempt, now) => ({ run: snapshot(attempt, now, run), ...more }));

export const send = (fields = {}, route = {}) =>
  fact("sending", ({ sha, queuedAt }) => ({
    queuedAt,
    route: { ...ROUTE, ...route },
    limits: LIMITS,
    clockOffsetMs: 0,
    actor: "us",
    sha,
    ...fields,
  }));
export const answer = (given, call) =>
  fact("dispatch-answered", ({ calls }) => ({ call: call ?? calls, answer: given }));
export const accepted = (runId = "7", call) => answer({ kind: "accepted", runId }, call);
export const absent = (fields) =>
  fact("absence-shown", ({ calls }, now) => ({ call: calls, listedAt: now, ...fields }));
export const seen = (run) => withRun("run-seen", run);
export const found = (run, matchedBy = "marker") => withRun("run-found", run, { matchedBy });
export const sought = (run, more) =>
  fact("run-sought", (attempt, now) => ({
    workflow: ROUTE,
    defaultBranch: "main",
    settleMs: SETTLE,
    run: run && snapshot(attempt, now, run),
    ...more,
  }));
export const cancel = (force = false) => fact("cancel", { force });
export const retry = (fields) => fact("retry", { steps: null, force: false, idempotency: null, ...fields });
export const failedCall = (code, status) => ({ failure: { code, message: "No." }, status, waitingFor: code });
export const report = (status, { runId = null, digest, runAttempt, warning, ...results } = {}) =>
  fact("reported", {
    report: {
      digest: digest ?? JSON.stringify([status, results]),
      status,
      runId,
      runAttempt,
      warning,
      results,
    },
  });
export const collected = (artifact, failedJobs, runId) =>
  fact("details-collected", ({ run }) => ({
    runId: runId ?? run?.id,
    artifact,
    explanation: failedJobs ? { failedJobs, problems: [], warnings: [] } : null,
  }));
export const waits = (reason, until) => fact("waiting", { reason, until });
export const cancelAnswered = (isAccepted, force = false, runId = "7") =>
  fact("cancel-answered", { runId, force, isAccepted });
export const timeIs = (ms) => [wait(ms), fact("time-passed")];

export const UNKNOWN = answer({ kind: "unknown", reason: "500." });
export const running = (runId = "7") => [send(), accepted(runId)];
export const SENT_TWICE = [send(), UNKNOWN, wait(SETTLE), absent(), send()];
export const succeeds = (id = "7") => [running(id), seen({ id, conclusion: "success" })];
export const fails = (id = "7") => [running(id), seen({ id, conclusion: "skipped" })];
export const chain = (b = {}, c = {}, plan = {}) =>
  given([step("a"), step("b", { needs: ["a"], ...b }), step("c", { needs: ["b"], ...c })], plan);
export const ALL_SUCCEED = [succeeds("1"), about("b"), succeeds("2"), about("c"), succeeds("3"), wait(1)];
export const SEARCHING = [send(), UNKNOWN];
export const INFERRED = [SEARCHING, found({}, "time_window")];
export const TIMED_OUT = [running(), timeIs(HOUR)];
export const claim = (runId = "7", shas = []) => fact("claimed", { runId, shas });

/** How things stand after the moves, in the terms that the tables use. */
export function tell(...moves) {
  const all = moves.flat(Infinity);
  const { steps = [step()], plan = {} } = all.find((move) => move.given)?.given ?? {};
  let [task, now, subject, last] = [
    newTask(1, steps, { notify: [], ...plan }),
    0,
    [steps[0].name],
    undefined,
  ];
  const stepNow = () => task.steps.find(({ name }) => name === subject[0]);
  const attemptNow = () => stepNow().attempts.at((subject[1] ?? 0) - 1);
  const successes = [];
  for (const move of all) {
    now += move.wait ?? 0;
    subject = move.about ?? subject;
    if (move.having) task = withFields(task, move.having);
    if (!move.type) continue;
    const fields = typeof move.fields === "function" ? move.fields(attemptNow(), now, task) : move.fields;
    last = applyFact(
      task,
      { type: move.type, attemptId: attemptNow()?.id, step: subject[0], ...fields },
      now,
    );
    successes.push(...(last.successes ?? []));
    ({ task } = last);
  }

  const view = viewOf(task);
  const shown = view.steps.find(({ name }) => name === subject[0]);
  const work = neededWork(task);
  const runs = task.steps.flatMap((one) => one.runs);
  const cancelOf = ({ cancel }) =>
    cancel ? `${cancel.kind === "force" ? "force-" : ""}${cancel.isSent ? "sent" : "wanted"}` : "no";
  const [claims, turns] = [claimsIn(task), turnsIn(task)];
  return {
    ...{
      task,
      view,
      shown,
      successes,
      step: stepNow(),
      attempt: attemptNow(),
      phase: attemptNow()?.phase,
      run: attemptNow()?.run?.id,
    },
    ...{
      state: shown.state,
      code: shown.error_code,
      waiting: shown.waiting_for,
      waitingCode: shown.waiting_code,
      states: view.steps.map(({ state }) => state),
    },
    /** The last fact's events, or "unchanged", or its refusal's code. */
    told: last?.events?.map(({ type }) => type) ?? last?.refusal?.code ?? last?.outcome,
    said: last?.events?.map(({ message }) => message),
    work: work.map(({ kind }) => kind),
    dueAt: Object.fromEntries(work.map(({ kind, at }) => [kind, at])),
    /** Each run that no verdict waits for and that may still run, as "id state cancel". */
    leftRuns: runs
      .filter(({ id, state }) => id && state !== "followed" && state !== "closed")
      .map((run) => `${run.id} ${run.state} ${cancelOf(run)}`),
    /** For each late run that is still searched for, whether it would be cancelled. */
    searches: runs.filter(({ id, state }) => id === null && state === "polled").map(cancelOf),
    lateReports: runs.flatMap(({ starts }) => starts).filter(({ results }) => results).length,
    claims: claims.map(({ name, owner }) => `${name} ${Number(owner.slice(-3))}`),
    turns: turns.map(({ line, seat, seats }) => `${line} ${seat} ${seats}`),
  };
}

export const UNCHANGED = { told: "unchanged" };
export const saying = (pattern) => expect.stringMatching(pattern);

export function stories(subject, rows) {
  describe(subject, () => {
    test.each(rows)("%s", (_, moves, expected) => {
      expect(tell(moves)).toMatchObject(expected);
    });
  });
}
