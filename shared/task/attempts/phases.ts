import type { Attempt } from "../state/task.ts";

export function enterPhase(attempt: Attempt, phase: Attempt["phase"], dueAt: number): void {
  attempt.phase = phase;
  attempt.dueAt = dueAt;
  attempt.heldBy = null;
  if (attempt.wait) delete attempt.wait;
  // A refused send goes back to the queue, and its next refusal must find the last.
  if (phase !== "queued" && phase !== "sending") attempt.trouble = null;
}
