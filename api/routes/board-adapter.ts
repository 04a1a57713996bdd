import { BullMQAdapter } from "@bull-board/api/bullMQAdapter";
import type { Job, JobJson, Queue } from "bullmq";
import type { JobData } from "#shared/queues/jobs";

type Status = ReturnType<BullMQAdapter["getJobStatuses"]>[number];
type Shown = Pick<JobJson, "name" | "finishedOn" | "processedOn"> & { data: JobData };

/**
 * Shows a queue as an operator expects it. Nearly all of our jobs have a priority, and BullMQ keeps those apart from
 * its "waiting" list, which would always be empty. Here both are Waiting.
 */
export class BoardAdapter extends BullMQAdapter {
  readonly #queue: Queue<JobData>;
  #isPaused = false;

  constructor(queue: Queue<JobData>, description: string) {
    super(queue, { description, externalJobUrl: (job) => linkToTask(job.data as JobData) });
    this.#queue = queue;
    this.setFormatter("name", (job) => titleOf(job as Shown, this.#isPaused));
  }

  /** Bull Board asks this before it lists jobs. */
  override async isPaused(): Promise<boolean> {
    return (this.#isPaused = await super.isPaused());
  }

  /** The tabs, in order. A narrow window cuts off the last ones. */
  override getJobStatuses(): Status[] {
    return ["waiting", "delayed", "failed", "active", "completed"];
  }

  override async getJobCounts() {
    const counts = await super.getJobCounts();
    return { ...counts, waiting: (counts.waiting ?? 0) + (counts.prioritized ?? 0), prioritized: 0 };
  }

  override async getJobs(statuses: Status[], start?: number, end?: number): Promise<Job[]> {
    const jobs = await super.getJobs(statuses, start, end);
    if (!statuses.includes("waiting")) return jobs;
    // A job may end between the read of its id and that of itself.
    return [...jobs, ...(await this.#queue.getJobs("prioritized", start, end, true)).filter(Boolean)];
  }

  override async clean(status: Parameters<BullMQAdapter["clean"]>[0], graceMs: number): Promise<void> {
    await super.clean(status, graceMs);
    if (status === "wait" || (status as string) === "waiting")
      await this.#queue.clean(graceMs, 0, "prioritized");
  }
}

function titleOf({ name, data, finishedOn, processedOn }: Shown, isPaused: boolean): string {
  const ownReason = data.waiting ?? (processedOn ? null : "Waiting for a worker.");
  const reason = isPaused ? "Waiting for this queue to be resumed." : ownReason;
  return finishedOn || reason === null ? name : `${name}: ${reason}`;
}

function linkToTask(data: JobData) {
  return "taskId" in data
    ? { displayText: `Task ${data.taskId}`, href: `/#/tasks/${encodeURIComponent(data.taskId)}` }
    : { displayText: "Tasks", href: "/" };
}
