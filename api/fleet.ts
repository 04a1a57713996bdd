import type { Job } from "bullmq";
import { type JobData, QUEUE_NAMES } from "#shared/queues/jobs";
import { isRequeued } from "#shared/queues/priorities";
import { readBudgets } from "#shared/store/github-budget";
import { liveWorkers } from "#shared/store/heartbeats";
import { INDEX } from "#shared/store/indexes";
import { countPending } from "#shared/store/read-tasks";
import { lastWebhookAt } from "#shared/store/webhook-records";
import type { Api } from "./context.ts";
// Jobs go in turn between requesters, so the first is not always the oldest.
const NEXT_IN_LINE = 20;

/** The state of the whole installation, which every replica reads alike from Redis. */
export async function readFleet(api: Api) {
  const { db } = api;
  const [workers, pending, undelivered, budgets, webhookAt, queues] = await Promise.all([
    liveWorkers(db),
    countPending(db),
    db.redis.zcard(db.key(INDEX.undelivered)),
    readBudgets(db),
    lastWebhookAt(db),
    Promise.all(QUEUE_NAMES.map((name) => readQueue(api, name))),
  ]);
  // Once its hour is over, a budget is whole again.
  const current = budgets.map((budget) =>
    budget.resetsAt < Date.now() ? { ...budget, remaining: budget.limit } : budget,
  );
  return { workers, pending, undelivered, budgets: current, webhookAt, queues };
}

/** Such a job is tried again and again, and is waiting all the while. */
const waitsForWrite = ({ opts }: Job<JobData>) => isRequeued(opts.priority ?? 0);

function waitingSince(job: Job<JobData>): number {
  const dueAt = job.timestamp + (job.opts.delay ?? 0);
  return waitsForWrite(job) ? dueAt : Math.max(dueAt, job.processedOn ?? 0);
}

async function readQueue({ reminders }: Api, name: (typeof QUEUE_NAMES)[number]) {
  const queue = reminders.queues[name];
  const [counts, next, inHand, paused] = await Promise.all([
    queue.getJobCounts("waiting", "prioritized", "active", "delayed", "failed"),
    queue.getJobs(["waiting", "prioritized"], 0, NEXT_IN_LINE - 1, true),
    name === "dispatch" ? queue.getJobs(["active"], 0, NEXT_IN_LINE - 1) : [],
    queue.isPaused(),
  ]);
  const { waiting = 0, prioritized = 0, active = 0, delayed = 0, failed = 0 } = counts;
  // A job may end between the read of its id and that of itself.
  const inLine = [...next.filter(Boolean), ...inHand.filter(Boolean).filter(waitsForWrite)];
  const since = Math.min(...inLine.map(waitingSince));
  return {
    name,
    paused,
    waiting: waiting + prioritized,
    active,
    delayed,
    failed,
    oldest_waiting_seconds: Math.max(0, Date.now() - since) / 1000,
  };
}
