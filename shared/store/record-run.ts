import type { AttemptFact } from "../task/changes/facts.ts";
import { taskIdOf } from "../task/state/ids.ts";
import { findAttempt } from "../task/state/lookups.ts";
import type { Task } from "../task/state/task.ts";
import { runClaim } from "../task/steps/claims.ts";
import type { Database } from "./database.ts";
import type { Recorded, Tasks } from "./tasks.ts";
import { readEarlyRunEvents } from "./webhook-records.ts";

/** Records a fact that names an attempt's run for certain: a dispatch reply, a report or a marker. */
export async function recordCertainRun(
  { db, tasks }: { db: Database; tasks: Tasks },
  subject: string | Task,
  fact: AttemptFact,
  runId: string,
  by: string,
): Promise<Recorded> {
  const { attemptId } = fact;
  let recorded = await tasks.record(subject, fact, by);

  if (
    recorded.outcome === "blocked" &&
    recorded.block.kind === "taken" &&
    recorded.block.name === runClaim(runId)
  ) {
    const { owner } = recorded.block;
    const withdraw = (isSeatTaken: boolean) =>
      tasks.record(
        taskIdOf(owner),
        { type: "inference-withdrawn", attemptId: owner, runId, isSeatTaken },
        by,
      );
    if ((await withdraw(false)).outcome === "blocked") await withdraw(true);
    recorded = await tasks.record(recorded.task.id, fact, by);
  }

  if (
    recorded.outcome === "changed" &&
    findAttempt(recorded.task, attemptId)?.attempt.run?.status !== "completed"
  ) {
    // The run's webhooks may have come before anyone knew whose it was.
    for (const run of await readEarlyRunEvents(db, runId)) {
      await tasks.record(recorded.task.id, { type: "run-seen", attemptId, run }, "webhook");
    }
  }
  return recorded;
}
