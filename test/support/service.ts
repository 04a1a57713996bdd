import { generateKeyPairSync } from "node:crypto";
import { startApi } from "#api/start";
import { freePort } from "#rig/ports";
import { until } from "#rig/until";
import { startWorker } from "#worker/start";
import { callerAt } from "./caller.ts";
import { stoppedAfterTest } from "./clean-up.ts";
import { surroundings } from "./surroundings.ts";

/** Settings under which only a webhook or a sync can move a task that has its run. */
export const NO_POLLING = { RUNWAIT_POLL_INTERVAL: "3600", RUNWAIT_RECONCILE_INTERVAL: "3600" };

let appKeys;

export const newAppKeys = () =>
  generateKeyPairSync("rsa", {
    modulusLength: 2048,
    publicKeyEncoding: { type: "spki", format: "pem" },
    privateKeyEncoding: { type: "pkcs1", format: "pem" },
  });

/** The same as a GitHub App. Its key is given on one line, as in a dashboard. */
export async function startAppService({ env = {}, ...options } = {}) {
  appKeys ??= newAppKeys();
  const GITHUB_APP_PRIVATE_KEY = appKeys.privateKey.replaceAll("\n", "\\n");
  const service = await startService({
    ...options,
    env: { GITHUB_TOKEN: "", GITHUB_APP_ID: "1", GITHUB_APP_PRIVATE_KEY, ...env },
  });
  service.github.traffic.appPublicKey = appKeys.publicKey;
  return service;
}

/** An API and workers in this process, on real Redis, with the sandbox over HTTP. */
export async function startService({
  workers = 1,
  webhooks = false,
  foreseenError = undefined,
  ...options
} = {}) {
  const around = await surroundings(options);
  const logs = [];
  const logTo = { write: (line) => logs.push(JSON.parse(line)) };
  // Registered first, so it runs once everything has stopped.
  const unforeseen = ({ level, err }) => level === "error" && !foreseenError?.test(err?.message);
  stoppedAfterTest({ stop: () => expect(logs.filter(unforeseen)).toEqual([]) });

  async function launch(start, env) {
    const running = await start({ RUNWAIT_LOG_LEVEL: "debug", ...around.variables, ...env }, logTo);
    let stopped;
    return stoppedAfterTest({ ...running, stop: () => (stopped ??= running.stop()) });
  }
  const addWorker = (env = {}) => launch(startWorker, env);
  async function addApi(env = {}) {
    // Some tests stop an API, and then count on its address being unused.
    const api = await launch(startApi, { PORT: options.env?.PORT ?? String(await freePort()), ...env });
    return { ...callerAt(api.url), stop: api.stop };
  }

  const api = await addApi();
  around.github.runwaitUrl = api.url;
  const started = await Promise.all(Array.from({ length: workers }, () => addWorker()));
  if (webhooks) around.sendWebhooksTo([api.url]);
  const sweeps = () => logs.filter(({ job }) => job === "sweep").length;

  return {
    ...{ ...around, ...api, logs, workers: started, addWorker, addApi },
    async moreSweeps(count = 2) {
      const target = sweeps() + count;
      await until(`${count} more sweeps`, () => sweeps() >= target);
    },
    jobs: async (queue, status) =>
      (
        await api.get(`/admin/queues/api/queues?activeQueue=${queue}&status=${status}&jobsPerPage=100`)
      ).body.queues.find(({ name }) => name === queue).jobs,
  };
}
