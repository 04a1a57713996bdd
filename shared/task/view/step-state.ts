import type { StepView } from "../../schemas/replies.ts";
import { gateOf } from "../pull-request/gate.ts";
import { soughtBy } from "../runs/sought.ts";
import type { Attempt, CancelState, Step, Task } from "../state/task.ts";
import { neededBy, type Standing } from "../steps/standing.ts";

type Description = Pick<StepView, "state" | "waiting_for">;

const RUN_WAITS_FOR: Partial<Record<string, string>> = {
  pending: "another run in its concurrency group",
  waiting: "an environment's protection rule, such as a required reviewer",
  action_required: "a maintainer's approval on GitHub",
};

const CANCEL_WAITS_FOR: Record<CancelState, string | null> = {
  no: null,
  wanted: "GitHub to cancel the run",
  sent: 'GitHub to cancel the run; a job under always() stops only for a cancel with "force"',
  "force-wanted": "GitHub to force-cancel the run",
  "force-sent": "GitHub to force-cancel the run",
};

/** A step's public state, and why nothing moves if nothing does. */
export function describeStep(task: Task, step: Step, standingOf: (step: Step) => Standing): Description {
  const standing = standingOf(step);
  const unmet = () =>
    neededBy(task, step)
      .filter((need) => standingOf(need) !== "succeeded")
      .map(({ name }) => `step "${name}"`)
      .join(" and ");

  switch (standing) {
    case "idle":
      return { state: "idle", waiting_for: step.intent.is === "armed" ? unmet() : "a manual start" };
    case "blocked":
      return { state: "waiting", waiting_for: unmet() };
    case "ready": {
      const gate = gateOf(task, step);
      return { state: "waiting", waiting_for: gate.state === "closed" ? gate.waitingFor : null };
    }
    case "active": {
      const attempt = step.attempts.at(-1);
      const { state, waiting_for } = attempt ? describeAttempt(step, attempt) : AWAITING_WORKER;
      const cancelling = attempt?.phase === "tracking" ? cancelWait(attempt) : null;
      return { state, waiting_for: attempt?.heldBy ?? cancelling ?? waiting_for };
    }
    default:
      return { state: standing, waiting_for: null };
  }
}

function cancelWait({ cancel, cancelsRefused }: Attempt): string | null {
  if (cancelsRefused === 0) return CANCEL_WAITS_FOR[cancel];
  return `the run to end, since GitHub refuses to cancel it${cancel === "wanted" ? '; a cancel with "force" may work' : ""}`;
}

const AWAITING_WORKER: Description = { state: "requested", waiting_for: "a worker" };

function describeAttempt(step: Step, attempt: Attempt): Description {
  const { phase, run, progress, dispatch } = attempt;
  if (attempt.follows && phase === "searching")
    return { state: "waiting", waiting_for: soughtBy({ step, attempt }) };
  if (phase === "queued") return AWAITING_WORKER;
  if (phase === "sending") return { state: "requested", waiting_for: "GitHub to answer the dispatch" };
  if (phase === "applying") return { state: "running", waiting_for: null };
  if (phase === "collecting") return { state: "running", waiting_for: "the run's details" };

  if (run?.early)
    return { state: "running", waiting_for: `GitHub to confirm the conclusion ${run.early.conclusion}` };
  const waitsFor = RUN_WAITS_FOR[run?.status ?? ""];
  if (waitsFor) return { state: "waiting", waiting_for: waitsFor };
  if (progress === "building" || progress === "deploying") return { state: progress, waiting_for: null };
  if (progress === "succeeded") return { state: "running", waiting_for: "GitHub's conclusion" };
  if (run?.status === "in_progress") return { state: "running", waiting_for: null };
  if (run) return { state: "dispatched", waiting_for: "a runner" };
  return {
    state: "dispatched",
    waiting_for: dispatch?.ambiguous ? "a way to tell our run from others" : "GitHub to list the run",
  };
}
