import { Refused } from "../client/errors.ts";
import type { GitHub } from "../client/github.ts";
import { isAncestor, readHead } from "../commits.ts";

// GitHub can show a ref as it was a moment ago, so a mismatch is retried before it counts as permanent.
const MAY_PASS = 409;

export interface CommitWanted {
  repository: string;
  ref: string;
  sha: string | undefined;
  shaInput: string | undefined;
  /** The target's last success, if the step may not go back behind it. */
  notBefore: string | null;
}

/**
 * The commit that the step is for, once it is shown that a dispatch now would run it. It throws `Refused` if not.
 * A step that asks nothing of its commit costs no call.
 */
export async function checkCommit(github: GitHub, wanted: CommitWanted): Promise<string | undefined> {
  const { repository, ref, sha, shaInput, notBefore } = wanted;
  if (sha === undefined && shaInput === undefined && notBefore === null) return undefined;
  const head = await readHead(github, repository, ref);
  const commit = sha ?? head;

  if (commit !== head && shaInput === undefined) {
    const remedy = "To run a commit that is not the head, give the workflow a sha_input.";
    throw new Refused("ref_moved", MAY_PASS, `${ref} is at ${head}, not at ${commit}. ${remedy}`);
  }
  if (commit !== head && !(await isAncestor(github, repository, commit, head))) {
    const message = `${commit} is not on ${ref} in ${repository}. Merge it, or choose a ref that has it.`;
    throw new Refused("commit_not_on_ref", MAY_PASS, message);
  }
  if (notBefore !== null) await refuseIfStale(github, repository, commit, notBefore);
  // A step that names no commit takes whatever its ref has by then, unless an input must name one.
  return shaInput === undefined ? sha : commit;
}

async function refuseIfStale(
  github: GitHub,
  repository: string,
  commit: string,
  last: string,
): Promise<void> {
  const isOlder = await isAncestor(github, repository, commit, last);
  if (isOlder === false) return;
  const finding = `${commit} ${isOlder ? "is older than" : "cannot be compared with"} ${last}, the target's last success.`;
  throw new Refused(
    "stale_commit",
    isOlder ? 200 : 404,
    `${finding} To run it all the same, submit it with rollback.`,
  );
}
