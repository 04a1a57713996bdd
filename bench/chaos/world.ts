// The repositories, workflows and policy of a chaos run.
import type { GitHubWorld } from "#sandbox/github/world";
import { sha256 } from "#shared/text/digest";

export const REPOSITORIES = 20;
export const UNMARKED_WORKFLOWS = 4;
export const TARGETS = 6;
export const GREEDY_TOKEN = "the-greedy-caller";

/** Each has one part to play. */
export const REPOSITORY = {
  pushedTo: "chaos/pushed-to",
  ordered: "chaos/ordered",
  hanging: "chaos/hanging",
  greedy: "chaos/greedy",
  scheduled: "chaos/scheduled",
  marked: "chaos/site",
};

/** The name of a step that wants its ref at one commit, and whose dispatch a push often beats. */
export const PINNED = "pinned";

export const WORK = "The work";

const workflow = ({
  marked = true,
  first = "",
  last = "",
}) => `${marked ? "run-name: Work ${{ inputs.runwait_id }}" : "name: Unmarked"}
on:
  workflow_dispatch:
    inputs:
      label: { required: true }
      fate: { default: pass }
      seconds: { default: 0.5 }
      image: {}
      commit: {}${marked ? "\n      runwait_id: {}" : ""}
jobs:
  work:
    steps:${first}
      - name: ${WORK}
        run: sleep \${{ inputs.seconds }}
      - if: inputs.fate == 'fail' || (inputs.fate == 'flaky' && endsWith(inputs.runwait_id, '-001'))
        run: exit 1${last}
`;

const WORKFLOWS = {
  "marked.yml": workflow({}),
  "guarded.yml": workflow({
    first: "\n      - uses: acme/runwait/action/guard@main",
    last: '\n      - { uses: acme/runwait/action/report@main, with: { outputs: "image=${{ github.run_id }}" } }',
  }),
  "result.yml": workflow({
    last: `
      - run: |
          echo '{"status": "\${{ inputs.fate == 'contradict' && 'failed' || 'succeeded' }}"}' > result.json
      - { uses: actions/upload-artifact@v4, with: { name: result, path: result.json } }`,
  }),
};

export function addWorkflows(github: GitHubWorld): void {
  const ordinary = Array.from({ length: REPOSITORIES }, (_, number) => `chaos/repo-${number}`);
  for (const repository of [...ordinary, ...Object.values(REPOSITORY)]) {
    for (const [file, text] of Object.entries(WORKFLOWS)) github.putWorkflow(repository, file, text);
    for (let number = 0; number < UNMARKED_WORKFLOWS; number += 1)
      github.putWorkflow(repository, `unmarked-${number}.yml`, workflow({ marked: false }));
  }
}

/** What the release that stored format 1 would refuse. */
export const NEWER_POLICY = {
  targets: Object.fromEntries(
    Array.from({ length: TARGETS }, (_, number) => [
      `target-${number}`,
      {
        ...{
          repository: REPOSITORY.ordered,
          workflow: "guarded.yml",
          sha_input: "commit",
          forward_only: true,
        },
        concurrency: { mode: number % 2 === 0 ? "fifo" : "latest" },
      },
    ]),
  ),
  callers: { greedy: { token_sha256: sha256(GREEDY_TOKEN), allow: [REPOSITORY.greedy] } },
  schedules: {
    beat: {
      ...{ cron: "*/2 * * * * *", overlap: "allow" },
      request: { repository: REPOSITORY.scheduled, workflow: "guarded.yml", inputs: { label: "scheduled" } },
    },
  },
};
