// Why a commit may never get the run that a watch is waiting for. These are only hints, so none of them ends the wait.
import { Type } from "typebox";
import { validator } from "#shared/schemas/validator";
import { shortRef } from "#shared/task/state/ids";
import type { WorkflowAction } from "#shared/task/state/task";
import { Refused } from "../github/client/errors.ts";
import type { GitHub } from "../github/client/github.ts";
import { describeWorkflow } from "../github/workflows/describe.ts";
import type { WorkflowFile } from "../github/workflows/workflow-file.ts";

const SKIP_INSTRUCTION = /\[(skip ci|ci skip|no ci|skip actions|actions skip)\]|^skip-checks: ?true\s*$/im;
const MOST_PATTERNS_SHOWN = 5;

const validateCommit = validator(Type.Object({ message: Type.String() }));

/** Each completes "waiting for a run, although …". */
export async function obstaclesToRun(
  github: GitHub,
  action: WorkflowAction,
  sha: string | undefined,
): Promise<string[]> {
  const { event = "", ref } = action.watch ?? {};
  // A push and a pull request run the commit's own copy of the workflow. Most other events run the default branch's.
  const runsOwnCopy = sha !== undefined && (event === "push" || event === "pull_request");
  const { repository, enabled, file } = await describeWorkflow(github, {
    ...action,
    ref: runsOwnCopy ? sha : null,
  });
  return [
    ...(enabled ? [] : ["the workflow is disabled"]),
    ...(file.kind === "missing" && runsOwnCopy
      ? ["GitHub does not have that commit, or the commit does not have the workflow"]
      : []),
    ...(file.kind === "invalid" ? [`the workflow is not valid YAML (${file.problem})`] : []),
    ...(file.kind === "valid" ? triggerObstacles(file, event, ref) : []),
    ...(runsOwnCopy ? await messageObstacles(github, repository.name, sha) : []),
  ];
}

function triggerObstacles(
  { triggers, filters }: Extract<WorkflowFile, { kind: "valid" }>,
  event: string,
  ref: string | undefined,
): string[] {
  if (!triggers.includes(event)) return [`the workflow has no ${event} trigger`];
  const ofEvent = filters.filter((filter) => filter.event === event);
  const isRefListed = ofEvent.some(
    ({ name, patterns }) =>
      event === "push" && (name === "branches" || name === "tags") && patterns.includes(shortRef(ref ?? "")),
  );
  return ofEvent
    .filter(({ name }) => !isRefListed || name.startsWith("paths"))
    .map(({ name, patterns }) => {
      const shown = [
        ...patterns.slice(0, MOST_PATTERNS_SHOWN),
        ...(patterns.length > MOST_PATTERNS_SHOWN ? ["…"] : []),
      ];
      return `a ${name} filter (${shown.join(", ")}) may keep it from starting`;
    });
}

async function messageObstacles(github: GitHub, repository: string, commit_sha: string): Promise<string[]> {
  const call = { route: "GET /repos/{owner}/{repo}/git/commits/{commit_sha}", params: { commit_sha } };
  try {
    const found = await github.read(
      repository,
      call,
      (data) => SKIP_INSTRUCTION.exec(validateCommit(data).message)?.[0] ?? null,
    );
    return found?.value ? [`the commit's message says ${found.value.trim()}`] : [];
  } catch (error) {
    if (error instanceof Refused) return [];
    throw error;
  }
}
