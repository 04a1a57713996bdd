import type { Redis } from "ioredis";

const AT_THE_PROVIDER = "in the provider's settings or parameter group";

/** Ways in which this Redis could lose an accepted task, each with its remedy. */
export async function durabilityWarnings(redis: Redis): Promise<string[]> {
  return (await checkDurability(redis)).warnings;
}

/** `unknown` are the settings that Redis does not show, and that could lose a task all the same. */
export async function checkDurability(redis: Redis): Promise<{ warnings: string[]; unknown: string[] }> {
  const info = await redis.info();
  const field = (name: string) => new RegExp(`^${name}:(.*?)\\r?$`, "m").exec(info)?.[1];
  const [eviction, appendOnly] = [field("maxmemory_policy"), field("aof_enabled")];
  // Managed services often forbid CONFIG or answer it with nothing, and INFO does not show this one.
  const fsync = await redis.config("GET", "appendfsync").then(
    (reply) => Object.values(reply as object).at(-1) as string | undefined,
    () => undefined,
  );
  const hasConfig = fsync !== undefined;

  const warnings = [];
  if (eviction !== undefined && eviction !== "noeviction") {
    const where = hasConfig ? "" : `, on a managed Redis ${AT_THE_PROVIDER}`;
    warnings.push(
      `Redis may evict tasks (maxmemory-policy is ${eviction}). Set maxmemory-policy noeviction${where}.`,
    );
  }
  if (appendOnly === "0") {
    const remedy = hasConfig
      ? "Run CONFIG SET appendonly yes on the running server first, and change its configuration file only afterwards: changed and restarted, it starts empty."
      : `On a managed Redis, turn it on ${AT_THE_PROVIDER}. ${WITHOUT_FSYNC}`;
    warnings.push(`Redis keeps no append-only file, so a restart loses tasks. ${remedy}`);
  } else if (hasConfig && fsync !== "always") {
    warnings.push(
      `Redis syncs late (appendfsync is ${fsync}): a power cut can lose a task, or repeat its dispatch. ` +
        "Set appendfsync always.",
    );
  }
  const unknown = [
    appendOnly === undefined ? "appendonly" : [],
    !hasConfig && appendOnly !== "0" ? "appendfsync" : [],
    eviction === undefined ? "maxmemory-policy" : [],
  ];
  return { warnings, unknown: unknown.flat() };
}

const WITHOUT_FSYNC = "If the provider does not offer that, add a replica and set RUNWAIT_REDIS_REPLICAS=1.";

const WANTED: Record<string, string> = {
  appendonly: "yes",
  appendfsync: "always",
  "maxmemory-policy": "noeviction",
};

export function unknownDurabilityWarning(unknown = Object.keys(WANTED)): string {
  const wanted = unknown.map((setting) => `${setting} ${WANTED[setting] ?? ""}`).join(", ");
  return (
    `Redis does not show how it persists (${unknown.join(", ")}), as is usual where CONFIG or INFO is forbidden. So a crash may lose tasks. ` +
    `Check for ${wanted}, on a managed Redis ${AT_THE_PROVIDER}. ${WITHOUT_FSYNC}`
  );
}
