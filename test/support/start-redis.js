import { startRedis } from "../../dist/rig/redis.js";

/** One Redis for the whole run. Each test has its own key prefix. */
export default async function start() {
  globalThis.sharedRedis = await startRedis(() => ["--appendonly", "yes", "--save", ""]);
  process.env.TEST_REDIS_URL = globalThis.sharedRedis.url;
}
