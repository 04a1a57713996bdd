// What can be checked of the Compose file without a Docker engine.
import { parse } from "yaml";
import { freePort, startRedis } from "#rig/redis";
import { durabilityWarnings } from "#shared/store/durability";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { launch, runwait } from "../support/processes.ts";
import { surroundings } from "../support/surroundings.ts";
import { read } from "./manual.ts";

const { services } = parse(read("docker-compose.yml"), { merge: true });

test.each(["api", "worker"])(
  "the %s starts with its settings, on a durable Redis, and its health check tells the truth",
  async (role) => {
    const redis = stoppedAfterTest(await startRedis(() => services.redis.command.slice(1)));
    expect(await durabilityWarnings(redis.client)).toEqual([]);

    const [{ variables: dotEnv }, port] = [await surroundings(), String(await freePort())];
    const here = (text) =>
      text
        .replace("8080", port)
        .replace("redis://redis:6379", redis.url)
        .replace(/^\$\{(\w+).*/, (_, name) => dotEnv[name] ?? "");
    const { command, environment, healthcheck } = services[role];
    const env = Object.fromEntries(
      Object.entries({ PORT: "8080", ...environment }).map(([name, value]) => [name, here(value)]),
    );
    await runwait(command, { env }).prints(/is (listening|running)/);

    const health = async () =>
      (await launch(process.execPath, healthcheck.test.slice(2).map(here)).ended).code;
    expect(await health()).toBe(0);
    await redis.kill();
    expect(await health()).toBe(1);
  },
);
