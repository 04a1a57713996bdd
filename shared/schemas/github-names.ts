// These values end up in GitHub's URLs. Each is reduced to characters that cannot change the path.
import { shortRef } from "../task/state/ids.ts";

const REPOSITORY_URL = /^(?:(?:https?|ssh):\/\/[^/?#\s]+\/|git@[^:/\s]+:|(?:www\.)?github\.com\/)/i;
const REPOSITORY = /^[a-z0-9_][a-z0-9_-]{0,99}\/(?!\.{1,2}$)[a-z0-9._-]{1,100}$/;
const WORKFLOW = /^(?:[1-9]\d{0,18}|[\p{L}\p{M}\p{N} _.+@()&,[\]-]{1,250}\.ya?ml)$/iu;
// A name is only compared, and goes in no URL. What looks like a path, a file or a number is a mistake instead.
const WORKFLOW_NAME = /^(?![-.\d]*$|\.*[/\\]|.*\.\.[/\\]|.*\.ya?ml([/?#@]|$))[^\p{Cc}\p{Cs}]+$/iu;
// What `git check-ref-format` refuses.
const BAD_REF = /^$|^@$|[\p{Cc}\p{Cs} ~^:?*[\\]|\.\.|@\{|\/\/|^[/.]|[/.]$|\/\.|\.lock(\/|$)/u;
const COMMIT_SHA = /^([0-9a-f]{40}|[0-9a-f]{64})$/i;

/** `owner/repo` in lower case, since GitHub ignores case. A URL's host is dropped, never called. */
export function canonicalRepository(typed: string): string {
  return typed
    .trim()
    .replace(REPOSITORY_URL, "")
    .replace(/(\.git)?\/?$/i, "")
    .toLowerCase();
}

export function canonicalWorkflow(typed: string | number): string {
  return String(typed)
    .trim()
    .replace(/^(\.?\/)?\.github[/\\]workflows[/\\]/, "");
}

/** Whether it is a workflow's display name, and not its file or its id. */
export const isDisplayName = (workflow: string): boolean =>
  !WORKFLOW.test(workflow) && WORKFLOW_NAME.test(workflow);

/** As a repository's URL, its host is dropped. A job's or an attempt's URL names its run too. */
export function runIn(url: string): { repository: string; runId: string } | null {
  const [, name = "", runId] =
    /([^/\s]+\/[^/\s]+)\/actions\/runs\/([1-9]\d{0,18})(?:[/?#]\S*)?$/.exec(url.trim()) ?? [];
  const repository = name.toLowerCase();
  return runId !== undefined && REPOSITORY.test(repository) ? { repository, runId } : null;
}

export const FORMATS = {
  runUrl: (typed: string) => runIn(typed) !== null,
  repository: (typed: string) => REPOSITORY.test(canonicalRepository(typed)),
  workflow: (typed: string) => WORKFLOW.test(canonicalWorkflow(typed)) || isDisplayName(typed.trim()),
  ref: (typed: string) => !BAD_REF.test(typed) && !BAD_REF.test(shortRef(typed)) && !COMMIT_SHA.test(typed),
};
