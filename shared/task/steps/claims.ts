import type { Step, Task } from "../state/task.ts";
import type { Turn } from "./turns.ts";

/** Something that only one owner may hold, across all tasks. The store refuses a change that wants another's claim. */
export interface Claim {
  name: string;
  owner: string;
}

export const runClaim = (runId: string): string => `run:${runId}`;
export const idempotencyClaim = (key: string): string => `idempotency:${key}`;

export const claimsOfTask = ({ id, idempotency }: Task): Claim[] =>
  idempotency.map(({ key }) => ({ name: idempotencyClaim(key), owner: id }));

/** A step claims its seats, the runs that it started, and any run that a retry names. A watch claims nothing. */
export function claimsOfStep({ runs, attempts }: Step, turns: Turn[]): Claim[] {
  const owners = new Map<string, string>();
  for (const { id, startedBy, wasGiven } of runs)
    if (id !== null && startedBy !== null && !wasGiven) owners.set(runClaim(id), startedBy);
  for (const attempt of attempts) {
    if (attempt.kind !== "follow" || attempt.by !== "request" || (attempt.ending && !attempt.run)) continue;
    const name = runClaim(attempt.runId ?? "");
    if (!owners.has(name)) owners.set(name, attempt.id);
  }
  for (const { seat, attemptId } of turns) if (seat !== null) owners.set(seat, attemptId);
  return [...owners].map(([name, owner]) => ({ name, owner }));
}
