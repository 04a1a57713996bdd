import { randomUUID } from "node:crypto";
import { Redis } from "ioredis";
import { until } from "#rig/until";
import { startSandbox } from "#sandbox/start";
import { ADMIN_TOKEN, CALLBACK_SECRET } from "./caller.ts";
import { scratchFile, stoppedAfterTest } from "./clean-up.ts";
import { GUARDED, MARKED, PLAIN, REPORTING } from "./workflows.ts";

export const WEBHOOK_SECRET = "webhook-secret-for-tests";

/** A sandbox, a key prefix in the shared Redis, and the settings that join a service to both. */
export async function surroundings({ env = {}, policy = undefined, behaviour = {} } = {}) {
  const sandbox = stoppedAfterTest(await startSandbox());
  const { github } = sandbox;
  Object.assign(github.behaviour, { queueMs: 10 }, behaviour);
  github.putWorkflow("acme/app", "deploy.yml", MARKED);
  github.putWorkflow("acme/app", "plain.yml", PLAIN);
  github.putWorkflow("acme/app", "reporting.yml", REPORTING);
  github.putWorkflow("acme/app", "guarded.yml", GUARDED);

  const prefix = `test-${randomUUID()}`;
  const policyText = policy && JSON.stringify(typeof policy === "function" ? policy(sandbox) : policy);
  const variables = {
    ...sandbox.variables,
    PORT: "0",
    RUNWAIT_REDIS_URL: process.env.TEST_REDIS_URL,
    RUNWAIT_REDIS_PREFIX: prefix,
    RUNWAIT_ADMIN_TOKEN: ADMIN_TOKEN,
    RUNWAIT_CALLBACK_SECRET: CALLBACK_SECRET,
    GITHUB_WEBHOOK_SECRET: WEBHOOK_SECRET,
    RUNWAIT_CONFIG: policyText && scratchFile(policyText),
    RUNWAIT_POLL_INTERVAL: "0.05",
    RUNWAIT_RECONCILE_INTERVAL: "0.3",
    RUNWAIT_SETTLE_TIME: "0.5",
    RUNWAIT_GITHUB_WRITES_PER_MINUTE: "100000",
    ...env,
  };
  const redis = new Redis(process.env.TEST_REDIS_URL, { lazyConnect: true, disconnectTimeout: 0 });
  stoppedAfterTest({ stop: () => redis.disconnect() });

  const callsTo = (operation) => github.traffic.calls.filter((call) => call.operation === operation);
  return {
    ...{ sandbox, github, slack: sandbox.slack, variables, prefix, redis, callsTo },
    fault: (fault) => github.traffic.faults.push({ ...fault }),
    run: (index = 0) => until(`run ${index} to exist`, () => github.runs[index]),
    head: (ref = "heads/main") => github.repository("acme/app").refs.get(ref).sha,
    /** The runs that got as far as doing any work. */
    worked: () => github.runs.filter(({ scriptsBegun }) => scriptsBegun.length > 0),
    keys: (pattern = "*") => redis.keys(`${prefix}:${pattern}`),
    /** Resolves once GitHub has answered this many more calls: a way to see that nothing happens. */
    async moreCalls(operation, count = 3) {
      const answered = () => callsTo(operation).filter(({ status }) => status !== 0).length;
      const target = answered() + count;
      await until(`${count} more ${operation} calls`, () => answered() >= target);
    },
    /** Resolves once a search has weighed the listed runs twice, which it does only after the settle time. */
    searchesPastSettleTime: () =>
      until("a search after the settle time", () => {
        const [sent] = callsTo("dispatch");
        return sent && callsTo("get-workflow").filter(({ at }) => at > sent.at).length >= 2;
      }),
    /** Holds the next call of an operation until `release`, which may give it a fault. */
    holdNext(operation) {
      const gate = { arrived: false, release: undefined };
      const released = new Promise((resolve) => (gate.release = resolve));
      github.traffic.intercept = (call) => {
        if (call.operation !== operation || gate.arrived) return undefined;
        gate.arrived = true;
        return released;
      };
      stoppedAfterTest({ stop: () => gate.release({ connection: "reset" }) });
      return { release: gate.release, arrival: () => until(`a ${operation} call`, () => gate.arrived) };
    },
    sendWebhooksTo(urls, contentType = "form") {
      github.webhooks.hook = {
        urls: urls.map((url) => `${url}/api/github/webhook`),
        secret: WEBHOOK_SECRET,
        contentType,
      };
    },
  };
}
