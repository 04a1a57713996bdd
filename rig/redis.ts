import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { Redis } from "ioredis";
import { stopProcess } from "#cli/serve/child";
import { findRedis } from "#cli/serve/redis-binary";
import { DURABLE, spawnRedis } from "#cli/serve/redis-process";
import { freePort } from "./ports.ts";

export type RedisServer = Awaited<ReturnType<typeof startRedis>>;

/** A Redis on loopback that can be killed and started again on the same port and data. */
export async function startRedis(argsFor: (folder: string) => string[] = () => DURABLE) {
  const [binary, port, folder] = [
    await findRedis(),
    await freePort(),
    mkdtempSync(join(tmpdir(), "runwait-redis-")),
  ];
  const args = [...argsFor(folder), "--port", String(port), "--bind", "127.0.0.1", "--dir", folder];
  let child = await spawnRedis(binary, args);
  const client = new Redis({
    host: "127.0.0.1",
    port,
    retryStrategy: () => 50,
    maxRetriesPerRequest: null,
    lazyConnect: true,
    disconnectTimeout: 0,
  });
  client.on("error", () => undefined);

  return {
    url: `redis://127.0.0.1:${port}`,
    port,
    folder,
    client,
    signal: (signal: NodeJS.Signals) => child.kill(signal),
    kill: () => stopProcess(child, "SIGKILL"),
    async start(moreArgs: string[] = []) {
      child = await spawnRedis(binary, [...args, ...moreArgs]);
    },
    async stop() {
      client.disconnect();
      await stopProcess(child, "SIGKILL");
      rmSync(folder, { recursive: true, force: true });
    },
  };
}
