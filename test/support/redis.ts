import { DURABLE } from "#cli/serve/redis-process";
import { startRedis } from "#rig/redis";
import { until } from "#rig/until";
import { example } from "../docs/manual.ts";
import { stoppedAfterTest } from "./clean-up.ts";

export const warningsIn = ({ logs }, role = "api") =>
  logs.filter((line) => line.level === "warn" && line.role === role).map(({ msg }) => msg);

export const ownRedis = async (...args) => stoppedAfterTest(await startRedis(() => [...DURABLE, ...args]));

/** The ACL user of the manual, with further rules. Returns the settings that log in as it. */
export async function aclUser(redis, change = (rules) => rules) {
  const [, , , ...rules] = example("docs/operating/redis.md", "The least ACL", "redis").trim().split(" ");
  await redis.client.call("ACL", "SETUSER", "runwait", "reset", ...change(rules));
  return {
    RUNWAIT_REDIS_URL: redis.url.replace("//", "//runwait:PASSWORD@"),
    RUNWAIT_REDIS_PREFIX: "runwait",
  };
}

/** The statuses and texts of the API's and the first worker's `/readyz`. */
export async function readiness(service) {
  const [api, worker] = await Promise.all([
    service.get("/readyz"),
    fetch(`${service.workers[0].healthUrl}/readyz`),
  ]);
  return [`${api.status} ${api.body.detail ?? ""}`.trim(), `${worker.status} ${await worker.text()}`.trim()];
}

export const bothReady = (service) =>
  until("both roles to be ready", async () => (await readiness(service)).every((text) => text === "200"));
