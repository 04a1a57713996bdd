import { warnOnce } from "#shared/logger";
import { type Reservation, TooLargeForHeap, withReservation } from "#shared/memory-budget";
import { currentSnapshot } from "#shared/store/format-2";
import { readTask } from "#shared/store/read-tasks";
import { requireValue, requireValues } from "#shared/store/read-values";
import { bookDelivery, isReceiverClosed } from "#shared/store/receiver-pace";
import { notificationPayload, taskAt } from "#shared/task/announcements/snapshot";
import type { DeliveryResult } from "#shared/task/changes/facts";
import type { Notification, Task } from "#shared/task/state/task";
import { refsInView } from "#shared/task/view/task-view";
import type { WorkOf } from "#shared/task/work";
import { againAt, done, failed, type JobContext, type JobResult } from "../context.ts";

// Slack takes one message a second.
const GAP_MS = 1100;
// A job that is later than this books a new time. Otherwise all that came due during an outage would be sent at once.
const LATE_MS = 500;
// A receiver that only ever says 429 must still use up its tries.
const LONGEST_THROTTLE_MS = 3_600_000;

export async function notify(
  job: JobContext,
  read: Task,
  { id, destination }: WorkOf<"notify">,
): Promise<JobResult> {
  const { replicas, db } = job;
  const task = replicas.areWanted ? await replicas.confirming(() => readTask(db, read.id)) : read;
  const notification = task?.outbox.find((owed) => owed.id === id);
  const tries = notification?.deliveries.find((delivery) => delivery.destination === destination)?.tries;
  if (!task || !notification || tries === undefined) return done("No longer owed.");

  const notYet = await awaitPlace(job, destination);
  if (notYet) return notYet;

  const { type } = notification;
  const result = await send(job, task, notification, destination);
  const later = result.kind === "failed" && result.isThrottled && (await backOff(job, destination, result));
  if (later) return later;

  await job.tasks.record(task, { type: "delivery-tried", id, destination, tries, result }, "worker");
  if (result.kind !== "delivered")
    warnOnce(
      job.log,
      { task_id: task.id },
      `A notification to ${destination} was not delivered: ${result.reason}.`,
    );
  return result.kind === "delivered"
    ? done(`Delivered ${type}.`)
    : failed(`${type} was not delivered: ${result.reason}.`);
}

function send(
  job: JobContext,
  task: Task,
  notification: Notification,
  destination: string,
): Promise<DeliveryResult> {
  const { id, type } = notification;
  const delivering = withReservation(async (reservation) => {
    const body = job.notifier.bodyFor(
      destination,
      type,
      await payloadOf(job, task, notification, reservation),
    );
    // Only the body is held while the receiver takes its time.
    reservation.resize(body.length);
    return job.notifier.deliver(destination, { id, body });
  });
  return delivering.catch((error: unknown) => {
    if (!(error instanceof TooLargeForHeap)) throw error;
    return { kind: "failed", reason: error.message.slice(0, -1), retryAfterMs: null };
  });
}

/** Null if it may be sent now. Slack is always paced, and any other receiver while it has asked us to wait. */
async function awaitPlace(job: JobContext, destination: string): Promise<JobResult | null> {
  const { db, notes, notifier } = job;
  const isPaced =
    notifier.isSlack(destination) ||
    notes.sendAt !== undefined ||
    (await isReceiverClosed(db, notifier.receiverOf(destination)));
  if (!isPaced) return null;
  if (notes.sendAt === undefined || Date.now() > notes.sendAt + LATE_MS)
    notes.sendAt = await bookDelivery(db, notifier.receiverOf(destination), 0, GAP_MS);
  const because = `Waiting for its turn, since ${destination} takes one message a second.`;
  return notes.sendAt > Date.now() ? againAt(notes.sendAt, because) : null;
}

/** A 429 is not a failed try. Null once that has gone on for so long that it must count as one. */
async function backOff(
  { db, log, notes, notifier }: JobContext,
  destination: string,
  { retryAfterMs }: { retryAfterMs: number | null },
): Promise<JobResult | null> {
  const throttledMs = Date.now() - (notes.throttledSince ??= Date.now());
  const waitMs = Math.max(retryAfterMs ?? throttledMs / 2, GAP_MS);
  if (throttledMs + waitMs > LONGEST_THROTTLE_MS) return null;
  warnOnce(log, {}, `The receiver of ${destination} answers 429, so its notifications wait.`);
  notes.sendAt = await bookDelivery(db, notifier.receiverOf(destination), waitMs, GAP_MS);
  return againAt(notes.sendAt, `Waiting for its turn, since ${destination} answered 429.`);
}

/** Text if format 1 queued the notification, which stored it whole. */
async function payloadOf(
  { db }: JobContext,
  task: Task,
  { type, content }: Notification,
  reservation: Reservation,
): Promise<object | string> {
  const snapshot = await requireValue(db, task, content);
  if (typeof snapshot === "string") return snapshot;
  const then = taskAt(task, currentSnapshot(task, snapshot));
  return notificationPayload(
    type,
    then,
    snapshot.at,
    await requireValues(db, task, refsInView(then), reservation),
  );
}
