import { createHash } from "node:crypto";
import type { ChainableCommander, Redis } from "ioredis";
import type { Task } from "../task/state/task.ts";
import { RecentTasks } from "./recent-tasks.ts";
import { ReadQueue, SharedReads } from "./shared-reads.ts";

/** One installation's part of a Redis. */
export class Database {
  readonly redis: Redis;
  readonly prefix: string;
  readonly recentTasks = new RecentTasks();
  readonly taskReads = new SharedReads<Task | null>();
  /** Limits how many values are being read at once, since each may be half a megabyte. */
  readonly bulkReads = new ReadQueue(64);

  constructor(redis: Redis, prefix: string) {
    this.redis = redis;
    this.prefix = prefix;
  }

  key(...parts: string[]): string {
    return `${this.prefix}:${parts.join(":")}`;
  }
}

export type Script<Reply> = (db: Database, keys: string[], args: (string | number)[]) => Promise<Reply>;

export function defineScript<Reply>(lua: string): Script<Reply> {
  const sha = createHash("sha1").update(lua).digest("hex");
  return async ({ redis }, keys, args) => {
    try {
      return (await redis.evalsha(sha, keys.length, ...keys, ...args)) as Reply;
    } catch (error) {
      if (!(error as Error).message.startsWith("NOSCRIPT")) throw error;
      return (await redis.eval(lua, keys.length, ...keys, ...args)) as Reply;
    }
  };
}

/** Runs a transaction. Unlike `exec`, it throws if any command failed. */
export async function execute<Reply>(commands: ChainableCommander): Promise<Reply[]> {
  return ((await commands.exec()) ?? []).map(([error, reply]) => {
    if (error) throw error;
    return reply as Reply;
  });
}
