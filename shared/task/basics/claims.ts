import type { Route, Task } from "../types.ts";
import { attemptsOf } from "./attempts.ts";
import { shortestRef } from "./ids.ts";

/** Something that only one owner may hold. A commit that wants what another holds is refused. */
export interface Claim {
  name: string;
  owner: string;
}

export const runClaim = (runId: string): string => `run:${runId}`;
export const idempotencyClaim = (key: string): string => `idempotency:${key}`;
export const laneOf = (route: Pick<Route, "repositoryId" | "workflowId" | "ref">): string =>
  `${route.repositoryId}:${route.workflowId}:${shortestRef(route.ref)}`;

export function claimsOf(task: Task): Claim[] {
  const claims = task.idempotency.map(({ key }) => ({ name: idempotencyClaim(key), owner: task.id }));
  for (const { attempt } of attemptsOf(task)) {
    if (attempt.run) claims.push({ name: runClaim(attempt.run.id), owner: attempt.id });
    const seeking = attempt.phase === "sending" || attempt.phase === "searching";
    if (seeking && attempt.dispatch?.route.oneAtATime) {
      claims.push({ name: `lane:${laneOf(attempt.dispatch.route)}`, owner: attempt.id });
    }
  }
  for (const { runId, attemptId } of task.strays) claims.push({ name: runClaim(runId), owner: attemptId });
  return claims;
}
