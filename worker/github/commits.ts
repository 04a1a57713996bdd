import Type from "typebox";
import { OneOf } from "#shared/schemas/fields";
import { validator } from "#shared/schemas/validator";
import { shortestRef, shortRef } from "#shared/task/state/ids";
import { isFailedCall, Refused, Unavailable } from "./client/errors.ts";
import type { GitHub } from "./client/github.ts";
import { remedies } from "./workflows/refusals.ts";

const MOST_NESTED_TAGS = 5;

const validateObject = validator(
  Type.Object({ object: Type.Object({ type: Type.String(), sha: Type.String() }) }),
);
const validateComparison = validator(
  Type.Object({ status: OneOf(["ahead", "behind", "identical", "diverged"]) }),
);

function projectObject(data: unknown) {
  const { type, sha } = validateObject(data).object;
  return { type, sha };
}

/**
 * What a branch or a tag points at, or null if there is none. Contents can be read at a commit too, but a dispatch
 * cannot.
 */
export async function readRef(github: GitHub, repository: string, ref: string) {
  const qualified = shortRef(ref) === ref ? [`heads/${ref}`, `tags/${ref}`] : [ref.slice("refs/".length)];
  if (shortRef(ref) !== shortestRef(ref)) qualified.push(ref);
  for (const name of qualified) {
    const call = { route: "GET /repos/{owner}/{repo}/git/ref/{ref}", params: { ref: name } };
    const found = await github.read(repository, call, projectObject);
    if (found) return found.value;
  }
  return null;
}

/** The commit that a ref is at. An annotated tag's ref points at the tag, which may point at another. */
export async function readHead(github: GitHub, repository: string, ref: string): Promise<string> {
  let object = await readRef(github, repository, ref);
  for (let tags = 0; object?.type === "tag" && tags < MOST_NESTED_TAGS; tags += 1) {
    const call = { route: "GET /repos/{owner}/{repo}/git/tags/{tag_sha}", params: { tag_sha: object.sha } };
    object = (await github.read(repository, call, projectObject))?.value ?? null;
  }
  if (object?.type === "commit") return object.sha;
  throw new Refused("ref_not_found", 404, remedies.ref_not_found({ repository, workflow: "", ref }));
}

/** Whether `older` is in the history of `newer`, and is not `newer` itself. Null if GitHub cannot compare them. */
export async function isAncestor(
  github: GitHub,
  repository: string,
  older: string,
  newer: string,
): Promise<boolean | null> {
  if (older === newer) return false;
  // GitHub fails a comparison whose diff is too large. Only the first page has one, and a result of `behind` has none.
  // Neither is promised to help, so if one direction fails, the other is tried.
  const ask = async (base: string, head: string, ifAncestor: string) => {
    const call = {
      route: "GET /repos/{owner}/{repo}/compare/{basehead}",
      params: { basehead: `${base}...${head}`, per_page: 1, page: 2 },
    };
    const found = await github.read(repository, call, (data) => validateComparison(data).status);
    return found && found.value === ifAncestor;
  };
  return ask(newer, older, "behind").catch((error: unknown) => {
    const status = isFailedCall(error) ? (error.failedCall.status ?? 0) : 0;
    if (status !== 422 && !(error instanceof Unavailable && !error.neverConnected)) throw error;
    return ask(older, newer, "ahead");
  });
}
