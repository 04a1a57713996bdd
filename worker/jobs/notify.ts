import { warnOnce } from "#shared/logger";
import { readTask } from "#shared/store/read-tasks";
import { requireValue, requireValues } from "#shared/store/read-values";
import type { Notification, Task } from "#shared/task/types";
import { notificationBody, taskAt } from "#shared/task/view/snapshot";
import { refsInView } from "#shared/task/view/task-view";
import type { WorkOf } from "#shared/task/work";
import type { JobContext, JobResult } from "../context.ts";

export async function notify(
  job: JobContext,
  read: Task,
  { id, destination }: WorkOf<"notify">,
): Promise<JobResult> {
  const { replicas, db } = job;
  const task = replicas.areWanted ? await replicas.confirming(() => readTask(db, read.id)) : read;
  const notification = task?.outbox.find((owed) => owed.id === id);
  const tries = notification?.deliveries.find((delivery) => delivery.destination === destination)?.tries;
  if (!task || !notification || tries === undefined) return { done: "No longer owed." };

  const { type } = notification;
  const result = await job.notifier.deliver(destination, {
    id,
    type,
    body: await bodyOf(job, task, notification),
  });
  await job.tasks.record(task, { type: "delivery-tried", id, destination, tries, result }, "worker");
  if (result.kind !== "delivered")
    warnOnce(
      job.log,
      { task_id: task.id },
      `A notification to ${destination} was not delivered: ${result.reason}.`,
    );
  return result.kind === "delivered"
    ? { done: `Delivered ${type}.` }
    : { failed: `${type} was not delivered: ${result.reason}.` };
}

async function bodyOf({ db }: JobContext, task: Task, { type, content }: Notification): Promise<string> {
  const snapshot = await requireValue(db, task, content);
  if (typeof snapshot === "string") return snapshot;
  const then = taskAt(task, snapshot);
  return notificationBody(type, then, snapshot.at, await requireValues(db, task, refsInView(then)));
}
