import { isDeepStrictEqual } from "node:util";
import { DelayedError, type Job, UnrecoverableError, Worker } from "bullmq";
import { NoMemory } from "#shared/memory-budget";
import { HISTORY, type JobData, type QueueName } from "#shared/queues/jobs";
import { queuePrefixOf } from "#shared/queues/reminders";
import type { QueueConnection } from "#shared/store/connection/connect";
import { diagnose, isRedisOutage } from "#shared/store/connection/outages";
import { again, failed, type JobResult, type Services } from "./context.ts";
import { perform } from "./perform.ts";
import { JobPool, type PoolLimits } from "./shares/job-pool.ts";

// A killed worker's job is taken up within the lock's life plus two checks: 20 s.
const LOCK_MS = 10_000;
const STALLED_CHECK_MS = 5000;
const OUTAGE_RETRY_MS = 1000;
const MEMORY_RETRY_MS = 2000;

/** Runs one queue's jobs, and turns each result into BullMQ's terms. */
export function consume(
  services: Services,
  connection: QueueConnection,
  name: QueueName,
  limits: PoolLimits,
): Worker<JobData> {
  const queue = services.reminders.queues[name];
  const pool = new JobPool(limits);

  async function process(job: Job<JobData>, token?: string): Promise<string> {
    const about = { job: job.name, ...("taskId" in job.data && { task_id: job.data.taskId }) };
    const note = (line: string) => {
      services.log.debug(about, line);
      // A log line is not worth waiting for, or failing a job over.
      queue
        .addJobLog(job.id ?? "", `${new Date().toISOString()} ${line}`, HISTORY.keepLogs)
        .catch(() => undefined);
    };

    const notes = { ...job.data.notes };
    const meter = { credential: null, requests: 0, counted: 0 };
    const result = await perform({ ...services, note, pool, meter, notes }, job.data).catch(
      (error: unknown): JobResult => {
        if (isRedisOutage(error)) return again(OUTAGE_RETRY_MS, diagnose(error as Error).cause);
        if (error instanceof NoMemory) return again(MEMORY_RETRY_MS, error.message);
        services.log.error({ ...about, err: error }, "A job failed unexpectedly.");
        return failed(
          "It failed unexpectedly, and the next sweep tries again. The worker's log has the cause.",
        );
      },
    );

    const { message } = result;
    note(message);
    if (result.kind === "done") return message;
    // Bull Board shows an error's stack, and the message is all that an operator needs.
    if (result.kind === "failed") throw Object.assign(new UnrecoverableError(message), { stack: message });

    if (message !== job.data.waiting || !isDeepStrictEqual(notes, job.data.notes ?? {}))
      await job.updateData({ ...job.data, notes, waiting: message });
    if (result.kind === "throttle") {
      await queue.rateLimit(result.ms);
      throw Worker.RateLimitError();
    }
    await job.moveToDelayed(Math.max(result.at, Date.now()), token);
    throw new DelayedError();
  }

  return new Worker<JobData>(name, process, {
    connection,
    prefix: queuePrefixOf(services.db),
    concurrency: limits.size,
    lockDuration: LOCK_MS,
    stalledInterval: STALLED_CHECK_MS,
    // Every job is safe to run again, however often its worker has died.
    maxStalledCount: 1000,
    runRetryDelay: OUTAGE_RETRY_MS,
    // BullMQ honours `rateLimit` only on a worker with a limiter. The real limit is counted per write.
    ...(name === "dispatch" && { limiter: { max: 1e9, duration: 1000 } }),
  }).on("error", (error) => {
    services.log.debug({ err: error, queue: name }, "Worker error.");
    // The probe sees every outage, but not what is wrong with this queue alone, such as a key of another type.
    if (error.name === "ReplyError" && !isRedisOutage(error)) services.health.noteForAWhile(queue, error);
  });
}
