import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { DURABLE } from "#cli/serve/redis-process";
import { type RedisServer, startRedis } from "./redis.ts";
import { until } from "./until.ts";

const NAME = "runwait";

const QUICK_TO_SYNC = [...DURABLE, "--repl-diskless-sync-delay", "0"];

export const startPrimary = () => startRedis(() => QUICK_TO_SYNC);

export async function startReplicaOf(primary: RedisServer): Promise<RedisServer> {
  const replica = await startRedis(() => [
    ...QUICK_TO_SYNC,
    "--replicaof",
    "127.0.0.1",
    String(primary.port),
  ]);
  await until("the replica to catch up", async () => {
    await primary.client.set("caught-up", 1, "PX", 1);
    return (await primary.client.wait(1, 100)) > 0;
  });
  return replica;
}

/** A primary, a replica and one Sentinel, which promotes the replica a second after the primary dies. */
export async function startSentinelGroup() {
  const primary = await startPrimary();
  const replica = await startReplicaOf(primary);
  const servers = [primary, replica];

  const sentinel = await startRedis((folder) => {
    const file = join(folder, "sentinel.conf");
    const rules = [
      `monitor ${NAME} 127.0.0.1 ${primary.port} 1`,
      `down-after-milliseconds ${NAME} 1000`,
      `failover-timeout ${NAME} 5000`,
    ];
    writeFileSync(file, rules.map((rule) => `sentinel ${rule}\n`).join(""));
    return [file, "--sentinel"];
  });
  const replicas = async () => JSON.stringify(await sentinel.client.call("SENTINEL", "REPLICAS", NAME));
  await until("Sentinel to know the replica", async () =>
    /master-link-status"[,:]"ok/.test(await replicas()),
  );

  return {
    url: `redis+sentinel://127.0.0.1:${sentinel.port}/${NAME}`,
    primary,
    replica,
    sentinel,
    /** As an operator would after a failover, in place of the primary that died. */
    async addReplica() {
      servers.push(await startReplicaOf(replica));
    },
    /** With a lag, the replica is cut off that long before, and so never gets the primary's last writes. */
    async failOver(lagMs = 0) {
      if (lagMs > 0) {
        await replica.client.config("SET", "masterauth", "cut-off");
        await primary.client.call("CLIENT", "KILL", "TYPE", "replica");
        await sleep(lagMs);
      }
      await primary.kill();
      await until("the replica to be promoted", async () =>
        (await replica.client.info("replication")).includes("role:master"),
      );
    },
    async stop() {
      await Promise.all([sentinel, ...servers].map((server) => server.stop()));
    },
  };
}
