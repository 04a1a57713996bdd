import type { StepView } from "../../schemas/replies.ts";
import { soughtBy } from "../attempts/following.ts";
import { gateOf } from "../pull-request/gate.ts";
import { followedRunOf } from "../runs/ownership.ts";
import type { Attempt } from "../state/attempt.ts";
import { currentWait, isOfKind, type StepAttempt } from "../state/lookups.ts";
import type { Step, Task } from "../state/task.ts";
import { sentenceFor, type WaitReason } from "../state/waits.ts";
import { neededBy } from "../steps/lineage.ts";
import type { Standing } from "../steps/standing.ts";

type Description = [state: StepView["state"], wait: WaitReason | null];

const WAIT_OF_RUN_STATUS: Partial<Record<string, WaitReason>> = {
  pending: { kind: "concurrency_group" },
  waiting: { kind: "protection_rule" },
  action_required: { kind: "run_approval" },
};

export function waitView(wait: WaitReason | null): Pick<StepView, "waiting_for" | "waiting_code"> {
  return { waiting_for: wait && sentenceFor(wait), waiting_code: wait?.kind ?? null };
}

/** A step's public state, and what it is waiting for, if anything. */
export function describeStep(task: Task, step: Step, standingOf: (step: Step) => Standing): Description {
  const standing = standingOf(step);
  const unmetNeeds = (): WaitReason => {
    const unmet = neededBy(task, step).filter((need) => standingOf(need) !== "succeeded");
    return { kind: "needs", steps: unmet.map(({ name }) => name) };
  };
  switch (standing) {
    case "idle":
      return ["idle", step.intent.is === "requested" ? unmetNeeds() : { kind: "manual_start" }];
    case "blocked":
      return ["waiting", unmetNeeds()];
    case "ready": {
      const gate = gateOf(task, step);
      return ["waiting", gate.state === "closed" ? gate.wait : null];
    }
    case "active": {
      const attempt = step.attempts.at(-1);
      if (!attempt) return ["requested", { kind: "worker" }];
      const [state, wait] = describeAttempt({ step, attempt });
      return [state, currentWait(attempt) ?? cancelWait(step, attempt) ?? wait];
    }
    default:
      return [standing, null];
  }
}

function cancelWait(step: Step, attempt: Attempt): WaitReason | null {
  const asked = attempt.phase === "tracking" && followedRunOf(step, attempt)?.cancel;
  if (!asked) return null;
  return {
    kind: "cancel",
    isForced: asked.kind === "force",
    isSent: asked.isSent,
    isRefused: asked.refusals > 0,
  };
}

function describeAttempt(subject: StepAttempt): Description {
  const { phase } = subject.attempt;
  if (phase === "queued") return ["requested", { kind: "worker" }];
  if (!isOfKind(subject, "dispatch", "follow")) return ["running", null];
  const { step, attempt } = subject;
  const { run, progress, dispatch } = attempt;
  if (phase === "sending") return ["requested", { kind: "dispatch_reply" }];
  if (phase === "collecting") return ["running", { kind: "details" }];
  if (attempt.kind === "follow" && !run) return ["waiting", { kind: "watched_run", run: soughtBy(subject) }];

  const early = followedRunOf(step, attempt)?.earlyConclusion;
  if (early) return ["running", { kind: "conclusion", shown: early.conclusion }];
  const onGitHub = WAIT_OF_RUN_STATUS[run?.status ?? ""];
  if (onGitHub) return ["waiting", onGitHub];
  if (progress === "building" || progress === "deploying") return [progress, null];
  if (progress === "succeeded") return ["running", { kind: "conclusion" }];
  if (run) return run.status === "in_progress" ? ["running", null] : ["dispatched", { kind: "runner" }];
  return ["dispatched", { kind: dispatch?.ambiguous ? "run_ambiguous" : "run_listing" }];
}
