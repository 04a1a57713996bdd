import { setTimeout as sleep } from "node:timers/promises";
import { RefusedError, RunwaitClient, type Task } from "#cli/client/index";
import { TOKEN } from "#rig/stage";
import type { Order } from "./workload.ts";
import { GREEDY_TOKEN, REPOSITORY } from "./world.ts";

// Far beyond every deadline that the run sets: a task that is pending after this is stuck.
const STUCK_SECONDS = 300;
const MOST_REFUSED_RETRIES = 60;

const clientAt = (url: string, token = TOKEN) =>
  new RunwaitClient({ url, token, fetch, retryForSeconds: STUCK_SECONDS });

/** What a caller was told. */
export interface Account {
  order: Order;
  /** Null if the service no longer knew a task that it had accepted. */
  task: Task | null;
}

/** Acts as a CI job: submits, perhaps cancels, waits, and retries a flaky failure or its own cancel once. */
export async function place(order: Order, url: string, hasFailover: boolean): Promise<Account> {
  const client = clientAt(url, order.isGreedy ? GREEDY_TOKEN : TOKEN);
  const { id } = await client.submit({ steps: order.steps, commit_status: order.commitStatus });
  const wait = () => client.wait(id, { timeoutSeconds: STUCK_SECONDS });
  // After a failover, a verdict that was read may have to be found out anew.
  const mayPass = hasFailover ? ["run_unaccounted_for", "nothing_to_retry"] : ["run_unaccounted_for"];
  try {
    if (order.cancelsAfterMs !== undefined) await sleep(order.cancelsAfterMs).then(() => client.cancel(id));
    const task = await wait();
    const flaked =
      task.error_code === "run_failed" && order.steps.some(({ inputs }) => inputs.fate === "flaky");
    return {
      order,
      task: flaked || task.state === "cancelled" ? await retry(client, id, mayPass).then(wait) : task,
    };
  } catch (error) {
    if (error instanceof RefusedError && error.problem.status === 404) return { order, task: null };
    throw error;
  }
}

/** It is rightly refused while a twin is still going. */
async function retry(client: RunwaitClient, id: string, mayPass: string[], tries = 1): Promise<unknown> {
  return client.retry(id).catch(async (error: unknown) => {
    if (!(error instanceof RefusedError && mayPass.includes(error.problem.code))) throw error;
    return tries < MOST_REFUSED_RETRIES && sleep(1000).then(() => retry(client, id, mayPass, tries + 1));
  });
}

/** Pauses the schedule, and returns each of its tasks once that has ended. */
export async function endSchedule(url: string): Promise<Task[]> {
  const client = clientAt(url);
  await client.pauseSchedule("beat");
  const ids: string[] = [];
  for (let cursor: string | null | undefined; cursor !== null;) {
    const page = await client.list({ repository: REPOSITORY.scheduled, limit: 100, cursor });
    ids.push(...page.tasks.map(({ id }) => id));
    cursor = page.next_cursor;
  }
  return Promise.all(ids.map((id) => client.wait(id, { timeoutSeconds: STUCK_SECONDS })));
}
