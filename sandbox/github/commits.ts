import { randomBytes } from "node:crypto";
import type { GitRef, Repository } from "./model.ts";

export const newSha = (): string => randomBytes(20).toString("hex");

/** Moves a ref on by one commit, and returns that. */
export function commitTo({ commits }: Repository, ref: GitRef): string {
  const sha = newSha();
  commits.set(sha, ref.sha);
  return (ref.sha = sha);
}

/** Newest first. Empty for a commit that the repository does not have. */
export function historyOf({ commits }: Repository, sha: string): string[] {
  const history = [];
  for (let at: string | null = sha; at !== null && commits.has(at); at = commits.get(at) ?? null)
    history.push(at);
  return history;
}
