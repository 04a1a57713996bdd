import { attemptsOf } from "../basics/attempts.ts";
import type { Task } from "../types.ts";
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
    if (attempt.run) claims.push({ name: runClaim(attempt.run.id), owner: attempt.id });
  }
  for (const { runId, attemptId } of task.strays) claims.push({ name: runClaim(runId), owner: attemptId });
  for (const { seat, attemptId } of turnsOf(task))
    if (seat !== null) claims.push({ name: seat, owner: attemptId });
  return claims;
}
