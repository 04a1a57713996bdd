// What can be checked of the Compose file without a Docker engine.
import { parse } from "yaml";
import { freePort } from "#rig/ports";
import { startRedis } from "#rig/redis";
import { durabilityWarnings } from "#shared/store/connection/durability";
import { stoppedAfterTest } from "../support/clean-up.ts";
import { launch, runwait } from "../support/processes.ts";
import { surroundings } from "../support/surroundings.ts";
import { read } from "./manual.ts";

const { services } = parse(read("docker-compose.yml"), { merge: true });

/** As Compose builds it: the env files in order, then `environment`, in which `.env` is substituted. */
function environmentOf(role, files) {
  const { env_file, environment } = services[role];
  const substitute = (text) => text.replace(/^\$\{(\w+).*/, (_, name) => files[".env"][name] ?? "");
  const named = Object.entries(environment).map(([name, value]) => [name, substitute(value)]);
  return Object.assign({}, ...env_file.map(({ path }) => files[path]), Object.fromEntries(named));
}

test("every setting in .env reaches both roles, and each secret only the role that needs it", () => {
  const both = {
    RUNWAIT_DISPATCH_ENABLED: "false",
    RUNWAIT_CONFIG: "config/policy.yml",
    RUNWAIT_SETTLE_TIME: "300",
    HTTPS_PROXY: "proxy:3128",
  };
  const forApi = {
    RUNWAIT_ADMIN_TOKEN: "api-1",
    GITHUB_WEBHOOK_SECRET: "api-2",
    RUNWAIT_CALLBACK_SECRET: "api-3",
  };
  const forWorker = {
    GITHUB_TOKEN: "worker-1",
    GITHUB_APP_PRIVATE_KEY: "worker-2",
    GITHUB_APP_PRIVATE_KEY_FILE: "worker-3",
  };
  const files = { ".env": { ...both, ...forApi, ...forWorker }, "worker.env": { SLACK_TOKEN: "worker-4" } };
  const [api, worker] = ["api", "worker"].map((role) => environmentOf(role, files));
  expect([api, worker]).toMatchObject([
    { ...both, ...forApi },
    { ...both, ...forWorker, ...files["worker.env"] },
  ]);
  expect([JSON.stringify(api).match(/worker-\d/g), JSON.stringify(worker).match(/api-\d/g)]).toEqual([
    null,
    null,
  ]);

  const [, workFolder] = [...read("Dockerfile").matchAll(/WORKDIR (\S+)/g)].at(-1);
  for (const { volumes } of [services.api, services.worker])
    expect(volumes).toContain(`./config:${workFolder}/config:ro`);
});

test.each(["api", "worker"])(
  "the %s starts with its settings, on a durable Redis, and its health check tells the truth",
  async (role) => {
    const redis = stoppedAfterTest(await startRedis(() => services.redis.command.slice(1)));
    expect(await durabilityWarnings(redis.client)).toEqual([]);

    const [{ variables: dotEnv }, port] = [await surroundings(), String(await freePort())];
    const here = (text = "") =>
      text
        .replace(/^8080$|(?<=:)8080(?=\/readyz)/, port)
        .replace("redis://redis:6379", redis.url)
        .replace("0.0.0.0", "127.0.0.1");
    const { command, healthcheck } = services[role];
    const env = Object.fromEntries(
      Object.entries(environmentOf(role, { ".env": dotEnv })).map(([name, value]) => [name, here(value)]),
    );
    await runwait(command, { env }).prints(/is (listening|running)/);

    const health = async () =>
      (await launch(process.execPath, healthcheck.test.slice(2).map(here)).ended).code;
    expect(await health()).toBe(0);
    await redis.kill();
    expect(await health()).toBe(1);
  },
);
