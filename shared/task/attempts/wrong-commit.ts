import type { Change } from "../changes/change.ts";
import { HELD_AND_UNWANTED, HELD_FOR_APPROVAL } from "../runs/strays.ts";
import type { StepAttempt } from "../state/lookups.ts";
import type { Run } from "../state/run.ts";
import { endAttempt } from "./endings.ts";

/** The commit that the run itself must be on. One that takes its commit as an input runs on its ref's head. */
export function requiredCommit({ step: { action }, attempt }: StepAttempt): string | undefined {
  return action.kind === "slack" || action.shaInput !== undefined ? undefined : attempt.sha;
}

/** Ends the attempt if its run is on another commit, and has the run cancelled. Says whether it did. */
export function endIfWrongCommit(change: Change, subject: StepAttempt, run: Run, sha: string): boolean {
  const required = requiredCommit(subject);
  if (required === undefined || required === sha) return false;
  const { attempt } = subject;
  run.headSha = sha;
  const ended =
    run.conclusion === HELD_FOR_APPROVAL
      ? `It ${HELD_AND_UNWANTED}.`
      : `It had already ended with ${run.conclusion ?? ""}: see what it did.`;
  const fate = run.status === "completed" ? ended : "It is being cancelled.";
  if (run.status !== "completed" && attempt.cancel === "no") attempt.cancel = "wanted";
  const message = `The ref moved as the dispatch was sent, so run ${run.id} is on ${sha}, not ${required}. ${fate}`;
  endAttempt(change, subject, "failed", [{ code: "wrong_commit", message }]);
  return true;
}
