import type { TaskRequest } from "#cli/client/index";
import { type Dice, pick } from "#rig/dice";
import type { GitHubWorld } from "#sandbox/github/world";
import { PINNED, REPOSITORIES, REPOSITORY, TARGETS, UNMARKED_WORKFLOWS } from "./world.ts";

const GREEDY_STEPS = 40;

type Fate = "pass" | "fail" | "flaky" | "contradict";
type Requested = NonNullable<TaskRequest["steps"]>[number];
export type Step = Requested & { inputs: { label: string; fate: Fate } };

/** What one caller asks for. Each step's `label` input is unique, so GitHub's records show whose a run really is. */
export interface Order {
  name: string;
  steps: Step[];
  /** Ways to fail that are right for it, since they depend on who else came when. */
  mayEnd?: string[];
  cancelsAfterMs?: number;
  isGreedy?: boolean;
  commitStatus?: TaskRequest["commit_status"];
}

/** With `isPlain`, only what every release can do. */
export function orderFor(dice: Dice, number: number, github: GitHubWorld, isPlain: boolean): Order {
  const name = `order-${number}`;
  const oneOf = (count: number, question: string) => Math.floor(dice(name, question) * count);
  const step = (step: string, fate: Fate, { inputs, ...fields }: Partial<Requested> = {}): Step => ({
    name: step,
    ...(fields.target === undefined && {
      repository: `chaos/repo-${oneOf(REPOSITORIES, step)}`,
      workflow: "marked.yml",
    }),
    inputs: { label: `${name}/${step}`, fate, ...inputs },
    ...fields,
  });
  const one = (fate: Fate, fields?: Partial<Requested>) => ({ steps: [step("main", fate, fields)] });
  const diamond = (left: Fate, right: Fate) => ({
    steps: [
      step("first", "pass"),
      step("left", left, { needs: ["first"] }),
      step("right", right, { needs: ["first"] }),
      step("last", "pass", { needs: ["left", "right"] }),
    ],
  });
  const unmarked = { workflow: `unmarked-${oneOf(UNMARKED_WORKFLOWS, "file")}.yml` };
  const [guarded, withResult] = [
    { workflow: "guarded.yml" },
    { workflow: "result.yml", result_artifact: "result" },
  ];
  const pushedTo = { ...guarded, repository: REPOSITORY.pushedTo };
  const pinnedIn = `chaos/repo-${oneOf(REPOSITORIES, PINNED)}`;
  const commitOf = (repository: string, back: number) =>
    [...github.repository(repository).commits.keys()].at(-1 - back);
  const fromBuild = {
    sha: { from: "steps.build.sha" },
    inputs: { image: { from: "steps.build.outputs.image" } },
  };

  type Kinds = [weight: number, order: Omit<Order, "name">][];
  const plain: Kinds = [
    [28, one("pass")],
    [7, one("fail")],
    [5, one("pass", unmarked)],
    [2, one("fail", unmarked)],
    [6, diamond("pass", "pass")],
    [3, diamond("fail", "fail")],
    [5, diamond("flaky", "pass")],
  ];
  const newer: Kinds = [
    [7, one("pass", guarded)],
    [4, one("pass", withResult)],
    [5, one("contradict", withResult)],
    [
      6,
      {
        steps: [
          step("build", "pass", pushedTo),
          step("ship", "pass", { ...pushedTo, ...fromBuild, needs: ["build"], sha_input: "commit" }),
        ],
      },
    ],
    [
      6,
      {
        ...{
          steps: [step(PINNED, "pass", { ...guarded, repository: pinnedIn, sha: commitOf(pinnedIn, 0) })],
        },
        mayEnd: ["ref_moved", "wrong_commit"],
      },
    ],
    [
      8,
      {
        ...one("pass", {
          target: `target-${oneOf(TARGETS, "target")}`,
          sha: commitOf(REPOSITORY.ordered, oneOf(4, "age")),
        }),
        mayEnd: ["stale_commit", "superseded"],
      },
    ],
    [
      6,
      {
        ...one("pass", { inputs: { seconds: 3 } }),
        cancelsAfterMs: oneOf(3000, "cancel"),
        mayEnd: ["cancelled"],
      },
    ],
    [1.5, one("pass", { repository: REPOSITORY.hanging })],
    [
      0.5,
      {
        steps: Array.from({ length: GREEDY_STEPS }, (_, at) =>
          step(`s${at}`, "pass", { repository: REPOSITORY.greedy }),
        ),
        isGreedy: true,
      },
    ],
  ];

  const order: Order = { name, ...pick(dice(name), isPlain ? plain : [...plain, ...newer]) };
  if (!isPlain && !order.isGreedy && dice(name, "status") < 0.2)
    order.commitStatus = { repository: REPOSITORY.marked, sha: github.push(REPOSITORY.marked) };
  return order;
}
