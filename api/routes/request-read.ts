import { setTimeout as sleep } from "node:timers/promises";
import type { ReadRequest } from "#shared/queues/jobs";
import { bandStart } from "#shared/queues/priorities";
import { RANK } from "#shared/queues/shares";
import { mayRequestRead } from "#shared/store/on-demand-reads";
import type { Api } from "../context.ts";

const FIRST_READ_MS = 2000;
// A caller can name any number of workflows, and with no worker up their reads would pile up.
const LONGEST_QUEUE = 10_000;

/**
 * The API cannot ask GitHub, so it asks a worker to: at most once in each period, and only while someone asks.
 * It answers with what is `stored`, and waits for the read only if that is not `goodEnough`.
 */
export async function requestRead<Value>(
  { db, reminders }: Api,
  job: ReadRequest,
  periodMs: number,
  stored: () => Promise<Value | null>,
  goodEnough: (value: Value) => boolean = () => true,
): Promise<Value | null> {
  const subject = `${job.kind} ${job.kind === "describe" ? job.target : job.name}`;
  if (!(await mayRequestRead(db, subject, periodMs))) return stored();
  if ((await reminders.queues.resolve.getPrioritizedCount()) >= LONGEST_QUEUE) return stored();
  await reminders.queues.resolve.add(subject, job, {
    priority: bandStart(RANK.spare, false),
    deduplication: { id: subject },
  });
  for (const giveUpAt = Date.now() + FIRST_READ_MS; ;) {
    const value = await stored();
    if ((value !== null && goodEnough(value)) || Date.now() >= giveUpAt) return value;
    await sleep(50);
  }
}
