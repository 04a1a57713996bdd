import { UsageError } from "../exit.ts";

type Commit = Record<"repository" | "sha", string>;

export interface CommitStatusFlags {
  commitStatus?: Commit;
  commitStatusName?: string;
}

/** `inFile` is the `commit_status` of a request that was read from a file. */
export function commitStatusFrom(
  { commitStatus, commitStatusName: name }: CommitStatusFlags,
  inFile?: Commit,
) {
  if (name === undefined) return commitStatus && { ...inFile, ...commitStatus };
  const commit = commitStatus ?? inFile;
  if (!commit) throw new UsageError("--commit-status-name needs --commit-status.");
  return { ...commit, name };
}
