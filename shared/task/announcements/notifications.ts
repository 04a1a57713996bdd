import type { Change, RuleResult } from "../changes/change.ts";
import type { FactOf } from "../changes/facts.ts";
import { replaceableRefsOfAttempt } from "../state/refs.ts";
import { endingOf, isFailure, statusOf } from "../steps/standing.ts";
import { snapshotOf } from "./snapshot.ts";

const MINUTE = 60_000;
const HOUR = 60 * MINUTE;
// Quick at first, for a receiver that is restarting; about a day in all.
export const RETRY_DELAYS_MS = [
  1000,
  5000,
  30_000,
  5 * MINUTE,
  30 * MINUTE,
  2 * HOUR,
  5 * HOUR,
  8 * HOUR,
  8 * HOUR,
];
const LONGEST_RETRY_AFTER_MS = 8 * HOUR;

/** Queued in the change that causes it, so that two processes cannot both announce a round. */
export function queueNotification(change: Change): void {
  const { task, now } = change;
  if (task.announcedRound === task.round) return;
  const failedThisRound = task.steps
    .map(endingOf)
    .some(
      (end) => end?.round === task.round && isFailure(end.outcome) && end.failures[0]?.code !== "cancelled",
    );
  if (!failedThisRound && task.finishedAt === null) return;

  task.announcedRound = task.round;
  if (task.notify.length === 0) return;
  const type = statusOf(task) === "success" ? "task.completed" : "task.failed";
  const snapshot = snapshotOf(task, now);
  task.outbox.push({
    id: `msg_${task.id}_${task.round}`,
    type,
    content: change.put(snapshot),
    keeps: snapshot.steps.flatMap(({ live }) => (live ? replaceableRefsOfAttempt(live) : [])),
    deliveries: task.notify.map((destination) => ({ destination, tries: 0, dueAt: now })),
  });
  change.emit("notification.queued", null, `${type} is owed to ${task.notify.join(", ")}.`);
}

export function deliveryTried(change: Change, fact: FactOf<"delivery-tried">): RuleResult {
  const { task, now } = change;
  const { result, destination } = fact;
  const notification = task.outbox.find(({ id }) => id === fact.id);
  const delivery = notification?.deliveries.find((delivery) => delivery.destination === destination);
  if (!notification || !delivery) return "no longer owed";
  const what = `${notification.type} to ${destination}`;

  if (result.kind === "failed") {
    if (delivery.tries !== fact.tries) return "this try is already counted";
    const delay = RETRY_DELAYS_MS[delivery.tries];
    if (delay !== undefined) {
      delivery.tries += 1;
      delivery.dueAt = now + Math.max(delay, Math.min(result.retryAfterMs ?? 0, LONGEST_RETRY_AFTER_MS));
      const next = new Date(delivery.dueAt).toISOString();
      return change.emit(
        "notification.failed",
        null,
        `${what} failed: ${result.reason}. Next try at ${next}.`,
      );
    }
  }

  notification.deliveries = notification.deliveries.filter((other) => other !== delivery);
  task.outbox = task.outbox.filter(({ deliveries }) => deliveries.length > 0);
  return result.kind === "delivered"
    ? change.emit("notification.delivered", null, `Delivered ${what}.`)
    : change.emit("notification.abandoned", null, `Gave up on ${what}: ${result.reason}.`);
}
