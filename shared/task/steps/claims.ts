import { attemptsOf, findAttempt } from "../state/lookups.ts";
import type { Task } from "../state/task.ts";
import { turnsOf } from "./turns.ts";

/** Something that only one owner may hold. A commit that wants what another holds is refused. */
export interface Claim {
  name: string;
  owner: string;
}

export const runClaim = (runId: string): string => `run:${runId}`;
export const idempotencyClaim = (key: string): string => `idempotency:${key}`;

export function claimsOf(task: Task): Claim[] {
  const claims = task.idempotency.map(({ key }) => ({ name: idempotencyClaim(key), owner: task.id }));
  for (const { attempt } of attemptsOf(task)) {
    if (attempt.run && !attempt.follows) claims.push({ name: runClaim(attempt.run.id), owner: attempt.id });
  }
  for (const { runId, attemptId } of task.strays) {
    if (!findAttempt(task, attemptId)?.attempt.follows)
      claims.push({ name: runClaim(runId), owner: attemptId });
  }
  // A watch claims nothing. A retry claims the run that it is given, unless its step has that already.
  for (const { attempts } of task.steps) {
    for (const { id, follows, run, phase } of attempts) {
      if (follows?.by !== "request" || (!run && phase === "ended")) continue;
      const name = runClaim(follows.runId ?? "");
      const isTheSteps = claims.some(
        (claim) => claim.name === name && attempts.some((own) => own.id === claim.owner),
      );
      if (!isTheSteps) claims.push({ name, owner: id });
    }
  }
  for (const { seat, attemptId } of turnsOf(task))
    if (seat !== null) claims.push({ name: seat, owner: attemptId });
  return claims;
}
