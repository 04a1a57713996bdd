import { RefusedError, RunwaitClient, type Task, type TaskRequest } from "#cli/client/index";
import { type Dice, pick } from "#rig/dice";
import { TOKEN } from "#rig/stage";
import type { GitHubWorld } from "#sandbox/github/world";

const REPOSITORIES = 20;
const UNMARKED_WORKFLOWS = 4;
// Far beyond every deadline that the run sets: a task that is pending after this is stuck.
const STUCK_SECONDS = 300;

const workflow = (header: string, marker: string) => `${header}
on:
  workflow_dispatch:
    inputs:
      label: { required: true }
      fate: { default: pass }${marker}
jobs:
  work:
    steps:
      - run: sleep 0.5
      - if: inputs.fate == 'fail' || (inputs.fate == 'flaky' && endsWith(inputs.runwait_id, '-001'))
        run: exit 1
`;

export function addWorkflows(github: GitHubWorld): void {
  const marked = workflow("run-name: Work ${{ inputs.runwait_id }}", "\n      runwait_id: {}");
  for (let n = 0; n < REPOSITORIES; n += 1) {
    github.putWorkflow(`chaos/repo-${n}`, "marked.yml", marked);
    for (let file = 0; file < UNMARKED_WORKFLOWS; file += 1) {
      github.putWorkflow(`chaos/repo-${n}`, `unmarked-${file}.yml`, workflow("name: Unmarked", ""));
    }
  }
}

type Fate = "pass" | "fail" | "flaky";
type Step = NonNullable<TaskRequest["steps"]>[number] & { inputs: { label: string; fate: Fate } };

/** What one caller asks for. Each step's `label` input is unique, so GitHub's records show whose a run really is. */
export interface Order {
  name: string;
  steps: Step[];
}

export function orderFor(dice: Dice, number: number): Order {
  const name = `order-${number}`;
  const oneOf = (count: number, question: string) => Math.floor(dice(name, question) * count);
  const step = (step: string, fate: Fate, needs: string[] = [], file = "marked.yml"): Step => ({
    name: step,
    repository: `chaos/repo-${oneOf(REPOSITORIES, step)}`,
    workflow: file,
    inputs: { label: `${name}/${step}`, fate },
    needs,
  });
  const diamond = (left: Fate, right: Fate) => [
    step("first", "pass"),
    step("left", left, ["first"]),
    step("right", right, ["first"]),
    step("last", "pass", ["left", "right"]),
  ];
  const unmarked = (fate: Fate) => [
    step("main", fate, [], `unmarked-${oneOf(UNMARKED_WORKFLOWS, "file")}.yml`),
  ];

  const steps = pick(dice(name), [
    [55, [step("main", "pass")]],
    [10, [step("main", "fail")]],
    [7, unmarked("pass")],
    [3, unmarked("fail")],
    [12, diamond("pass", "pass")],
    [5, diamond("fail", "fail")],
    [8, diamond("flaky", "pass")],
  ]);
  return { name, steps };
}

/** What a caller was told. */
export interface Account {
  order: Order;
  /** Null if the service no longer knew a task that it had accepted. */
  task: Task | null;
}

/** Acts as a CI job: submits, waits, and retries a flaky failure once. */
export async function place(order: Order, url: string): Promise<Account> {
  const client = new RunwaitClient({ url, token: TOKEN, retryForSeconds: STUCK_SECONDS });
  const { id } = await client.submit({ steps: order.steps });
  const wait = () => client.wait(id, { timeoutSeconds: STUCK_SECONDS });
  try {
    const task = await wait();
    const flaked =
      task.error_code === "run_failed" && order.steps.some(({ inputs }) => inputs.fate === "flaky");
    return { order, task: flaked ? await client.retry(id).then(wait) : task };
  } catch (error) {
    if (error instanceof RefusedError && error.problem.status === 404) return { order, task: null };
    throw error;
  }
}
