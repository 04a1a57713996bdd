import type { Task } from "../task/state/task.ts";
import type { Database } from "./database.ts";

/** One channel carries every notice, so that a waiter costs Redis nothing. */
export const NOTICE_CHANNEL = "notices";

export interface Notice {
  /** A task's id, or a sync request's. */
  subject: string;
  final: boolean;
}

export function taskNotice(id: string, task: Task | null): string {
  return `${id} ${task?.finishedAt === null ? "changed" : "final"}`;
}

export async function announceSynced(db: Database, requestId: string): Promise<void> {
  await db.redis.publish(db.key(NOTICE_CHANNEL), `${requestId} final`);
}

export function parseNotice(message: string): Notice {
  const [subject = "", kind] = message.split(" ");
  return { subject, final: kind === "final" };
}
