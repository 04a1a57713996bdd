import type { Redis } from "ioredis";

/** Ways in which this Redis could lose an accepted task, each with its remedy. */
export async function durabilityWarnings(redis: Redis): Promise<string[]> {
  const info = await redis.info();
  const field = (name: string) => new RegExp(`^${name}:(.*?)\\r?$`, "m").exec(info)?.[1];
  // Managed services often disable CONFIG, and INFO does not show this one.
  const fsync = await redis.config("GET", "appendfsync").then(
    (reply) => Object.values(reply as object).at(-1) as unknown,
    () => undefined,
  );

  const warnings = [];
  const eviction = field("maxmemory_policy");
  if (eviction !== undefined && eviction !== "noeviction") {
    warnings.push(
      `Redis may evict tasks (maxmemory-policy is ${eviction}). Set maxmemory-policy noeviction.`,
    );
  }
  if (field("aof_enabled") === "0") {
    warnings.push(
      "Redis keeps no append-only file, so a restart loses tasks. Run CONFIG SET appendonly yes on the running " +
        "server first, and change its configuration file only afterwards: changed and restarted, it starts empty.",
    );
  } else if (typeof fsync === "string" && fsync !== "always") {
    warnings.push(
      `Redis syncs late (appendfsync is ${fsync}): a power cut can lose a task, or repeat its dispatch. ` +
        "Set appendfsync always.",
    );
  }
  return warnings;
}
