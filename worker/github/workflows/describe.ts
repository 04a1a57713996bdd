import { posix } from "node:path";
import Type from "typebox";
import type { WorkflowAddress } from "#shared/queues/jobs";
import { isDisplayName } from "#shared/schemas/github-names";
import { validator } from "#shared/schemas/validator";
import { shortestRef } from "#shared/task/state/ids";
import type { Spelling } from "#shared/task/steps/turns";
import { Refused } from "../client/errors.ts";
import type { GitHub } from "../client/github.ts";
import { similarWorkflowFile, workflowNamed } from "./by-name.ts";
import { remedies, repositoryNotFound } from "./refusals.ts";
import { readWorkflowFile, type WorkflowFile } from "./workflow-file.ts";

const Text = Type.String();
const validateRepository = validator(
  Type.Object({ id: Type.Integer(), full_name: Text, html_url: Text, default_branch: Text }),
);
const validateWorkflow = validator(Type.Object({ id: Type.Integer(), name: Text, path: Text, state: Text }));
const validateContent = validator(Type.Object({ content: Text }));

export interface Workflow {
  repository: { id: string; name: string; url: string; defaultBranch: string };
  id: string;
  name: string;
  path: string;
  enabled: boolean;
  ref: string;
  /** Missing: not at this ref, or there is no such ref. Forbidden: the credential may not read contents. */
  file: WorkflowFile | { kind: "missing" } | { kind: "forbidden"; problem: string };
}

export async function readRepository(github: GitHub, name: string) {
  const found = await github.read(name, { route: "GET /repos/{owner}/{repo}" }, (data) => {
    const { id, full_name, html_url, default_branch } = validateRepository(data);
    return { id: String(id), name: full_name.toLowerCase(), url: html_url, defaultBranch: default_branch };
  });
  if (!found) throw repositoryNotFound(name);
  return found.value;
}

export async function findRepository(github: GitHub, address: WorkflowAddress) {
  const repository = await readRepository(github, address.repository);
  if (repository.name !== address.repository && !address.followsRename) {
    const message = `${address.repository} is now ${repository.name}. Submit the task under that name.`;
    throw new Refused("repository_renamed", 200, message);
  }
  return repository;
}

export async function findWorkflow(
  github: GitHub,
  address: WorkflowAddress,
): Promise<Omit<Workflow, "ref" | "file">> {
  const repository = await findRepository(github, address);
  const { workflow: given } = address;
  const call = {
    route: "GET /repos/{owner}/{repo}/actions/workflows/{workflow_id}",
    params: {
      workflow_id: isDisplayName(given) ? await workflowNamed(github, repository.name, given) : given,
    },
  };
  const found = await github.read(repository.name, call, (data) => {
    const { id, name, path, state } = validateWorkflow(data);
    return { id: String(id), name, path, state };
  });
  if (!found || found.value.state === "deleted") {
    const meant = await similarWorkflowFile(github, repository.name, given);
    const question = meant === undefined ? "" : ` Did you mean "${meant}"?`;
    throw new Refused(
      "workflow_not_found",
      found ? 200 : 404,
      remedies.workflow_not_found(address) + question,
    );
  }

  const { state, ...workflow } = found.value;
  return { repository, ...workflow, enabled: state === "active" };
}

/** Three conditional reads, which cost nothing while nothing has changed. */
export async function describeWorkflow(github: GitHub, address: WorkflowAddress): Promise<Workflow> {
  const workflow = await findWorkflow(github, address);
  const { name, defaultBranch } = workflow.repository;
  const ref = address.ref ?? defaultBranch;
  return { ...workflow, ref, file: await readFile(github, name, workflow.path, ref) };
}

async function readFile(
  github: GitHub,
  repository: string,
  path: string,
  ref: string,
): Promise<Workflow["file"]> {
  const call = {
    route: "GET /repos/{owner}/{repo}/contents/.github/workflows/{file}",
    params: { file: posix.basename(path), ref },
  };
  try {
    const found = await github.read(repository, call, (data) =>
      readWorkflowFile(Buffer.from(validateContent(data).content, "base64")),
    );
    return found?.value ?? { kind: "missing" };
  } catch (error) {
    if (!(error instanceof Refused) || error.failure.code !== "permission_denied") throw error;
    return { kind: "forbidden", problem: error.message };
  }
}

/** The ways in which a request can name this workflow at this ref. */
export function spellingsOf({ repository, id, name, path, ref }: Workflow): Spelling[] {
  const refs = shortestRef(ref) === repository.defaultBranch ? [ref, null] : [ref];
  return [id, name.trim(), path.slice(path.lastIndexOf("/") + 1)].flatMap((workflow) =>
    refs.map((ref) => ({ repository: repository.name, workflow, ref })),
  );
}
