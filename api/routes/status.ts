import type { Job } from "bullmq";
import type { Request, Response } from "express";
import { isAllowed } from "#shared/admission/permissions";
import { type JobData, QUEUE_NAMES } from "#shared/queues/jobs";
import { isParked } from "#shared/queues/priorities";
import type { ServiceStatus } from "#shared/schemas/service-replies";
import { publicCause } from "#shared/store/connection/outages";
import { readBudgets } from "#shared/store/github-budget";
import { liveWorkers } from "#shared/store/heartbeats";
import { INDEX } from "#shared/store/indexes";
import { countPending } from "#shared/store/read-tasks";
import { lastWebhookAt } from "#shared/store/webhook-traces";
import type { Api } from "../context.ts";
import { Problem } from "../http/problem.ts";
import { sendJson } from "../http/send.ts";
import { shuttingDown } from "../waiting/wait.ts";

// Jobs go in turn between requesters, so the first is not always the oldest.
const NEXT_IN_LINE = 20;

const isoTime = (time: number) => new Date(time).toISOString();

export function getHealth(_api: Api, _request: Request, response: Response): void {
  sendJson(response, 200, { status: "ok" });
}

export async function getReadiness(api: Api, _request: Request, response: Response): Promise<void> {
  if (api.hub.closing) throw shuttingDown();
  const trouble = await api.health.check();
  if (trouble) throw new Problem(503, "store_unavailable", publicCause(trouble));
  sendJson(response, 200, { status: "ready" });
}

export async function getStatus(api: Api, request: Request, response: Response): Promise<void> {
  const caller = await api.callers.identifyOperator(request);
  const { workers, pending, queues, budgets, webhookAt } = await readFleet(api);
  const status: ServiceStatus = {
    caller: caller.name,
    workers: workers.size,
    pending_tasks: pending,
    dispatch_enabled: api.settings.dispatchEnabled,
    queues,
    github_budgets: budgets.map(({ credential, limit, remaining, resetsAt, pausedUntil }) => ({
      credential,
      limit,
      remaining,
      resets_at: isoTime(resetsAt),
      paused_until: pausedUntil > Date.now() ? isoTime(pausedUntil) : null,
    })),
    last_webhook_at: webhookAt === null ? null : isoTime(webhookAt),
    targets: [...api.policy.targets]
      .filter(([name]) => isAllowed(caller, name))
      .map(([name, { repository, workflow, ref, require_totp = false }]) => ({
        name,
        repository,
        workflow,
        ref: ref ?? null,
        require_totp: require_totp && !caller.admin,
      })),
  };
  sendJson(response, 200, status);
}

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
const waitsForWrite = ({ opts }: Job<JobData>) => isParked(opts.priority ?? 0);

function waitingSince(job: Job<JobData>): number {
  const dueAt = job.timestamp + (job.opts.delay ?? 0);
  return waitsForWrite(job) ? dueAt : Math.max(dueAt, job.processedOn ?? 0);
}

async function readQueue({ reminders }: Api, name: (typeof QUEUE_NAMES)[number]) {
  const queue = reminders.queues[name];
  const [counts, next, inHand] = await Promise.all([
    queue.getJobCounts("waiting", "prioritized", "active", "delayed", "failed"),
    queue.getJobs(["waiting", "prioritized"], 0, NEXT_IN_LINE - 1, true),
    name === "dispatch" ? queue.getJobs(["active"], 0, NEXT_IN_LINE - 1) : [],
  ]);
  const { waiting = 0, prioritized = 0, active = 0, delayed = 0, failed = 0 } = counts;
  // A job may end between the read of its id and that of itself.
  const inLine = [...next.filter(Boolean), ...inHand.filter(Boolean).filter(waitsForWrite)];
  const since = Math.min(...inLine.map(waitingSince));
  return {
    name,
    waiting: waiting + prioritized,
    active,
    delayed,
    failed,
    oldest_waiting_seconds: Math.max(0, Date.now() - since) / 1000,
  };
}
