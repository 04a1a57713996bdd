import { Counter, Histogram, type Registry } from "prom-client";
import { findRun, isFound, isLeftRunning, ownerOf } from "./task/runs/ownership.ts";
import { ERROR_CODES } from "./task/state/error-codes.ts";
import type { Step, Task } from "./task/state/task.ts";
import { statusOf } from "./task/steps/standing.ts";

const SECONDS = [0.01, 0.05, 0.25, 1, 5, 15, 60, 180, 600, 1800];

/** Counted by whichever process makes the commit, so the sum over processes counts each once. */
export function taskMetrics(registry: Registry): (before: Task | null, after: Task) => void {
  const registers = [registry];
  const requested = new Counter({
    name: "runwait_tasks_requested_total",
    help: "Tasks accepted.",
    registers,
  });
  const finished = new Counter({
    name: "runwait_tasks_finished_total",
    help: "Rounds that ended, by the task's status.",
    labelNames: ["outcome"],
    registers,
  });
  const failures = new Counter({
    name: "runwait_attempt_failures_total",
    help: "Attempts that did not succeed, by error code.",
    labelNames: ["code"],
    registers,
  });
  const matched = new Counter({
    name: "runwait_runs_matched_total",
    help: "Runs tied to an attempt, by how.",
    labelNames: ["matched_by"],
    registers,
  });
  const twins = new Counter({
    name: "runwait_twin_runs_total",
    help: "Second runs of one attempt.",
    registers,
  });
  const toDispatch = new Histogram({
    name: "runwait_time_to_dispatch_seconds",
    help: "From an attempt being queued to its first call to GitHub.",
    buckets: SECONDS,
    registers,
  });
  const toRunId = new Histogram({
    name: "runwait_time_to_run_id_seconds",
    help: "From an attempt's first send to knowing its run.",
    buckets: SECONDS,
    registers,
  });

  // Prometheus cannot see an increase in a series that first appears at 1.
  for (const code of ERROR_CODES) failures.inc({ code }, 0);
  for (const matched_by of ["dispatch", "callback", "marker", "time_window"]) matched.inc({ matched_by }, 0);

  function observeStep(before: Step, after: Step): void {
    for (const attempt of after.attempts) {
      const was = before.attempts[attempt.number - 1];
      const { run, dispatch, ending } = attempt;
      if (dispatch && was?.kind === "dispatch" && was.calls === 0)
        toDispatch.observe((dispatch.firstSentAt - was.queuedAt) / 1000);
      if (dispatch && run && run.id !== was?.run?.id) {
        matched.inc({ matched_by: run.matchedBy });
        toRunId.observe((Date.now() - dispatch.firstSentAt) / 1000);
      }
      if (ending?.failures[0] && !was?.ending) failures.inc({ code: ending.failures[0].code });
    }
    for (const run of after.runs.filter(isFound).filter(isLeftRunning)) {
      const followed = ownerOf(after, run)?.attempt.run;
      if (followed && followed.id !== run.id && !findRun(before, run.id)) twins.inc();
    }
  }

  return (before, after) => {
    if (!before) requested.inc();
    if (after.finishedAt !== null && (before?.finishedAt ?? null) === null)
      finished.inc({ outcome: statusOf(after) });
    if (!before) return;

    after.steps.forEach((step, position) => {
      const earlier = before.steps[position];
      if (earlier && earlier !== step) observeStep(earlier, step);
    });
  };
}
