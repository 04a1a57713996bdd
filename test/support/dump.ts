import { copyFileSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { startReceiver } from "#rig/receiver";
import { startRedis } from "#rig/redis";
import { stoppedAfterTest } from "./clean-up.ts";
import { changeClock } from "./clock.ts";
import { startService } from "./service.ts";

/** What a release stored and answered. It must never change: see docs/internals/storage.md. */
export function storedFormat(number) {
  const folder = `test/fixtures/format-${number}`;
  const saved = JSON.parse(readFileSync(join(folder, "world.json"), "utf8"));

  async function openDump() {
    // Half a minute after the dump, whatever today's date: otherwise every deadline in it would have passed.
    changeClock({ aheadMs: saved.savedAt + 30_000 - Date.now() });
    const redis = await startRedis(
      (data) => (copyFileSync(join(folder, "dump.rdb"), join(data, "dump.rdb")), []),
    );
    const [{ url: RUNWAIT_REDIS_URL }, { url: CHAT_URL }] = [redis, await startReceiver()].map(
      stoppedAfterTest,
    );
    // Redis lets these expire by the real clock, so which of them it has loaded depends on today's date.
    for (const key of await redis.client.keys("*"))
      if ((await redis.client.pttl(key)) > 0) await redis.client.del(key);
    const env = { RUNWAIT_REDIS_URL, CHAT_URL, RUNWAIT_REDIS_PREFIX: "runwait" };
    return { ...(await startService({ workers: 0, policy: saved.policy, env })), store: redis.client };
  }
  return { saved, openDump, idOf: (name) => saved.tasks[name].task.id };
}
