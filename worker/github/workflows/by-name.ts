import { posix } from "node:path";
import Type from "typebox";
import { validator } from "#shared/schemas/validator";
import { similarTo } from "#shared/text/similar";
import { isGitHubError, Refused, Unavailable } from "../client/errors.ts";
import type { GitHub } from "../client/github.ts";
import { readPages } from "../client/pages.ts";
import { repositoryNotFound } from "./refusals.ts";

const Text = Type.String();
const validatePage = validator(
  Type.Object({
    total_count: Type.Optional(Type.Integer()),
    workflows: Type.Array(Type.Object({ id: Type.Integer(), name: Text, path: Text, state: Text })),
  }),
);

async function listWorkflows(github: GitHub, repository: string) {
  const project = (data: unknown) => {
    const { workflows, total_count: total } = validatePage(data);
    const items = workflows.map(({ id, name, path, state }) => ({
      id,
      name,
      state,
      file: posix.basename(path),
    }));
    return { items, total };
  };
  const call = { route: "GET /repos/{owner}/{repo}/actions/workflows" };
  const listed = await readPages(github, repository, { call, project }, {});
  if (!listed) throw repositoryNotFound(repository);
  return { whole: listed.whole, all: listed.items.filter(({ state }) => state !== "deleted") };
}

/** Only a suggestion, so a failure to list the workflows is no failure here. */
export async function similarWorkflowFile(
  github: GitHub,
  repository: string,
  file: string,
): Promise<string | undefined> {
  try {
    return similarTo(
      file,
      (await listWorkflows(github, repository)).all.map((workflow) => workflow.file),
    );
  } catch (error) {
    if (isGitHubError(error)) return undefined;
    throw error;
  }
}

/** The id of the one workflow with this display name. As with `gh`, case is ignored and a disabled one gives way. */
export async function workflowNamed(github: GitHub, repository: string, wanted: string): Promise<string> {
  const { whole, all } = await listWorkflows(github, repository);
  // Another of the same name may be in the part that is missing.
  if (!whole) throw new Unavailable("GitHub's list of workflows was cut short.");

  const named = all.filter(({ name }) => name.trim().toLowerCase() === wanted.toLowerCase());
  const active = named.filter(({ state }) => state === "active");
  const [only, ...others] = active.length > 0 ? active : named;
  if (only && others.length === 0) return String(only.id);
  if (only) {
    const files = [only, ...others].map(({ file }) => file).join(", ");
    throw new Refused(
      "workflow_not_found",
      200,
      `Several workflows are named "${wanted}": ${files}. Give one's file name.`,
    );
  }
  const meant =
    all.find(({ file }) => file.replace(/\.ya?ml$/, "") === wanted.toLowerCase())?.file ??
    similarTo(
      wanted,
      all.map(({ name }) => name),
    );
  const remedy = meant === undefined ? "Give its file name, such as deploy.yml." : `Did you mean "${meant}"?`;
  throw new Refused("workflow_not_found", 404, `${repository} has no workflow named "${wanted}". ${remedy}`);
}
